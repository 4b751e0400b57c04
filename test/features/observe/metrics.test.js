import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { test } from 'node:test';
import { CircuitBreaker } from 'verticle/breaker';
import { serveHttp } from 'verticle/http';
import { serveMqttBroker } from 'verticle/mqtt';
import { exposeMetrics, metricsRoute, serveTelemetry } from 'verticle/observe';
import { openQueue } from 'verticle/queue';
import { createTestKit } from 'verticle/testing';
import { tempFolder } from '../../support/files.js';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { block, fixture, LOCAL, scrape, urlAt } from './support.js';

const HTTP = 'verticle_http_request_duration_seconds';

async function metered(t) {
  const runtime = await runtimeFor(t);
  const base = urlAt(await serveTelemetry(runtime.ctx, LOCAL));
  /** A scrape that every thread has answered, however busy the machine is. */
  const read = () =>
    eventually(async () => {
      const metrics = await scrape(base);
      return metrics.sum('verticle_silent_threads') === 0 && metrics;
    });
  return { ...runtime, base, read };
}

async function deployed(t) {
  const runtime = await metered(t);
  const deployment = await runtime.ctx.deploy(fixture('counted'), { instances: 2 });
  const listening = runtime.logs.map(({ msg }) => /^Listening on (.*)/.exec(msg)?.[1]);
  const work = (times) =>
    Promise.all(Array.from({ length: times }, () => runtime.ctx.bus.request('work')));
  return { ...runtime, deployment, work, app: listening.findLast(Boolean) };
}

test('a flood of requests is counted whole, and lends its clock to no later one', async (t) => {
  const { ctx, read } = await metered(t);
  const pause = () => new Promise((resolve) => setTimeout(resolve, 30));
  ctx.bus.consumer('quick', () => {});
  ctx.bus.consumer('slow', pause);
  const flood = () => Promise.all(Array.from({ length: 5001 }, () => ctx.bus.request('quick')));
  await flood();
  await pause();
  const began = performance.now();
  await Promise.all([ctx.bus.request('slow'), flood()]);
  const seconds = (performance.now() - began) / 1000;
  const { sum } = await read();
  assert.equal(sum('verticle_bus_request_duration_seconds_count', { address: 'quick' }), 10_002);
  const slow = sum('verticle_bus_request_duration_seconds_sum', { address: 'slow' });
  assert.ok(slow >= 0.025 && slow <= seconds, `${slow} of ${seconds}`);
});

test('HTTP is counted by route, and all is summed over threads', async (t) => {
  const { app, read } = await deployed(t);
  const get = async (path, init) => (await fetch(app + path, init)).text();
  await Promise.all(Array.from({ length: 10 }, (_, id) => get(`/work/${id}`)));
  await Promise.all([get('/refuse'), get('/no/such/path'), get('/work/1', { method: 'PURGE' })]);
  const { sum, find } = await read();
  const route = { verticle: 'counted.js', method: 'GET', route: '/work/:id', status: '200' };
  assert.equal(sum(`${HTTP}_count`, route), 10);
  assert.equal(sum(`${HTTP}_bucket`, { ...route, le: '+Inf' }), 10);
  assert.ok(sum(`${HTTP}_sum`, route) > 0);
  const buckets = find(`${HTTP}_bucket`, route).map(({ value }) => value);
  assert.deepEqual(
    buckets,
    buckets.toSorted((a, b) => a - b),
  );
  assert.equal(sum(`${HTTP}_count`, { route: '/refuse', status: '503' }), 1);
  assert.equal(sum(`${HTTP}_count`, { route: '(none)', status: '404' }), 1);
  assert.equal(sum(`${HTTP}_count`, { method: '(other)' }), 1);
  assert.equal(sum(`${HTTP}_count`), 13, 'scrapes are not counted');
  assert.equal(sum('verticle_http_active_requests'), 0);
  assert.equal(
    sum('verticle_bus_sent_total', { address: 'work', verticle: 'counted.js', kind: 'request' }),
    10,
  );
  assert.equal(sum('verticle_bus_delivered_total'), 10);
  assert.equal(sum('verticle_bus_request_duration_seconds_count', { address: 'work' }), 10);
  assert.deepEqual([sum('work_total'), sum('workers'), sum('verticle_instances')], [10, 2, 2]);
  await eventually(async () =>
    (await read()).sum('verticle_event_loop_delay_seconds_count', { pool: 'loop' }),
  );
});

test("the bus's depth, failures and losses are told by address", async (t) => {
  const { ctx, read } = await metered(t);
  const { bus } = ctx;
  bus.consumer('throws', async () => Promise.reject(new Error('No')));
  bus.consumer('mute', () => {}, { autoReply: false });
  bus.consumer('paused', () => {}, { maxQueued: 3 }).pause();
  await assert.rejects(bus.request('throws'), { type: 'RECIPIENT_FAILURE' });
  await assert.rejects(bus.request('mute', 1, { timeout: 1 }), { type: 'TIMEOUT' });
  await assert.rejects(bus.request('nobody'), { type: 'NO_HANDLERS' });
  await Promise.all([bus.send('nobody', 1), bus.publish('nobody', 1)]);
  while (bus.losses().queueFull < 4) bus.send('paused', 1);
  const { sum } = await read();
  const failures = (address, code) => sum('verticle_bus_failures_total', { address, code });
  assert.deepEqual(
    [
      failures('throws', 'RECIPIENT_FAILURE'),
      failures('mute', 'TIMEOUT'),
      failures('nobody', 'NO_HANDLERS'),
    ],
    [1, 1, 1],
  );
  assert.equal(sum('verticle_bus_handler_errors_total', { address: 'throws' }), 1);
  assert.equal(sum('verticle_bus_lost_total', { address: 'nobody', cause: 'no_consumer' }), 2);
  assert.equal(sum('verticle_bus_lost_total', { address: 'paused', cause: 'queue_full' }), 4);
  assert.equal(sum('verticle_bus_queued', { address: 'paused' }), 3);
});

test('no counter falls, and nothing is missed, through a reload, a dead thread and an undeploy', async (t) => {
  const { ctx, work, read, logged, deployment } = await deployed(t);
  let last = await read();
  const check = async (total, workers) => {
    const now = await eventually(async () => {
      const metrics = await read();
      for (const [key, { kind, value }] of last.series) {
        if (kind !== 'gauge') assert.ok(metrics.series.get(key).value >= value, key);
      }
      last = metrics;
      return metrics.sum('workers') === workers && metrics;
    });
    assert.equal(now.sum('work_total'), total);
    assert.equal(now.sum('verticle_bus_delivered_total', { address: 'work' }), total);
  };
  await work(6);
  await check(6, 2);
  await work(4);
  await ctx.reload();
  await eventually(async () => (await read()).sum('verticle_threads') === 3);
  await check(10, 2);
  await work(8);
  await assert.rejects(ctx.bus.request('crash'), { code: 'RECEIVER_LOST' });
  await logged(/Restarted/);
  await check(18, 2);
  await work(2);
  await deployment.undeploy();
  await check(20, 0);
  const events = ['restarts', 'thread_deaths', 'reloads'].map((name) =>
    last.sum(`verticle_${name}_total`),
  );
  assert.deepEqual(events, [1, 1, 1]);
});

test('a blocked thread does not hang a scrape, and its counts come later', async (t) => {
  const { ctx, base, work, read } = await deployed(t);
  await work(4);
  await read();
  const release = await block(t, ctx);
  for (const { sum } of [await scrape(base), await scrape(base)]) {
    assert.ok(sum('verticle_silent_threads') >= 1);
    assert.deepEqual([sum('work_total'), sum('workers')], [4, 2]);
  }
  release();
  await eventually(async () => {
    const { sum } = await read();
    const within = (le) => sum('verticle_event_loop_delay_seconds_bucket', { pool: 'loop', le });
    return sum('work_total') === 5 && within('+Inf') > within('0.5');
  });
});

test('labels are bounded and escaped, and ids in addresses are folded', async (t) => {
  const { ctx, read } = await metered(t);
  const odd = 'a"b\\c\nd} 1 é';
  for (const address of [
    'order.17',
    'order.18',
    `user:${randomUUID()}:in`,
    'v2.s3',
    odd,
    'x'.repeat(5000),
  ]) {
    await ctx.bus.send(address, 1);
  }
  const addresses = (await read())
    .find('verticle_bus_sent_total')
    .map(({ labels }) => labels.address);
  assert.deepEqual(addresses, ['order.*', 'user:*:in', 'v2.s3', odd, 'x'.repeat(200)]);
  for (let n = 0; n < 3000; n++) {
    await ctx.bus.send(`name${n}`, 1);
    if (n === 1500) await read();
  }
  const { find, sum } = await read();
  assert.equal(find('verticle_bus_sent_total').length, 1001);
  assert.equal(sum('verticle_bus_sent_total'), 3006);
  assert.equal(sum('verticle_bus_sent_total', { address: '(other)' }), 2005);
});

test('breakers, queues and MQTT are in the scrape', async (t) => {
  const { ctx, read } = await metered(t);
  const breaker = new CircuitBreaker(ctx, 'pay', { maxFailures: 1 });
  await assert.rejects(breaker.execute(() => Promise.reject(new Error('No'))));
  const queue = await openQueue(ctx, 'mail', { file: join(tempFolder(), 'queues.db') });
  await queue.add('hello');
  await serveMqttBroker(ctx, LOCAL);
  await eventually(
    async () =>
      (await read()).sum('verticle_queue_jobs', { queue: 'mail', state: 'waiting' }) === 1,
  );
  const { sum, find, series } = await read();
  assert.equal(sum('verticle_breaker_state', { name: 'pay', state: 'OPEN' }), 1);
  assert.equal(sum('verticle_queue_events_total', { event: 'added' }), 1);
  assert.equal(find('verticle_mqtt_subscriptions').length, 1);
  assert.ok(![...series.keys()].some((key) => key.includes('__verticle')));
});

test('a reader that throws, hangs or gives bad samples spoils no other', async (t) => {
  const { ctx, base, logged } = await metered(t);
  const good = { name: 'good', help: 'Two\nlines', kind: 'gauge', value: 1 };
  const faults = [
    { name: 'a b' },
    { name: 'verticle_threads' },
    { value: Number.NaN },
    { labels: { 'a-b': '' } },
  ];
  for (const fault of faults) exposeMetrics(ctx, () => [{ ...good, ...fault }]);
  exposeMetrics(ctx, () => new Promise(() => {}));
  exposeMetrics(ctx, async () => Promise.reject(new Error('Unreadable')));
  const undo = exposeMetrics(ctx, async () => [good]);
  await eventually(async () => (await scrape(base)).sum('good') === 1);
  await Promise.all(
    [/Unreadable/, /"a b\\" needs a name/, /finite number/, /label names/].map(logged),
  );
  undo();
  await eventually(async () => (await scrape(base)).find('good').length === 0);
});

test('the route works on any server, and the port of its own refuses what it does not serve', async (t) => {
  const { ctx, base } = await metered(t);
  const own = urlAt(await serveHttp(ctx, LOCAL, await metricsRoute(ctx)));
  assert.ok((await scrape(own)).sum('process_resident_memory_bytes') > 0);
  assert.equal((await fetch(`${base}/`)).status, 404);
  assert.equal((await fetch(`${base}/metrics`, { method: 'POST' })).status, 405);
  const taken = { host: '127.0.0.1', port: Number(new URL(own).port) };
  await assert.rejects(serveTelemetry(ctx, taken), { code: 'EADDRINUSE' });
});

test('telemetry leaves nothing open under the test kit', async () => {
  const kit = await createTestKit({ log: { stdout: false } });
  await kit.deploy(fixture('counted'));
  await assert.doesNotReject(kit.close());
});
