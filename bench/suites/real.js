// Routes that do what routes usually do: query a database, call a service, read shared data.
import assert from 'node:assert/strict';
import { freePort, urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { p99At } from '../support/paced.js';
import { routes } from '../support/real/routes.js';
import { services } from '../support/real/services.js';
import { warmUp, wrk } from '../support/wrk.js';

const ROUNDS = 6;
const LATENCY_SECONDS = 2;
const CONNECTIONS = 64;

const launchers = {
  Verticle: (bench, options) => bench.verticle('ours/real.ts', [], options),
  'Vert.x': (bench, options) => bench.vertx('Real', [], options),
  Fastify: (bench, options) => bench.node('peers/fastify-real.js', [], options),
  Bun: (bench, options) => bench.bun('peers/bun-real.js', options),
};

/** A new process, warm for this route. `samples` gathers the figures that go beside its rate. */
async function launch(bench, name, { calls, method, rate, sells }, service) {
  const env = { PORT: `${await freePort()}`, DATABASE_URL: undefined, ...service?.env };
  const server = launchers[name](bench, { cores: SERVER_CORE, env });
  const url = await urlOf(server);
  const options = { calls, method, body: method && '', connections: CONNECTIONS };
  await warmUp(bench, server, url, options);
  const samples = { memory: [], database: [], latency: [] };
  return {
    server,
    samples,
    async round() {
      const soldBefore = sells && (await service.sold());
      const before = service?.cpuSeconds?.();
      const { requests, perCpuSecond } = await wrk(bench, server, url, options);
      if (service?.cpuSeconds) {
        samples.database.push(((service.cpuSeconds() - before) * 1e6) / requests);
      }
      samples.memory.push(server.residentMb());
      if (sells) {
        const sold = (await service.sold()) - soldBefore;
        assert.ok(sold >= requests, `${name} answered ${requests} sales, and stored ${sold}`);
      }
      return perCpuSecond;
    },
    async pacedRound() {
      const load = { calls, method, rate, seconds: LATENCY_SECONDS };
      samples.latency.push(await p99At(bench, url, load));
    },
  };
}

async function measure(bench, route, service) {
  const { work, target, rate, peers = Object.keys(launchers) } = route;
  const contenders = new Map();
  for (const name of bench.chosen([...new Set(['Verticle', ...peers])])) {
    contenders.set(name, await launch(bench, name, route, service));
  }
  const each = (pick) => Object.fromEntries([...contenders].map(([name, it]) => [name, pick(it)]));

  const stopProfile = bench.profile(contenders.get('Verticle').server);
  await bench.compare({
    work,
    unit: 'requests per CPU second',
    rounds: ROUNDS,
    targets: { 'Vert.x': target },
    contenders: each(({ round }) => round),
  });
  await stopProfile();
  for (const { pacedRound } of contenders.values()) await pacedRound();

  const aside = (unit, kind) =>
    bench.record({ work, unit, aside: true, samples: each(({ samples }) => samples[kind]) });
  aside(`ms, 99th percentile at ${rate.toLocaleString('en')} a second`, 'latency');
  aside('MB resident', 'memory');
  if (service?.cpuSeconds) aside("µs of PostgreSQL's CPU", 'database');
}

export default async function (bench) {
  const started = {};
  try {
    for (const route of routes.filter(({ work }) => bench.wants(work))) {
      if (route.needs) started[route.needs] ??= await services[route.needs]();
      await measure(bench, route, started[route.needs]);
      await bench.close();
    }
  } finally {
    await bench.close();
    for (const service of Object.values(started)) await service.stop();
  }
}
