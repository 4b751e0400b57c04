import { driven } from '../support/driven.js';

export default async function (bench) {
  const row = async ({ inFlight, figure = (rate) => rate, ...rest }, starters) => {
    if (!bench.wants(rest.work)) return;
    const contenders = {};
    for (const [name, starter] of Object.entries(starters)) {
      const measure = await driven(bench, starter(), inFlight);
      contenders[name] = async () => figure(await measure());
    }
    await bench.compare({ unit: 'requests per second', contenders, ...rest });
    await bench.close();
  };
  const ours = (...args) => bench.node('ours/bus.js', args);
  const twoThreads = {
    Verticle: () => ours('two-threads'),
    postMessage: () => bench.node('peers/post-message.js'),
    'Vert.x': () => bench.vertx('BusEcho', ['2']),
  };

  await row(
    { work: 'Bus request on one thread', inFlight: 256, targets: { Moleculer: 1 } },
    {
      Verticle: () => ours('same-thread'),
      Moleculer: () => bench.node('peers/moleculer-local.js'),
      'Vert.x': () => bench.vertx('BusEcho', ['1']),
    },
  );
  await row(
    { work: 'Bus request between two threads', inFlight: 256, targets: { postMessage: 3 } },
    twoThreads,
  );
  await row(
    {
      work: 'Round trip of a lone message between two threads',
      unit: 'µs',
      inFlight: 1,
      lowerIsBetter: true,
      figure: (rate) => 1e6 / rate,
    },
    twoThreads,
  );
  await row(
    { work: 'CPU-bound consumer, two instances', inFlight: 256, targets: { 'one instance': 1.7 } },
    { Verticle: () => ours('cpu-bound', '2'), 'one instance': () => ours('cpu-bound', '1') },
  );
}
