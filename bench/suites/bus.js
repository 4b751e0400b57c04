import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { urlOf } from '../../test/support/processes.js';
import { driven, WARM_UP_SECONDS } from '../support/driven.js';

/** As users run it: under `verticle run`, with the requests made by a route's handler. */
async function fromRoute(bench, inFlight) {
  const url = await urlOf(bench.verticle('ours/bus-route.js', ['--instances', '2']));
  // One connection, which stays with the instance that it has warmed up.
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const measure = async (seconds = bench.seconds) => {
    const [reply] = await once(get(`${url}/measure/${inFlight}/${seconds}`, { agent }), 'response');
    assert.equal(reply.statusCode, 200);
    return json(reply);
  };
  await measure(WARM_UP_SECONDS);
  return measure;
}

export default async function (bench) {
  const row = async ({ inFlight, figure = (rate) => rate, ...rest }, starters) => {
    if (!bench.wants(rest.work)) return;
    const contenders = {};
    for (const name of bench.chosen(Object.keys(starters))) {
      const measure = await starters[name](inFlight);
      contenders[name] = async () => figure(await measure());
    }
    await bench.compare({ unit: 'requests per second', contenders, ...rest });
    await bench.close();
  };
  const node =
    (file, ...args) =>
    (inFlight) =>
      driven(bench, bench.node(file, args), inFlight);
  const ours = (...args) => node('ours/bus.js', ...args);
  const vertx = (threads) => (inFlight) =>
    driven(bench, bench.vertx('BusEcho', [threads]), inFlight);
  const twoThreads = {
    Verticle: ours('two-threads'),
    postMessage: node('peers/post-message.js'),
    'Vert.x': vertx('2'),
  };

  await row(
    { work: 'Bus request on one thread', inFlight: 256, targets: { Moleculer: 1.2 } },
    {
      Verticle: (inFlight) => fromRoute(bench, inFlight),
      Moleculer: node('peers/moleculer-local.js'),
      'Vert.x': vertx('1'),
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
    { Verticle: ours('cpu-bound', '2'), 'one instance': ours('cpu-bound', '1') },
  );
}
