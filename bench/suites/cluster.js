import { join } from 'node:path';
import { tempFolder } from '../../test/support/files.js';
import { findCommand } from '../../test/support/needs.js';
import { freePort } from '../../test/support/processes.js';
import { driven } from '../support/driven.js';

const IN_FLIGHT = 256;
const WARM_UP_SECONDS = 4;

async function startNats(bench) {
  const monitor = await freePort();
  const flags = ['-a', '127.0.0.1', '-p', '-1', '-m', String(monitor), '-js', '-sd', tempFolder()];
  const [, address] = await bench
    .start(findCommand('nats-server'), flags)
    .printed(/client connections on (\S+)/);
  return { url: `nats://${address}`, monitor: `http://127.0.0.1:${monitor}` };
}

async function ready(started) {
  await started.printed(/ready\n/);
  return started;
}

async function requests(bench, work) {
  const { url } = await startNats(bench);
  const files = {
    Verticle: 'ours/cluster.js',
    Moleculer: 'peers/moleculer-nats.js',
    'NATS client': 'peers/nats-request.js',
  };
  const contenders = {};
  for (const [name, file] of Object.entries(files)) {
    await ready(bench.node(file, ['consumer', url]));
    const caller = await ready(bench.node(file, ['caller', url]));
    contenders[name] = await driven(bench, caller, IN_FLIGHT, WARM_UP_SECONDS);
  }
  await bench.compare({
    work,
    unit: 'requests per second',
    contenders,
    targets: { Moleculer: 1.5 },
  });
}

async function jobs(bench, work, store) {
  const started = await ready(bench.node('ours/queue.js', [store]));
  const contenders = { Verticle: await driven(bench, started, IN_FLIGHT, 1) };
  await bench.compare({ work, unit: 'jobs per second', contenders, rounds: 3 });
}

async function costs(bench) {
  const { url, monitor } = await startNats(bench);
  const started = bench.node('--expose-gc', ['ours/cluster-cost.js', url, monitor]);
  const figures = JSON.parse((await started.printed(/costs (.*)\n/))[1]);
  for (const [work, unit, figure] of [
    ['Cost of an idle node to each other node', 'bytes per second', figures.idle],
    ['Cost of telling one node of one address', 'bytes', figures.address],
    ["Cost of another node's address in memory", 'bytes', figures.memory],
    ['Cost of a lone request and its reply', 'bytes', figures.request],
  ]) {
    bench.record({ work, unit, samples: { Verticle: [figure] }, lowerIsBetter: true });
  }
}

export default async function (bench) {
  const rows = {
    'Bus request between two nodes': requests,
    'Durable queue in SQLite': (_, work) => jobs(bench, work, join(tempFolder(), 'queues.db')),
    'Durable queue on JetStream': async (_, work) =>
      jobs(bench, work, (await startNats(bench)).url),
    'Cost of nodes and addresses': costs,
  };
  for (const [work, run] of Object.entries(rows)) {
    if (bench.wants(work)) await run(bench, work);
    await bench.close();
  }
}
