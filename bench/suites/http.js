import assert from 'node:assert/strict';
import { get } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import { freePort } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { wrk } from '../support/wrk.js';

const expect = '{"text":"Hello world"}';
/** Both compilers need it, and the JVM's more so on one core. */
const WARM_UP_SECONDS = 12;

const mapValues = (object, map) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, map(value, name)]));

async function untilFirstReply(url) {
  for (const deadline = Date.now() + 60_000; Date.now() < deadline; await delay(3)) {
    const body = await new Promise((resolve) => {
      get(url, { agent: false }, (reply) => resolve(reply.toArray())).on('error', () => resolve());
    });
    if (body) return assert.equal(body.join(''), expect);
  }
  throw new Error(`Nothing answered at ${url}`);
}

export default async function (bench) {
  const everyone = {
    Verticle: (options) => bench.verticle('ours/json-route.ts', [], options),
    Fastify: (options) => bench.node('peers/fastify-json-route.js', [], options),
    'Vert.x': (options) => bench.vertx('JsonRoute', [], options),
  };
  const launchers = Object.fromEntries(
    bench.chosen(Object.keys(everyone)).map((name) => [name, everyone[name]]),
  );
  const launch = async (name, cores) => {
    const PORT = String(await freePort());
    const server = launchers[name]({ cores, env: { PORT } });
    const began = performance.now();
    const url = `http://127.0.0.1:${PORT}/hello/world`;
    await untilFirstReply(url);
    const load = (options) => wrk(bench, server, url, { expect, ...options });
    return { server, load, startMs: performance.now() - began };
  };

  await bench.compare({
    work: 'Time to first reply',
    unit: 'ms',
    lowerIsBetter: true,
    targets: { 'Vert.x': 0.6 },
    contenders: mapValues(launchers, (_, name) => async () => {
      const { server, startMs } = await launch(name);
      await server.stop();
      return startMs;
    }),
  });
  if (!bench.wants('JSON route')) return;

  const servers = {};
  for (const name of Object.keys(launchers)) {
    servers[name] = await launch(name, SERVER_CORE);
    for (const depth of [16, 1]) await servers[name].load({ depth, seconds: WARM_UP_SECONDS / 2 });
  }
  const latency = mapValues(servers, () => []);
  const memory = mapValues(servers, () => []);
  await bench.compare({
    work: 'JSON route with a parameter',
    unit: 'requests per CPU second',
    targets: { Fastify: 1.8, 'Vert.x': 0.9 },
    contenders: mapValues(servers, ({ server, load }, name) => async () => {
      const { perCpuSecond, p99Ms } = await load();
      latency[name].push(p99Ms);
      memory[name].push(server.residentMb());
      return perCpuSecond;
    }),
  });
  const lower = { lowerIsBetter: true };
  bench.record({ work: 'JSON route, 99th percentile', unit: 'ms', samples: latency, ...lower });
  bench.record({
    work: 'JSON route, resident memory under load',
    unit: 'MB',
    samples: memory,
    targets: { 'Vert.x': 0.6 },
    ...lower,
  });
  await bench.compare({
    work: 'JSON route, pipelined 16 deep',
    unit: 'requests per CPU second',
    targets: { Fastify: 8 },
    contenders: mapValues(servers, ({ load }) => async () => {
      return (await load({ depth: 16 })).perCpuSecond;
    }),
  });
  for (const connections of [1000, 10_000]) {
    await bench.compare({
      work: `JSON route, peak memory at ${connections.toLocaleString('en')} connections`,
      unit: 'MB',
      rounds: 1,
      ...lower,
      contenders: mapValues(servers, ({ server, load }) => async () => {
        await load({ connections, seconds: 4 });
        return server.peakMb();
      }),
    });
  }
}
