import { driven } from '../support/driven.js';

export default async function (bench) {
  const work = 'Calls through a closed breaker with a timeout';
  if (!bench.wants(work)) return;
  await bench.compare({
    work,
    unit: 'calls per CPU second',
    targets: { opossum: 2 },
    contenders: {
      Verticle: await driven(bench, bench.node('ours/breaker.js'), 64),
      // Both keep latency percentiles by default.
      opossum: await driven(bench, bench.node('peers/opossum.js'), 64),
      'opossum without percentiles': await driven(
        bench,
        bench.node('peers/opossum.js', ['no-percentiles']),
        64,
      ),
    },
  });
}
