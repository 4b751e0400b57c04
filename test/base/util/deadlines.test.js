import assert from 'node:assert/strict';
import { performance } from 'node:perf_hooks';
import { test } from 'node:test';
import fc from 'fast-check';
import { importSource } from '../../support/source.js';

const { Deadlines } = await importSource('base/util/deadlines.ts');

test('a deadline comes never early, at most 12 ms late, and not once it is removed', (t) => {
  let now = 0;
  t.mock.timers.enable({ apis: ['setTimeout'] });
  const realNow = performance.now;
  performance.now = () => now;
  t.after(() => {
    performance.now = realNow;
  });
  const pass = (ms) => {
    for (const end = now + ms; now < end; ) {
      now++;
      t.mock.timers.tick(1);
    }
  };
  const wait = fc.record({
    duration: fc.constantFrom(5, 10_000),
    knowsTime: fc.boolean(),
    removed: fc.boolean(),
    pause: fc.constantFrom(0, 1, 9, 30, 9995),
  });
  const keepsTime = (waits) => {
    const deadlines = new Deadlines();
    const items = waits.map(({ duration, knowsTime, removed, pause }) => {
      const item = { wanted: removed ? undefined : now + duration, expiries: [] };
      item.expire = () => item.expiries.push(now);
      deadlines.start(item, duration, knowsTime ? now : undefined);
      if (removed) item.timeoutList.remove(item);
      pass(pause);
      return item;
    });
    pass(10_020);
    deadlines.close();
    for (const { wanted, expiries } of items) {
      assert.equal(expiries.length, wanted === undefined ? 0 : 1);
      for (const time of expiries) assert.ok(time >= wanted && time <= wanted + 12, `${time}`);
    }
  };
  fc.assert(fc.property(fc.array(wait, { maxLength: 6 }), keepsTime), { seed: 3, numRuns: 40 });
});
