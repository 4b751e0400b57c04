import assert from 'node:assert/strict';
import { test } from 'node:test';
import { deferred, runtimeFor } from '../../support/runtime.js';

/** Timers fire in order, so one that was due earlier has had its chance by then. */
const after = (ctx, ms) => new Promise((resolve) => ctx.setTimer(ms, resolve));

test('a timer fires once, and not at all if it is cancelled', async (t) => {
  const { ctx } = await runtimeFor(t);
  const fired = [];
  ctx.setTimer(1, () => fired.push('kept'));
  ctx.setTimer(1, () => fired.push('cancelled')).cancel();
  await after(ctx, 5);
  await after(ctx, 5);
  assert.deepEqual(fired, ['kept']);
  assert.throws(() => ctx.setTimer(2 ** 31, () => {}), { code: 'INVALID_ARGUMENT' });
});

test('a periodic timer can cancel itself, and outlives its errors', async (t) => {
  const { ctx } = await runtimeFor(t);
  const errors = [];
  const third = deferred();
  ctx.onError((error) => errors.push(error.message));
  let ticks = 0;
  ctx.setPeriodic(1, (timer) => {
    if (++ticks < 3) throw new Error(`tick ${ticks}`);
    timer.cancel();
    third.resolve();
  });
  await third.promise;
  await after(ctx, 5);
  assert.equal(ticks, 3);
  assert.deepEqual(errors, ['tick 1', 'tick 2']);
});

test('ticks never overlap, and a stop waits for the running one and ends the rest', async (t) => {
  const { ctx } = await runtimeFor(t);
  const [began, release] = [deferred(), deferred()];
  const events = [];
  const deployment = await ctx.deploy((inner) => {
    inner.onStop(() => events.push('stop'));
    inner.signal.addEventListener('abort', () => setImmediate(release.resolve));
    inner.setPeriodic(1, async () => {
      events.push('begin');
      began.resolve();
      await release.promise;
      events.push('end');
    });
  });
  await began.promise;
  await after(ctx, 5);
  await deployment.undeploy();
  await after(ctx, 5);
  assert.deepEqual(events, ['begin', 'end', 'stop']);
});
