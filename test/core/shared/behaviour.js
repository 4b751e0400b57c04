// What shared data does wherever the other side is. `open` is as for the bus's behaviour suite.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { after, before, describe, test } from 'node:test';
import { farSide } from '../../support/far.js';
import { deferred, eventually } from '../../support/runtime.js';

const times = (length, work) => Promise.all(Array.from({ length }, (_, index) => work(index)));

export function sharedBehaviour(where, open) {
  describe(`shared data, ${where}`, () => {
    let place;
    before(async () => {
      place = await open();
    });
    after(() => place.close());

    const it = (title, body) =>
      test(title, async (t) => {
        await body({ shared: place.ctx.shared, far: await farSide(t, place), name: randomUUID() });
      });

    it('keeps copies of every kind of value', async ({ shared, far, name }) => {
      const map = shared.map(name);
      const value = {
        at: new Date(1),
        n: 1n,
        bytes: Buffer.from('a'),
        set: new Set([Number.NaN]),
        none: null,
      };
      await map.put('key', value);
      assert.deepEqual(await far(({ shared }, name) => shared.map(name).get('key'), name), value);
      (await map.get('key')).bytes.fill(0);
      assert.deepEqual(await map.get('key'), value);
      await assert.rejects(map.put('key', { f() {} }), {
        code: 'UNSUPPORTED_VALUE',
        message: /value\.f/,
      });
    });

    it('takes any text as a key or name, and keeps names apart', async ({ shared, name }) => {
      const keys = ['', '__proto__', 'a b', 'a.b', '*', '>', 'é\u{1F600}', 'x'.repeat(1000)];
      const map = shared.map(`${name} *.>`);
      for (const key of keys) await map.put(key, key);
      await shared.map(name).put('other', 1);
      await shared.set(`${name} *.>`).add(1);
      assert.deepEqual((await map.keys()).sort(), keys.toSorted());
      assert.deepEqual(await Promise.all(keys.map(map.get)), keys);
      assert.deepEqual(
        [await map.delete('*'), await map.delete('*'), await map.has('*')],
        [true, false, false],
      );
      assert.equal(await map.size(), keys.length - 1);
      await map.clear();
      assert.deepEqual([await map.size(), await shared.map(name).size()], [0, 1]);
    });

    it('expires an entry, unless a plain put has followed', async ({ shared, name }) => {
      const map = shared.map(name);
      await map.put('kept', 1, { ttl: 30 });
      await map.put('kept', 2);
      await map.put('long', 1, { ttl: 90 * 86_400_000 });
      await map.put('brief', 1, { ttl: 60 });
      await eventually(async () => !(await map.has('brief')));
      assert.deepEqual([(await map.keys()).sort(), await map.size()], [['kept', 'long'], 2]);
      assert.equal(await map.putIfAbsent('brief', 2), true);
    });

    it('lets one put-if-absent win', async ({ shared, far, name }) => {
      const wins = await times(20, (n) =>
        n % 2
          ? shared.map(name).putIfAbsent('key', n)
          : far(({ shared }, name, n) => shared.map(name).putIfAbsent('key', n), name, n),
      );
      assert.equal(wins.filter(Boolean).length, 1);
      assert.equal(await shared.map(name).get('key'), wins.indexOf(true));
    });

    it('compares by content before it sets or deletes', async ({ shared, name }) => {
      const map = shared.map(name);
      assert.equal(await map.compareAndSet('key', { a: 1 }, 2), false);
      await map.put('key', { a: 1, b: [2n] });
      assert.equal(await map.compareAndSet('key', { a: 1 }, 2), false);
      assert.equal(await map.compareAndSet('key', { b: [2n], a: 1 }, { x: 1, y: 2 }), true);
      assert.equal(await map.compareAndDelete('key', { x: 1 }), false);
      assert.equal(await map.compareAndDelete('key', { y: 2, x: 1 }), true);
      assert.equal(await map.has('key'), false);
    });

    it('keeps each member of a set once, by content', async ({ shared, far, name }) => {
      const set = shared.set(name);
      assert.deepEqual(
        [await set.add({ a: 1, b: 2 }), await set.add(1), await set.add('1')],
        [true, true, true],
      );
      assert.equal(
        await far(({ shared }, name) => shared.set(name).add({ b: 2, a: 1 }), name),
        false,
      );
      assert.deepEqual([await set.delete(1), await set.has(1), await set.size()], [true, false, 2]);
      assert.deepEqual(new Set(await set.values()), new Set(['1', { a: 1, b: 2 }]));
    });

    it('never gives a counter value twice', async ({ shared, far, name }) => {
      const counter = shared.counter(name);
      assert.equal(await counter.get(), 0);
      const values = await Promise.all([
        times(100, () => counter.increment()),
        far(
          ({ shared }, name) =>
            Promise.all(Array.from({ length: 100 }, () => shared.counter(name).increment())),
          name,
        ),
      ]);
      assert.equal(new Set(values.flat()).size, 200);
      assert.deepEqual(
        [await counter.compareAndSet(0, 1), await counter.compareAndSet(200, 5)],
        [false, true],
      );
      assert.equal(await counter.decrement(7), -2);
    });

    it('lets one holder at a time have a lock, each with a larger token', async ({
      shared,
      far,
      name,
    }) => {
      const append = async ({ shared }, name) => {
        const map = shared.map(name);
        const hold = async ({ token }) =>
          map.put('tokens', [...((await map.get('tokens')) ?? []), token]);
        await shared.withLock(name, hold, { timeout: 0 });
      };
      await times(20, (n) => (n % 2 ? append({ shared }, name) : far(append, name)));
      const tokens = await shared.map(name).get('tokens');
      assert.equal(new Set(tokens).size, 20);
      assert.deepEqual(
        tokens,
        tokens.toSorted((a, b) => a - b),
      );
    });

    it('ends a wait for a lock on timeout or abort, and frees it after a throw', async ({
      shared,
      far,
      name,
    }) => {
      const holder = shared.withLock(name, async () => {
        const wait = ({ shared }, name) =>
          shared.withLock(name, () => 'got', { timeout: 20 }).catch((e) => e.code);
        assert.equal(await far(wait, name), 'LOCK_TIMEOUT');
        const cancel = new AbortController();
        const waiting = shared.withLock(name, () => 'got', { signal: cancel.signal });
        cancel.abort(new Error('enough'));
        await assert.rejects(waiting, /enough/);
        throw new Error('inside');
      });
      await assert.rejects(holder, /inside/);
      assert.equal(
        await far(({ shared }, name) => shared.withLock(name, () => 'got'), name),
        'got',
      );
    });

    it('frees the locks of a verticle that stops', async ({ shared, far, name }) => {
      await far(
        ({ shared }, name) =>
          new Promise((held) => void shared.withLock(name, () => new Promise(() => held()))),
        name,
      );
      const got = deferred();
      const waiting = shared.withLock(name, () => got.resolve('got'), { timeout: 0 });
      await far.undeploy();
      await waiting;
      assert.equal(await got.promise, 'got');
    });
  });
}
