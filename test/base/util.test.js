import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { test } from 'node:test';
import { alarm, backOff, isOwnOrigin, withDeadline, within } from '../../dist/base/util/index.js';

const never = new Promise(() => {});
const late = () => new Error('late');

test('a deadline gives the result, the timeout or the abort, and leaves no listener', async () => {
  const aborter = new AbortController();
  const { signal } = aborter;
  assert.equal(await withDeadline({ timeout: 60_000, signal }, late, Promise.resolve(1)), 1);
  await assert.rejects(withDeadline({ timeout: 1, signal }, late, never), /late/);
  assert.deepEqual(getEventListeners(signal, 'abort'), []);
  const waiting = withDeadline({ signal }, late, never);
  aborter.abort(new Error('enough'));
  await assert.rejects(waiting, /enough/);
});

test('within tells whether the work ended, also when no time is left', async () => {
  assert.equal(await within(60_000, Promise.reject(new Error('failed'))), true);
  assert.equal(await within(0, never), false);
  assert.equal(await within(-5, never), false);
});

test('an alarm waits longer than one timer can', (t) => {
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'] });
  const ring = t.mock.fn();
  alarm(2 ** 32, ring);
  t.mock.timers.tick(2 ** 32 - 1);
  assert.equal(ring.mock.callCount(), 0);
  t.mock.timers.tick(1);
  assert.equal(ring.mock.callCount(), 1);
});

test('a back-off doubles up to its cap, and jitter comes off the capped wait', (t) => {
  const waits = [0, 1, 2, 5000].map((failures) => backOff(failures, 100, 300));
  assert.deepEqual(waits, [100, 200, 300, 300]);
  assert.equal(backOff(5000, 0, 300), 0);
  t.mock.method(Math, 'random', () => 0.5);
  assert.equal(backOff(9, 100, 400, 0.5), 300);
});

test("an origin is a server's own by host and port, and never by a downgrade", () => {
  for (const [origin, host, scheme, own] of [
    ['http://shop.test:8080', 'Shop.test:8080', 'http', true],
    ['https://shop.test', 'shop.test', 'http', true],
    ['https://shop.test', 'shop.test:443', 'https', true],
    ['http://shop.test', 'shop.test', undefined, true],
    ['http://shop.test', 'shop.test', 'https', false],
    ['http://shop.test:81', 'shop.test', 'http', false],
    ['https://other.shop.test', 'shop.test', 'https', false],
    ['https://undefined', undefined, 'https', false],
    ['null', 'null', 'http', false],
  ]) {
    assert.equal(isOwnOrigin(origin, host, scheme), own, `${origin} at ${host}`);
  }
});
