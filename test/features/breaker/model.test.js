import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { CircuitBreaker } from 'verticle/breaker';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { outcome, settle, stopClock } from './support.js';

/** The clock moves in these steps, and no deadline falls on one. */
const STEP = 100;

/** The rules, with plain lists in place of windows and timers. */
class Model {
  state = 'CLOSED';
  period = { failures: [], results: [], trial: false };
  running = [];

  constructor(options, now) {
    Object.assign(this, { options, now });
  }

  recent(times) {
    const oldest = Math.floor((this.now - this.options.failuresRollingWindow) / 1000);
    return times.filter(({ at }) => Math.floor(at / 1000) >= oldest);
  }

  enter(state) {
    if (state === 'OPEN') this.openedAt = this.now;
    if (state === 'CLOSED') Object.assign(this.period, { failures: [], results: [] });
    if (state !== this.state) this.period = { ...this.period, trial: false };
    this.state = state;
  }

  begin(call) {
    const { state, period, running, options } = this;
    if (state === 'OPEN' || period.trial) call.expected = 'BREAKER_OPEN';
    else if (state === 'CLOSED' && running.length >= options.maxConcurrent)
      call.expected = 'BREAKER_FULL';
    else {
      period.trial = state === 'HALF_OPEN';
      running.push(Object.assign(call, { period, at: this.now }));
    }
  }

  end(call, result) {
    const { period, options, now: at } = this;
    this.running = this.running.filter((other) => other !== call);
    call.expected = result;
    if (call.period !== period) return;
    if (result === 'excused' || result === 'cancelled') period.trial = false;
    else if (result === 'success') {
      period.failures = [];
      period.results.push({ at });
      if (this.state === 'HALF_OPEN') this.enter('CLOSED');
    } else {
      period.failures.push({ at });
      period.results.push({ at, failed: true });
      const results = this.recent(period.results);
      const rate = results.filter(({ failed }) => failed).length / results.length;
      const tooOften = results.length >= options.minCalls && rate >= options.failureRate;
      const tooMany = this.recent(period.failures).length >= options.maxFailures;
      if (this.state === 'HALF_OPEN' || tooOften || tooMany) this.enter('OPEN');
    }
  }

  step() {
    this.now += STEP;
    const due = (since, ms) => ms !== -1 && since + ms <= this.now;
    for (const call of this.running) {
      if (due(call.at, this.options.timeout)) this.end(call, 'BREAKER_TIMEOUT');
    }
    if (this.state === 'OPEN' && due(this.openedAt, this.options.resetTimeout))
      this.enter('HALF_OPEN');
  }
}

const time = (most) =>
  fc.oneof(
    { arbitrary: fc.nat(most).map((n) => n * STEP + 50), weight: 5 },
    { arbitrary: fc.constant(-1), weight: 1 },
  );
const options = fc.record({
  maxFailures: fc.integer({ min: 1, max: 4 }),
  failuresRollingWindow: fc.constantFrom(1000, 2500),
  failureRate: fc.constantFrom(undefined, 0.5),
  minCalls: fc.integer({ min: 1, max: 5 }),
  maxConcurrent: fc.constantFrom(2, Infinity),
  timeout: time(20),
  resetTimeout: time(8),
});
const KINDS =
  'call call call call call success failure failure failure excused cancelled wait wait wait open reset';
const actions = fc.array(fc.tuple(fc.constantFrom(...KINDS.split(' ')), fc.nat(11)), {
  maxLength: 80,
  size: 'max',
});

test('random calls and clock steps keep to a model of the rules', async (t) => {
  const { ctx } = await runtimeFor(t);
  const pass = stopClock(t, STEP);
  const seen = new Set();
  const isFailure = ({ message }) => message !== 'excused';
  const property = fc.asyncProperty(options, actions, async (settings, steps) => {
    const breaker = new CircuitBreaker(ctx, 'model', { ...settings, isFailure });
    const model = new Model(settings, performance.now());
    const calls = [];
    for (const [kind, n] of steps) {
      const running = model.running[n % model.running.length];
      if (kind === 'call') {
        const call = { ...deferred(), aborter: new AbortController() };
        calls.push(call);
        model.begin(call);
        const result = breaker.execute(() => call.promise, { signal: call.aborter.signal });
        void outcome(result).then((actual) => Object.assign(call, { actual }));
      } else if (kind === 'wait') {
        for (let step = 0; step <= n; step++) model.step();
        await pass((n + 1) * STEP);
      } else if (kind === 'open' || kind === 'reset') {
        model.enter(kind === 'open' ? 'OPEN' : 'CLOSED');
        breaker[kind]();
      } else if (running) {
        model.end(running, kind);
        if (kind === 'success') running.resolve(kind);
        else if (kind === 'cancelled') running.aborter.abort(new Error(kind));
        else running.reject(new Error(kind));
      }
      await settle();
      assert.deepEqual(
        [breaker.state, breaker.failures],
        [model.state, model.recent(model.period.failures).length],
      );
      assert.deepEqual(
        calls.map(({ actual }) => actual),
        calls.map(({ expected }) => expected),
      );
      seen.add(model.state);
    }
    for (const { aborter, expected = 'running' } of calls) {
      seen.add(expected);
      aborter.abort();
    }
    await breaker.close();
  });
  await fc.assert(property, { seed: 8, numRuns: 400 });
  t.mock.timers.reset();
  assert.equal(
    seen.size,
    11,
    `Every state and ending must occur, but only these did: ${[...seen]}`,
  );
});
