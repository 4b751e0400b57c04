import assert from 'node:assert/strict';
import { urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { wrk } from '../support/wrk.js';

const WARM_UP_SECONDS = 4;
const ORIGIN = 'https://app.example.test';

const items = Array.from({ length: 12 }, (_, n) => ({
  sku: `SKU-10${n}`,
  title: `Notebook, ruled, size ${n}`,
  count: n + 1,
  price: 4.75 + n,
}));
const order = { customer: 'Ann Lee', note: '', items };
order.note = '.'.repeat(1024 - JSON.stringify(order).length);

const ROWS = [
  {
    work: 'POST of 1 KB of validated JSON',
    target: 1.3,
    path: '/orders',
    request: {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify(order),
    },
    expect: '{"customer":"Ann Lee","items":12}',
    async check(url, request) {
      const body = JSON.stringify({ ...order, items: [{ ...items[0], count: 0 }] });
      assert.equal((await fetch(url, { ...request, body })).status, 400);
    },
  },
  {
    work: 'Route behind CORS and an async middleware',
    target: 1.5,
    path: '/api/hello/world',
    request: { headers: { origin: ORIGIN, 'x-api-key': 'key-1' } },
    expect: '{"text":"Hello world of acme"}',
    async check(url, request) {
      const { headers } = await fetch(url, request);
      assert.equal(headers.get('access-control-allow-origin'), ORIGIN);
    },
  },
];

export default async function (bench) {
  const options = { cores: SERVER_CORE, env: { PORT: '0' } };
  const servers = {
    Verticle: bench.verticle('ours/web.ts', [], options),
    Fastify: bench.node('peers/fastify-web.js', [], options),
  };
  for (const { work, target, path, request, expect, check } of ROWS) {
    if (!bench.wants(work)) continue;
    const contenders = {};
    for (const [name, server] of Object.entries(servers)) {
      const url = (await urlOf(server)) + path;
      const load = (seconds) => wrk(bench, server, url, { ...request, expect, seconds });
      await check(url, request);
      await load(WARM_UP_SECONDS);
      contenders[name] = async () => (await load()).perCpuSecond;
    }
    await bench.compare({
      work,
      unit: 'requests per CPU second',
      targets: { Fastify: target },
      contenders,
    });
  }
}
