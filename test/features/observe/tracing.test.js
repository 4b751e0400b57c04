import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { context, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { enableTracing } from 'verticle/observe';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, PATIENT, startNats } from '../../support/nats.js';
import { urlOf, verticle } from '../../support/processes.js';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { fixture } from './support.js';

const TRACED = fileURLToPath(fixture('traced'));
const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const CALLER = '00f067aa0ba902b7';
const traceparent = `00-${TRACE}-${CALLER}-01`;

async function front({ ctx, logged }, options) {
  await ctx.deploy(fixture('traced'), { config: { role: 'front', options } });
  const base = (await logged(/Listening on/)).msg.split(' ').at(-1);
  const all = async () => {
    const replies = await Promise.all(
      ['front', 'back'].map((role) => ctx.bus.request(`spans.${role}`)),
    );
    return replies.flatMap(({ body }) => body);
  };
  return {
    base,
    get: async (path, headers) => (await fetch(base + path, { headers })).text(),
    spans: (count) => eventually(async () => (await all()).length >= count && all()),
  };
}

async function oneNode(t, options) {
  const runtime = await runtimeFor(t);
  const queue = { file: join(tempFolder(), 'queues.db') };
  await runtime.ctx.deploy(fixture('traced'), { config: { role: 'back', queue } });
  return { ...runtime, ...(await front(runtime, options)) };
}

/** Places an order, and gives its spans, having checked that each is the child of the one before. */
async function followOrder({ base, get, spans }) {
  const then = encodeURIComponent(`${base}/headers?secret=1`);
  assert.equal(
    await get(`/order/7?then=${then}`, { traceparent, tracestate: 'shop=blue' }),
    'placed',
  );
  const all = await spans(7);
  const chain = [];
  for (let id = CALLER; id; id = chain.at(-1)?.id)
    chain.push(all.find(({ parent }) => parent === id));
  chain.pop();
  assert.deepEqual(
    chain.map(({ name, kind, traceId }) => [name, SpanKind[kind], traceId]),
    [
      ['GET /order/:id', 'SERVER', TRACE],
      ['request order.*', 'CLIENT', TRACE],
      ['process order.*', 'CONSUMER', TRACE],
      ['own', 'INTERNAL', TRACE],
      ['process mail', 'CONSUMER', TRACE],
      ['GET', 'CLIENT', TRACE],
      ['GET /headers', 'SERVER', TRACE],
    ],
  );
  assert.equal(all.length, 7);
  assert.ok(!JSON.stringify(all).includes('secret'));
  return chain;
}

test('a trace follows a request through HTTP, the bus, threads, a queue and the client', async (t) => {
  const app = await oneNode(t);
  const [server, , handler, , , client] = await followOrder(app);
  assert.equal(server.attributes['http.route'], '/order/:id');
  assert.equal(server.attributes['http.response.status_code'], 200);
  assert.equal(handler.attributes['messaging.destination.name'], 'order.7');
  assert.notEqual(server.attributes['thread.name'], handler.attributes['thread.name']);
  assert.equal((await app.logged(/In the job/)).traceId, TRACE);
  const { sent } = await app.logged(/Called/);
  assert.deepEqual(
    [sent.traceparent, sent.tracestate],
    [`00-${TRACE}-${client.id}-01`, 'shop=blue'],
  );
});

test('and across nodes, through a queue on the cluster', needsNats(), async (t) => {
  const { url } = await startNats(t);
  const node = await nodeFor(t, url);
  const flags = ['--cluster', url, '--cluster-conf', JSON.stringify(PATIENT)];
  verticle(t, ['run', TRACED, '--conf', '{"role":"back","alone":true}', ...flags]);
  await eventually(() => node.ctx.bus.request('spans.back').catch(() => false));
  const [server, , handler, , job] = await followOrder(await front(node));
  const [here, there, jobThere] = [server, handler, job].map(
    ({ attributes }) => attributes['verticle.node'],
  );
  assert.notEqual(here, there);
  assert.equal(jobThere, there);
});

test('a failure marks each span on its way, and its log line has the trace id', async (t) => {
  const { get, spans, logged } = await oneNode(t);
  await get('/order/13', { traceparent });
  const all = await spans(3);
  assert.deepEqual(
    Object.fromEntries(
      all.map(({ name, status, attributes }) => [name, [status.code, attributes['error.type']]]),
    ),
    {
      'GET /order/:id': [SpanStatusCode.ERROR, '500'],
      'request order.*': [SpanStatusCode.ERROR, 'RECIPIENT_FAILURE'],
      'process order.*': [SpanStatusCode.ERROR, 'RangeError'],
    },
  );
  assert.deepEqual(all.at(-1).events, ['exception']);
  assert.equal((await logged(/Unlucky/)).traceId, TRACE);
});

test('requests at once keep their own traces, and a message outside any has none', async (t) => {
  const { ctx, get } = await oneNode(t);
  const ids = Array.from({ length: 30 }, (_, n) => `${n + 1}`.padStart(32, 'a'));
  const seen = await Promise.all(
    ids.flatMap((id) => [
      get('/order/1', { traceparent: `00-${id}-${CALLER}-01` }),
      ctx.bus.request('order.1').then(({ body }) => body),
    ]),
  );
  assert.deepEqual(
    seen,
    ids.flatMap((id) => [id, 'none']),
  );
});

test("a bad traceparent starts a new trace, and the caller's choice not to sample holds", async (t) => {
  const { get, spans } = await oneNode(t);
  assert.equal(await get('/order/1', { traceparent: `00-${TRACE}-${CALLER}-00` }), TRACE);
  const bad = [
    'x',
    `${traceparent}-more`,
    `ff${traceparent.slice(2)}`,
    traceparent.toUpperCase(),
    `00-${TRACE}-${'0'.repeat(16)}-01`,
  ];
  for (const header of bad) {
    assert.match(
      await get('/order/1', { traceparent: header }),
      new RegExp(`^(?!${TRACE})[\\da-f]{32}$`),
    );
  }
  assert.ok((await spans(bad.length * 3)).every(({ traceId }) => traceId !== TRACE));
  assert.equal(await get('/order/1', { traceparent: `01${traceparent.slice(2)}-more` }), TRACE);
});

test('a trace that is not sampled makes no spans, and is still passed on and logged', async (t) => {
  const { base, get, spans, logged } = await oneNode(t);
  const then = encodeURIComponent(`${base}/headers`);
  await get(`/order/7?then=${then}`, { traceparent: `00-${TRACE}-${CALLER}-00` });
  const { sent, traceId } = await logged(/Called/);
  assert.equal(traceId, TRACE);
  assert.match(sent.traceparent, new RegExp(`^00-${TRACE}-\\w{16}-00$`));
  assert.deepEqual(await spans(0), []);
});

test('ratio keeps a share of the new traces, and each that a caller has sampled', async (t) => {
  const { ctx, get, spans } = await oneNode(t, { ratio: 0.5 });
  const ids = [];
  for (let n = 0; n < 60; n++) ids.push(await get('/order/1'));
  assert.equal(new Set(ids.filter((id) => /^[\da-f]{32}$/.test(id))).size, ids.length);
  for (let n = 0; n < 20; n++) await get('/order/1', { traceparent });
  const counts = await eventually(async () => {
    const all = await spans(0);
    const countOf = (id) => all.filter(({ traceId }) => traceId === id).length;
    return countOf(TRACE) === 20 * 3 && ids.map(countOf);
  });
  assert.deepEqual(new Set(counts), new Set([0, 3]), 'a trace is whole or absent');
  for (const ratio of [10, -1, '0.1', Number.NaN]) {
    await assert.rejects(enableTracing(ctx, fixture('otel'), { ratio }), /from 0 to 1/);
  }
});

test('it works beside a context manager that was there first', async (t) => {
  assert.ok(context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
  t.after(() => context.disable());
  const { ctx } = await oneNode(t);
  ctx.bus.consumer('here', () => trace.getActiveSpan()?.spanContext().traceId);
  await trace.getTracer('test').startActiveSpan('outer', async (span) => {
    for (const address of ['here', 'order.1']) {
      assert.equal((await ctx.bus.request(address)).body, span.spanContext().traceId);
    }
  });
});

test('batched spans are exported when a reload or a stop ends their thread', async (t) => {
  const conf = JSON.stringify({ role: 'front', setup: './batched.js' });
  const app = verticle(t, ['run', TRACED, '--conf', conf]);
  const base = await urlOf(app);
  const get = async (path) =>
    (await fetch(base + path, { headers: { connection: 'close' } })).text();
  await get('/headers');
  app.child.kill('SIGHUP');
  await app.printed(/Exported GET \/headers/);
  await get('/order/1');
  assert.equal(await app.stop(), 0);
  assert.match(app.output, /Exported GET \/order\/:id/);
});

test('a setup that gives no provider is refused, and a mended one is taken', async (t) => {
  const { ctx } = await runtimeFor(t);
  const folder = tempFolder({ 'empty.js': 'export default () => {};' });
  await assert.rejects(enableTracing(ctx, {}), { code: 'INVALID_ARGUMENT' });
  await assert.rejects(enableTracing(ctx, join(folder, 'empty.js')), {
    code: 'NO_TRACER_PROVIDER',
  });
  await assert.rejects(enableTracing(ctx, join(folder, 'absent.js')), /absent\.js/);
  await enableTracing(ctx, fixture('otel'));
  assert.ok(trace.getTracer('test').startSpan('any').isRecording());
});
