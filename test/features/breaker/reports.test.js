import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CircuitBreaker, hystrixStream } from 'verticle/breaker';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { eventsOf, fail, hang, outcome, settle, stopClock } from './support.js';

const CALLER = new URL('./fixtures/caller.js', import.meta.url);

async function listen(ctx, address) {
  const heard = [];
  await ctx.bus.consumer(address, ({ body }) => void heard.push(body)).ready;
  return heard;
}

test('publishes its creation, each failure and each change', async (t) => {
  const { ctx } = await runtimeFor(t);
  const [heard, elsewhere] = [
    await listen(ctx, 'vertx.circuit-breaker'),
    await listen(ctx, 'mine'),
  ];
  new CircuitBreaker(ctx, 'silent', { notificationAddress: null, notificationPeriod: 1 }).open();
  new CircuitBreaker(ctx, 'unheard', { notificationAddress: 'nobody' }).open();
  new CircuitBreaker(ctx, 'periodic', { notificationAddress: 'mine', notificationPeriod: 1 });
  const breaker = new CircuitBreaker(ctx, 'loud', {
    maxFailures: 2,
    resetTimeout: 1,
    notificationPeriod: 0,
  });
  for (let n = 0; n < 2; n++) await outcome(breaker.execute(fail));
  await new Promise((resolve) => breaker.onHalfOpen(resolve));
  await breaker.execute(() => 'up');
  await eventually(() => heard.length >= 5 && elsewhere.length >= 3);
  assert.deepEqual(
    heard.map(({ name, node, state, failures, totalOperationCount }) =>
      [name, node, state, failures, totalOperationCount].join(' '),
    ),
    ['CLOSED 0 0', 'CLOSED 1 1', 'OPEN 2 2', 'HALF_OPEN 2 2', 'CLOSED 0 3'].map(
      (rest) => `loud local ${rest}`,
    ),
  );
  assert.equal(ctx.bus.losses().noConsumer, 0);
});

test('counts and times calls, in total and in a rolling window', async (t) => {
  const { ctx } = await runtimeFor(t);
  const pass = stopClock(t);
  const breaker = new CircuitBreaker(ctx, 'counted', { timeout: 100, resetTimeout: -1 });
  const slow = () => new Promise((resolve) => setTimeout(resolve, 20));
  const calls = [slow, fail, () => assert.fail(), hang].map((operation) =>
    outcome(breaker.execute(operation)),
  );
  await settle();
  await pass(20);
  await pass(80);
  await Promise.all(calls);
  breaker.open();
  await breaker.execute(fail, { fallback: () => 1 });
  const snapshot = breaker.snapshot();
  const expected = {
    ...{ timeout: 100, resetTimeout: -1, metricRollingWindow: 10_000, totalOperationCount: 5 },
    ...{ rollingOperationCount: 4, rollingSuccessCount: 1, rollingFailureCount: 1 },
    ...{ rollingExceptionCount: 1, rollingTimeoutCount: 1, rollingErrorCount: 3 },
    ...{ rollingShortCircuitedCount: 1, rollingFallbackSuccessCount: 1, rollingLatencyMean: 30 },
    ...{ rollingErrorPercentage: 80, totalErrorPercentage: 60, totalSuccessPercentage: 20 },
    rollingLatency: { 0: 0, 25: 0, 50: 0, 75: 20, 90: 100, 95: 100, 99: 100, 99.5: 100, 100: 100 },
  };
  assert.deepEqual(snapshot, { ...snapshot, ...expected });
  await pass(10_000);
  const { rollingOperationCount, rollingLatency, totalOperationCount, totalLatency } =
    breaker.snapshot();
  assert.deepEqual(
    [rollingOperationCount, rollingLatency[100], totalOperationCount, totalLatency[100]],
    [0, 0, 5, 100],
  );
  t.mock.timers.reset();
});

test('the Hystrix stream shows the breakers of all threads, and ends with its server', async (t) => {
  const { ctx } = await runtimeFor(t);
  const server = await serveHttp(
    ctx,
    { port: 0, host: '127.0.0.1' },
    new Router().get('/s', hystrixStream(ctx)),
  );
  const response = await fetch(`http://127.0.0.1:${server.port}/s`);
  assert.equal(response.headers.get('content-type'), 'text/event-stream');
  await ctx.deploy(CALLER, { instances: 2, config: { maxFailures: 1, resetTimeout: 60_000 } });
  for (const instance of [0, 1]) await ctx.bus.request(`caller.${instance}`, 'fail');
  const open = new Map();
  for await (const event of eventsOf(response)) {
    if (event.isCircuitBreakerOpen) open.set(event.name, event);
    if (open.size === 2) void server.close();
  }
  const event = open.get('caller 1');
  const expected = {
    type: 'HystrixCommand',
    group: 'local',
    errorPercentage: 100,
    requestCount: 1,
    rollingCountFailure: 1,
    propertyValue_circuitBreakerSleepWindowInMilliseconds: 60_000,
  };
  assert.deepEqual(event, { ...event, ...expected });
});

async function sharing(t, options) {
  const { ctx } = await runtimeFor(t);
  const config = { shared: true, resetTimeout: -1, ...options };
  await ctx.deploy(CALLER, { instances: 4, config });
  const ask = async (instance, what) => (await ctx.bus.request(`caller.${instance}`, what)).body;
  const askAll = (what) => Promise.all([0, 1, 2, 3].map((instance) => ask(instance, what)));
  const allSee = (what, value) =>
    eventually(async () => (await askAll(what)).every((one) => one === value));
  return { ctx, config, ask, askAll, allSee };
}

test('shared breakers count together, and have one trial between them', async (t) => {
  const { ctx, config, ask, askAll, allSee } = await sharing(t, { maxFailures: 3 });
  for (const instance of [0, 1]) await ask(instance, 'fail');
  await allSee('failures', 2);
  await ask(2, 'succeed');
  await allSee('failures', 0);
  for (const instance of [0, 1, 2]) await ask(instance, 'fail');
  assert.equal(await ask(2, 'state'), 'OPEN');
  await allSee('opened', 1);

  const late = new CircuitBreaker(ctx, 'caller', config);
  assert.equal(await outcome(late.execute(assert.fail)), 'BREAKER_OPEN');
  late.configure({ resetTimeout: 1 });
  await allSee('state', 'HALF_OPEN');
  assert.deepEqual((await askAll('begin')).sort(), [
    'BREAKER_OPEN',
    'BREAKER_OPEN',
    'BREAKER_OPEN',
    'running',
  ]);
  await askAll('cancel');
  await eventually(async () => (await ask(3, 'succeed')) === 'up');
  await allSee('state', 'CLOSED');
  late.configure({ resetTimeout: -1 });
  await late.open();
  await allSee('state', 'OPEN');
  await late.reset();
  await allSee('state', 'CLOSED');
});

test('a shared failure rate hears of the successes', async (t) => {
  const { ask } = await sharing(t, { failureRate: 0.5, minCalls: 2 });
  for (const what of ['succeed', 'succeed', 'succeed', 'fail', 'fail']) await ask(0, what);
  assert.equal(await ask(0, 'state'), 'CLOSED');
  await ask(1, 'fail');
  assert.equal(await ask(1, 'state'), 'OPEN');
});

test('a shared trial whose thread dies is given to another', async (t) => {
  const { ctx, config, ask, allSee } = await sharing(t, {
    maxFailures: 1,
    resetTimeout: 1,
    timeout: 200,
  });
  const survivor = new CircuitBreaker(ctx, 'caller', config);
  await ask(0, 'fail');
  await allSee('state', 'HALF_OPEN');
  await assert.rejects(ask(0, 'die'));
  await eventually(async () => (await outcome(survivor.execute(() => 'up'))) === 'up');
  assert.equal(survivor.state, 'CLOSED');
});
