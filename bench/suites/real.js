// Routes that do what routes usually do: query a database, call a service, read shared data.
import assert from 'node:assert/strict';
import { freePort, urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { p99At } from '../support/paced.js';
import { routes } from '../support/real/routes.js';
import { services } from '../support/real/services.js';
import { warmUp, wrk, wrkInTurns } from '../support/wrk.js';

const ROUNDS = 5;
const LATENCY_SECONDS = 2;

const launchers = {
  Verticle: (bench, options) => bench.verticle('ours/real.ts', [], options),
  'Vert.x': (bench, options) => bench.vertx('Real', [], options),
  Fastify: (bench, options) => bench.node('peers/fastify-real.js', [], options),
  Bun: (bench, options) => bench.bun('peers/bun-real.js', options),
};

/** A new process, warm for this load. */
async function launch(bench, name, load, service) {
  const env = { PORT: `${await freePort()}`, DATABASE_URL: undefined, ...service?.env };
  const server = launchers[name](bench, { cores: SERVER_CORE, env });
  const url = await urlOf(server);
  await warmUp(bench, server, url, load);
  return { name, server, url };
}

/** PostgreSQL's CPU time for each request, in µs, while it serves this contender alone. */
async function databaseCost(bench, { name, server, url }, load, postgres) {
  const [soldBefore, before] = [await postgres.sold(), postgres.cpuSeconds()];
  const { requests } = await wrk(bench, server, url, load);
  const seconds = postgres.cpuSeconds() - before;
  const sold = (await postgres.sold()) - soldBefore;
  assert.ok(
    !load.sells || sold >= requests,
    `${name} answered ${requests} sales, and stored ${sold}`,
  );
  return (seconds * 1e6) / requests;
}

async function measure(bench, route, service) {
  const { work, target, rate, needs, peers = Object.keys(launchers), ...request } = route;
  const load = { ...request, body: request.method && '' };
  const contenders = [];
  for (const name of bench.chosen([...new Set(['Verticle', ...peers])])) {
    contenders.push(await launch(bench, name, load, service));
  }
  const noSamples = () => Object.fromEntries(contenders.map(({ name }) => [name, []]));

  // While the others warmed up, each has idled, and closed its connections.
  for (let round = 0; round < 2; round++) await wrkInTurns(bench, contenders, load);

  const samples = noSamples();
  const stopProfile = bench.profile(contenders[0].server);
  for (let round = 0; round < Math.min(ROUNDS, bench.rounds); round++) {
    const results = await wrkInTurns(bench, contenders, load);
    for (const [at, { name }] of contenders.entries()) samples[name].push(results[at].perCpuSecond);
  }
  await stopProfile();
  bench.record({ work, unit: 'requests per CPU second', samples, targets: { 'Vert.x': target } });

  const aside = async (unit, take, rounds = 1) => {
    const samples = noSamples();
    for (let round = 0; round < rounds; round++) {
      for (const contender of contenders) samples[contender.name].push(await take(contender));
    }
    bench.record({ work, unit, samples, aside: true });
  };
  await aside('MB resident', ({ server }) => server.residentMb());
  await aside(`ms, 99th percentile at ${rate.toLocaleString('en')} a second`, ({ url }) =>
    p99At(bench, url, { ...load, rate, seconds: LATENCY_SECONDS }),
  );
  if (needs !== 'postgres') return;
  const cost = (contender) => databaseCost(bench, contender, load, service);
  await aside("µs of PostgreSQL's CPU", cost, Math.min(2, bench.rounds));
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
