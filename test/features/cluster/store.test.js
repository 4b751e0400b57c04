import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Kvm } from '@nats-io/kv';
import { openQueue } from 'verticle/queue';
import { natsClient, needsNats, nodeFor, startNats, startNatsCluster } from '../../support/nats.js';
import { deferred, eventually } from '../../support/runtime.js';
import { startRelay } from './relay.js';

const range = (length) => Array.from({ length }, (_, index) => index);

describe('shared data in a cluster', { ...needsNats(), concurrency: 2 }, () => {
  test('lets one of two racing writes win, also on three servers', async (t) => {
    const nodes = [];
    for (const { url } of await startNatsCluster(t)) nodes.push((await nodeFor(t, url)).ctx);
    const draw = async ({ shared }) => {
      const values = [];
      while (values.length < 100) values.push(await shared.counter('tickets').increment());
      return values;
    };
    const values = (await Promise.all(nodes.map(draw))).flat();
    assert.deepEqual(
      values.sort((a, b) => a - b),
      range(301).slice(1),
    );

    const [first, second] = nodes.map(({ shared }) => shared.map('race'));
    for (const round of range(50)) {
      await first.put('key', round);
      await Promise.all([first.put('key', 'put'), second.compareAndSet('key', round, 'swapped')]);
      assert.equal(await first.get('key'), 'put');
    }
  });

  test('is kept apart by cluster name, and from what is local', async (t) => {
    const { url } = await startNats(t);
    const [a, b, other] = await Promise.all(
      [{}, {}, { name: 'other' }].map((options) => nodeFor(t, url, options)),
    );
    await a.ctx.shared.map('m').put('key', 'everywhere');
    await a.ctx.shared.local.map('m').put('key', 'here');
    const seen = [a.ctx.shared.local, b.ctx.shared, b.ctx.shared.local, other.ctx.shared];
    assert.deepEqual(await Promise.all(seen.map((shared) => shared.map('m').get('key'))), [
      'here',
      'everywhere',
      undefined,
      undefined,
    ]);
  });

  test('fails a value or job above the limit of NATS, and that call alone', async (t) => {
    const { ctx } = await nodeFor(t, (await startNats(t)).url);
    const map = ctx.shared.map('m');
    const large = 'x'.repeat(2 ** 20);
    const tooLarge = { code: 'VALUE_TOO_LARGE', message: /max_payload/ };
    await Promise.all([
      map.put('k', 1),
      map.put('k', large.slice(2000)),
      assert.rejects(map.put('k', large), tooLarge),
    ]);
    assert.equal(await map.get('k'), large.slice(2000));
    await assert.rejects((await openQueue(ctx, 'q')).add(large), tooLarge);
  });

  test('lists a large map, and sweeps away what has expired, been deleted or unlocked', async (t) => {
    const { url } = await startNats(t);
    const { shared } = (await nodeFor(t, url, { sweepPeriod: 100 })).ctx;
    const map = shared.map('m');
    await Promise.all(range(2500).map((n) => map.put(`${n}`, n)));
    await Promise.all(
      range(100).map((n) => (n % 2 ? map.delete(`${n}`) : map.put(`${n}`, n, { ttl: 1 }))),
    );
    await Promise.all(range(100).map((n) => shared.withLock(`${n}`, () => {})));
    assert.deepEqual(
      (await map.keys()).map(Number).sort((a, b) => a - b),
      range(2500).slice(100),
    );
    const bucket = await new Kvm(await natsClient(t, url)).open('verticle-default');
    await eventually(async () => (await bucket.status()).values === 2400);
  });

  test('renews a lock, and takes it from a holder that is cut off', async (t) => {
    const nats = await startNats(t);
    const relay = await startRelay(t, nats);
    const options = { lockLease: 2000, outageTimeout: 2000 };
    const [holder, rival] = await Promise.all(
      [relay.url, nats.url].map((url) => nodeFor(t, url, options)),
    );
    const held = deferred();
    const finish = deferred();
    const holding = holder.ctx.shared.withLock(
      'lock',
      (lock) => held.resolve(lock) ?? finish.promise,
    );
    const first = await held.promise;
    const taking = rival.ctx.shared.withLock(
      'lock',
      ({ token }) => [token > first.token, first.signal.reason?.code],
      { timeout: 0 },
    );
    assert.equal(await Promise.race([taking, sleep(2500, 'held')]), 'held');
    assert.equal(first.signal.aborted, false);
    relay.cut();
    assert.deepEqual(await taking, [true, 'LOCK_LOST']);
    relay.mend();
    await rival.ctx.shared.withLock('lock', async () => {
      finish.resolve();
      await holding;
      await assert.rejects(
        holder.ctx.shared.withLock('lock', () => {}, { timeout: 300 }),
        { code: 'LOCK_TIMEOUT' },
      );
    });
  });

  test('says how to turn JetStream on, for a server and for an account', async (t) => {
    const account = 'accounts { app { users: [{ user: app, password: app }] } }';
    for (const server of [{ jetstream: false }, { config: account }]) {
      const { ctx } = await nodeFor(t, (await startNats(t, server)).url, {
        user: 'app',
        password: 'app',
      });
      const required = { code: 'JETSTREAM_REQUIRED', message: /--jetstream/ };
      await assert.rejects(ctx.shared.counter('c').get(), required);
      await assert.rejects(
        ctx.shared.withLock('l', () => {}),
        required,
      );
      await assert.rejects((await openQueue(ctx, 'q')).add(1), required);
    }
  });
});
