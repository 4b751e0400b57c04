const FORMATS = ['json', 'json with comments', 'properties', 'env', 'yaml', 'hocon', 'raw'];
/** Services of three settings each: about 30 KB and 300 KB. */
const [SMALL, LARGE] = [500, 5000];

export default async function (bench) {
  const reader = bench.node('ours/config.js');
  let answers = 0;
  const time = async (name, count) => {
    // The same bytes in all for both sizes, so that each pays its share of garbage collection.
    reader.child.stdin.write(`${JSON.stringify({ name, count, reads: (4 * LARGE) / count })}\n`);
    return Number((await reader.printed(/took ([\d.]+)\n/, ++answers))[1]);
  };
  for (const name of FORMATS) {
    const work = `Reading a config file ten times the size: ${name}`;
    if (!bench.wants(work)) continue;
    await time(name, SMALL);
    await bench.compare({
      work,
      unit: 'CPU ms',
      lowerIsBetter: true,
      targets: { 'a tenth of it': 12 },
      contenders: { Verticle: () => time(name, LARGE), 'a tenth of it': () => time(name, SMALL) },
    });
  }
}
