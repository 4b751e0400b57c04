import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { after, test } from 'node:test';
import { CircuitBreaker, constantDelay, exponentialDelay, linearDelay } from 'verticle/breaker';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { fail, hang, outcome, settle, stopClock } from './support.js';

const { ctx, logged } = await runtimeFor();
after(() => ctx.close());

function breakerFor(t, options) {
  const breaker = new CircuitBreaker(ctx, 'test', options);
  t.after(() => breaker.close());
  const call = (operation, callOptions) => outcome(breaker.execute(operation, callOptions));
  return { breaker, call };
}

async function halfOpen(t, options) {
  const made = breakerFor(t, { resetTimeout: 1, ...options });
  made.breaker.open();
  await new Promise((resolve) => made.breaker.onHalfOpen(resolve));
  return made;
}

test('a call that keeps the thread busy past its timeout has timed out, however it ends', async (t) => {
  const busy = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20);
  const late = [busy, async () => busy(), () => busy() && fail(), () => busy() && JSON.parse('')];
  for (const operation of late) {
    const { breaker, call } = breakerFor(t, { timeout: 5, maxFailures: 1, isFailure: () => false });
    assert.equal(await call(operation), 'BREAKER_TIMEOUT');
    assert.deepEqual([breaker.state, breaker.snapshot().totalTimeoutCount], ['OPEN', 1]);
  }
});

test('a misspelt option is named in a warning', async (t) => {
  breakerFor(t, { maxFailure: 1 }).breaker.configure({ timout: 1 });
  await logged(/CircuitBreaker has no option .*maxFailure.*maxFailures/);
  await logged(/configure has no option .*timout.*timeout/);
});

test('by default five failures in a row open it for 30 s, and a call has 10 s', async (t) => {
  const pass = stopClock(t);
  const { breaker, call } = breakerFor(t);
  const events = [];
  for (const name of ['onOpen', 'onHalfOpen', 'onClose']) breaker[name](() => events.push(name));
  breaker.onOpen(() => events.push('removed'))();
  const slow = call(hang);
  await pass(9999);
  assert.equal(breaker.failures, 0);
  await pass(2);
  assert.deepEqual([await slow, breaker.failures], ['BREAKER_TIMEOUT', 1]);
  assert.deepEqual([await call(() => 'up'), breaker.failures], ['up', 0]);
  for (const operation of [fail, fail, fail, () => assert.fail('thrown')]) await call(operation);
  assert.equal(breaker.state, 'CLOSED');
  await call(fail);
  await assert.rejects(breaker.execute(assert.fail), {
    code: 'BREAKER_OPEN',
    message: /^open circuit/,
  });
  await pass(29_999);
  assert.equal(breaker.state, 'OPEN');
  await pass(1);
  await call(() => 'up');
  assert.deepEqual(events, ['onOpen', 'onHalfOpen', 'onClose']);
});

test('of ten calls after the reset time one goes through, once, and its failure reopens', async (t) => {
  const { breaker, call } = await halfOpen(t, { maxRetries: 3 });
  const service = t.mock.fn(fail);
  const results = await Promise.all(Array.from({ length: 10 }, () => call(service)));
  assert.deepEqual(results, ['down', ...Array(9).fill('BREAKER_OPEN')]);
  assert.deepEqual([service.mock.callCount(), breaker.state], [1, 'OPEN']);
});

test('a trial that is cancelled or excused frees its slot', async (t) => {
  const { breaker, call } = await halfOpen(t, {
    isFailure: ({ message }) => message !== 'down',
    fallbackOnFailure: true,
    fallback: () => 'spare',
  });
  const aborter = new AbortController();
  const service = t.mock.fn(hang);
  const cancelled = call(service, { signal: aborter.signal });
  const [attempt] = service.mock.calls[0].arguments;
  aborter.abort(new Error('left'));
  assert.deepEqual([await cancelled, attempt.signal.reason.message], ['left', 'left']);
  assert.equal(await call(assert.fail, { signal: aborter.signal }), 'left');
  assert.deepEqual([await call(fail), breaker.state], ['down', 'HALF_OPEN']);
  assert.deepEqual([await call(() => 'up'), breaker.state], ['up', 'CLOSED']);
});

test('a timeout aborts that attempt alone, and later ones get a fresh signal', async (t) => {
  const { call } = breakerFor(t, { timeout: 10, maxRetries: 1, isFailure: () => false });
  const signals = [];
  const { signal: own } = new AbortController();
  const slow = ({ signal }) => {
    signals.push(signal);
    return new Promise((_, reject) => signal.addEventListener('abort', reject));
  };
  assert.equal(await call(slow, { signal: own }), 'BREAKER_TIMEOUT');
  assert.deepEqual(
    signals.map(({ reason }) => reason.code),
    ['BREAKER_TIMEOUT', 'BREAKER_TIMEOUT'],
  );
  assert.notEqual(signals[0], signals[1]);
  assert.equal(await call(({ signal }) => signal.aborted), false);
  assert.equal(getEventListeners(own, 'abort').length, 0);
});

test('retries wait their delay, count as one failure, and stop once it is open', async (t) => {
  const pass = stopClock(t);
  const { breaker, call } = breakerFor(t, { maxRetries: 2, retryDelay: linearDelay(100, 150) });
  const retries = [];
  const service = ({ retry }) => fail(retries.push(retry));
  const first = call(service);
  await settle();
  for (const [ms, count] of [
    [99, 1],
    [1, 2],
    [149, 2],
    [1, 3],
  ]) {
    await pass(ms);
    assert.equal(retries.length, count);
  }
  assert.deepEqual([await first, breaker.failures], ['down', 1]);
  const second = call(service);
  await settle();
  breaker.open();
  await pass(100);
  assert.deepEqual([await second, retries], ['down', [0, 1, 2, 0]]);
});

test('delays are constant, linear, or random below a doubling bound', (t) => {
  const four = (delay) => [1, 2, 3, 4].map((retry) => delay(retry));
  t.mock.method(Math, 'random', () => 0.5);
  assert.deepEqual(four(constantDelay(5)), [5, 5, 5, 5]);
  assert.deepEqual(four(linearDelay(10, 25)), [10, 20, 25, 25]);
  assert.deepEqual(four(exponentialDelay(10, 100)), [10, 20, 40, 50]);
});

test('a fallback gets the error when open, and on a failure only if asked', async (t) => {
  const { breaker, call } = breakerFor(t, { fallback: (error) => `breaker: ${error.code}` });
  const fallback = async (error) => `call: ${error.code ?? error.message}`;
  assert.equal(await call(fail, { fallback }), 'down');
  breaker.configure({ fallbackOnFailure: true });
  assert.equal(await call(fail, { fallback }), 'call: down');
  breaker.open();
  assert.equal(await call(fail), 'breaker: BREAKER_OPEN');
  assert.equal(await call(fail, { fallback }), 'call: BREAKER_OPEN');
  assert.equal(await call(fail, { fallback: () => Promise.reject(new Error('worse')) }), 'worse');
});

test('the result of a call from an earlier state moves nothing', async (t) => {
  const { breaker, call } = breakerFor(t, { maxFailures: 1, resetTimeout: -1 });
  const [good, bad] = [deferred(), deferred()];
  const calls = [call(() => good.promise), call(() => bad.promise)];
  breaker.open();
  good.resolve('late');
  assert.deepEqual([await calls[0], breaker.state], ['late', 'OPEN']);
  breaker.reset();
  bad.reject(new Error('late'));
  assert.deepEqual([await calls[1], breaker.state, breaker.failures], ['late', 'CLOSED', 0]);
});

test('opens by failure rate, once there are enough calls', async (t) => {
  const { breaker, call } = breakerFor(t, { failureRate: 0.6, minCalls: 10 });
  for (let n = 0; n < 9; n++) await call(n % 2 ? () => 'up' : fail);
  assert.equal(breaker.state, 'CLOSED');
  await call(fail);
  assert.equal(breaker.state, 'OPEN');
});

test('refuses calls past maxConcurrent, which is no failure', async (t) => {
  const { breaker, call } = breakerFor(t, { maxConcurrent: 1, maxFailures: 1 });
  const slow = deferred();
  const running = call(() => slow.promise);
  assert.equal(await call(assert.fail), 'BREAKER_FULL');
  assert.equal(await call(assert.fail, { fallback: () => 'spare' }), 'spare');
  slow.resolve();
  await running;
  assert.deepEqual([await call(() => 'up'), breaker.state], ['up', 'CLOSED']);
});

test('a callback, filter or delay that throws is reported, and the call goes on', async (t) => {
  const thrower = (text) => () => assert.fail(text);
  const { breaker, call } = breakerFor(t, {
    maxFailures: 1,
    maxRetries: 1,
    isFailure: thrower('bad filter'),
    retryDelay: thrower('bad delay'),
  });
  breaker.onOpen(thrower('bad callback'));
  assert.deepEqual([await call(fail), breaker.state], ['down', 'OPEN']);
  await Promise.all([/bad filter/, /bad delay/, /bad callback/].map(logged));
});

test('refuses bad options, and calls after it has gone with its verticle', async () => {
  for (const options of [
    { maxFailures: 0 },
    { timeout: -2 },
    { timeout: '5' },
    { failureRate: 50 },
    { retryDelay: 5 },
  ]) {
    const message = new RegExp(Object.keys(options)[0]);
    assert.throws(() => new CircuitBreaker(ctx, 'x', options), {
      code: 'INVALID_ARGUMENT',
      message,
    });
  }
  let breaker;
  const { undeploy } = await ctx.deploy((ctx) => {
    breaker = new CircuitBreaker(ctx, 'x', { timeout: 200 });
  });
  const running = outcome(breaker.execute(hang));
  await undeploy();
  assert.deepEqual(
    [await outcome(breaker.execute(assert.fail)), await running],
    ['CLOSED', 'BREAKER_TIMEOUT'],
  );
});
