// What the bus does wherever the other side is. `open` gives `{ ctx, deploy(config), close() }`.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { after, before, describe, test } from 'node:test';
import fc from 'fast-check';
import { address, createUser, HttpError, ReplyError } from 'verticle';
import { z } from 'zod';
import { farSide } from '../../support/far.js';
import { deferred, eventually } from '../../support/runtime.js';

const range = (length) => Array.from({ length }, (_, index) => index);

export function busBehaviour(where, open) {
  describe(`the bus, ${where}`, () => {
    let place;
    before(async () => {
      place = await open();
    });
    after(() => place.close());

    /** A test with a far side, a verticle of its own on this side, and an unused address. */
    const it = (name, body) =>
      test(name, async (t) => {
        let near;
        const deployment = await place.ctx.deploy((ctx) => {
          near = ctx;
        });
        t.after(() => deployment.undeploy());
        await body({ t, bus: near.bus, far: await farSide(t, place), to: randomUUID() });
      });
    const echo = ({ bus }, to) => bus.consumer(to, ({ body }) => body).ready;
    const record = ({ bus, state }, to, options) => {
      state.seen = [];
      state.consumer = bus.consumer(to, ({ body }) => void state.seen.push(body), options);
      return state.consumer.ready;
    };
    const seen = ({ state }) => state.seen;

    it('drops keys that are symbols', async ({ bus, far, to }) => {
      await far(echo, to);
      const hidden = { [Symbol('key')]: { n: 1 } };
      for (const rest of [{}, { rich: 1n }]) {
        const { body } = await bus.request(to, { ...hidden, ...rest, list: [hidden] });
        assert.deepEqual(body, { ...rest, list: [{}] });
      }
    });

    it('carries every kind of value unchanged', async ({ bus, far, to }) => {
      await far(echo, to);
      const values = [
        ...[
          undefined,
          null,
          true,
          '',
          '\u{1F600}\ud800\0',
          0,
          -0,
          Number.NaN,
          -Infinity,
          2n ** 70n,
        ],
        ...[new Date(0), Buffer.from([0, 255]), Buffer.alloc(0), [undefined], { a: undefined }],
        new Map([[{ key: 1 }, new Set([1n, new Date(5)])]]),
        JSON.parse('{"__proto__":{"a":1},"constructor":2}'),
        { ...JSON.parse('{"__proto__":{"a":1}}'), rich: 1n },
      ];
      for (const value of values) assert.deepEqual((await bus.request(to, value)).body, value);
      assert.deepEqual((await bus.request(to, [new Uint8Array([1])])).body, [Buffer.from([1])]);
    });

    it('carries generated values unchanged', async ({ bus, far, to }) => {
      await far(echo, to);
      const anything = fc.anything({ withBigInt: true, withMap: true, withSet: true });
      const survives = async (value) =>
        assert.deepEqual((await bus.request(to, value)).body, value);
      await fc.assert(fc.asyncProperty(anything, survives), { seed: 7, numRuns: 150 });
    });

    it('carries a burst of generated records unchanged', async ({ bus, far, to }) => {
      await far(echo, to);
      const key = fc.oneof(
        fc.constantFrom('a', 'b', '7', '__proto__'),
        fc.string({ unit: 'binary' }),
      );
      const field = fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.double(), fc.constant('\ud83d'));
      const records = fc.array(fc.tuple(key, field), { maxLength: 4 }).map(Object.fromEntries);
      const bodies = structuredClone(fc.sample(records, { seed: 7, numRuns: 3000 }));
      const odd = {
        '"}); process.exit(); ({"': 1,
        '\u2028\\': [{ 7: null, a: true }],
        constructor: '',
      };
      bodies.unshift(...range(2000).map(() => odd));
      const replies = await Promise.all(bodies.map((body) => bus.request(to, body)));
      assert.deepEqual(
        replies.map(({ body }) => body),
        bodies,
      );
    });

    it('copies a body when it is sent', async ({ bus, far, to }) => {
      await far(echo, to);
      const body = { list: [1], bytes: Buffer.from('a') };
      const reply = bus.request(to, body);
      body.list.push(2);
      body.bytes.fill(0);
      assert.deepEqual((await reply).body, { list: [1], bytes: Buffer.from('a') });
    });

    it('refuses other values at the sender, and names the field', async ({ bus, far, to }) => {
      await far(echo, to);
      const cycle = { a: {} };
      cycle.a.back = cycle;
      for (const [body, message] of [
        [{ a: [{ f() {} }] }, /body\.a\[0\]\.f is a function/],
        [{ url: new URL('a:b') }, /body\.url is an instance of URL/],
        [cycle, /body\.a\.back is a cycle/],
      ]) {
        await assert.rejects(bus.send(to, body), { code: 'UNSUPPORTED_VALUE', message });
      }
    });

    it('carries large bodies whole, and fails a too large one alone', async ({ bus, far, to }) => {
      await far(echo, to);
      const large = Buffer.alloc(3_000_000, 'abc');
      assert.ok((await bus.request(to, large)).body.equals(large));
      const tooLarge = { type: 'ERROR', code: 'BODY_TOO_LARGE' };
      await assert.rejects(bus.request(to, Buffer.alloc(17 * 2 ** 20)), tooLarge);
      await far(({ bus }, to) => bus.consumer(to, () => 'x'.repeat(17 * 2 ** 20)).ready, `${to}!`);
      await assert.rejects(bus.request(`${to}!`), tooLarge);
      assert.equal((await bus.request(to, 1)).body, 1);
    });

    it('takes any string as an address, and none as a wildcard', async ({ bus, far }) => {
      const names = ['__proto__', 'constructor', '', ' ', 'a b', 'a.*', 'a.>', '*', 'é\n\u{1F600}'];
      for (const name of names) {
        await far(({ bus }, name) => bus.consumer(name, (m) => [name, m.address]).ready, name);
      }
      for (const name of names) assert.deepEqual((await bus.request(name)).body, [name, name]);
      await assert.rejects(bus.request('a.b'), { type: 'NO_HANDLERS' });
    });

    it('keeps the order from one sender to one consumer', async ({ bus, far, to }) => {
      await far(record, to, { maxQueued: 50 });
      for (const n of range(3000)) void bus[n % 3 ? 'send' : 'publish'](to, n % 7 ? n : BigInt(n));
      await bus.request(to, 3000);
      assert.deepEqual((await far(seen)).map(Number), range(3001));
    });

    it('sends to the consumers in turn', async ({ bus, far, to }) => {
      await bus.consumer(to, () => 'near').ready;
      await far(({ bus }, to) => bus.consumer(to, () => 'far').ready, to);
      const replies = await Promise.all(range(10).map(() => bus.request(to)));
      assert.equal(replies.filter(({ body }) => body === 'far').length, 5);
    });

    it('publishes a copy to each consumer, once', async ({ bus, far, to }) => {
      const got = [];
      for (const mark of ['a', 'b']) {
        await bus.consumer(to, ({ body, published }) => void got.push([body.push(mark), published]))
          .ready;
      }
      await far(record, to);
      await bus.publish(to, []);
      await eventually(async () => (await far(seen)).length > 0 && got.length > 1);
      assert.deepEqual(await far(seen), [[]]);
      assert.deepEqual(got, [
        [1, true],
        [1, true],
      ]);
    });

    it('carries headers both ways, and the user apart from them', async ({ bus, far, to }) => {
      await far(({ bus }, to) => {
        const answer = (m) =>
          m.reply([m.headers, m.user?.id, m.user?.has('read')], { headers: { b: '2' } });
        return bus.consumer(to, answer).ready;
      }, to);
      const user = createUser({ id: 'reader', authorities: ['read'] });
      const reply = await bus.request(to, null, { headers: { a: '1' }, user });
      assert.deepEqual([reply.body, reply.headers], [[{ a: '1' }, 'reader', true], { b: '2' }]);
      const forged = await bus.request(to, null, { headers: { user: 'reader' } });
      assert.deepEqual(forged.body, [{ user: 'reader' }, undefined, undefined]);
    });

    it('holds a dialogue of any length', async ({ bus, far, to }) => {
      await far(({ bus }, to) => {
        const talk = async (first) => {
          let message = first;
          while (message.body < 200) message = await message.request(message.body + 1);
          message.reply('done');
        };
        return bus.consumer(to, talk).ready;
      }, to);
      const heard = [];
      let reply = await bus.request(to, 0);
      for (; reply.expectsReply; reply = await reply.request(reply.body + 1))
        heard.push(reply.body);
      assert.deepEqual([heard, reply.body], [range(100).map((n) => 2 * n + 1), 'done']);
    });

    it('times out a request, and each turn of a dialogue', async ({ bus, far, to }) => {
      await far(({ bus, state }, to) => {
        const ask = (m) => {
          if (m.body) state.turn = m.request('well?', { timeout: 20 }).catch((error) => error.type);
        };
        return bus.consumer(to, ask, { autoReply: false }).ready;
      }, to);
      await assert.rejects(bus.request(to, false, { timeout: 20 }), {
        type: 'TIMEOUT',
        failureCode: -1,
        message: /^Timed out after waiting 20\(ms\)/,
      });
      await bus.request(to, true);
      assert.equal(await far(({ state }) => state.turn), 'TIMEOUT');
    });

    it('ends a request when its signal aborts', async ({ bus, far, to }) => {
      await far(record, to, { autoReply: false });
      const cancel = new AbortController();
      const reply = bus.request(to, 1, { signal: cancel.signal });
      cancel.abort(new Error('enough'));
      await assert.rejects(reply, /enough/);
      await assert.rejects(bus.request(to, 2, { signal: cancel.signal }), /enough/);
    });

    it('tells nobody listening from a refusal, and counts the loss', async ({ bus, far, to }) => {
      await assert.rejects(bus.request(to), {
        type: 'NO_HANDLERS',
        message: `No handlers for address ${to}`,
      });
      const before = bus.losses().noConsumer;
      await bus.send(to, 1);
      await bus.publish(to, 1);
      assert.equal(bus.losses().noConsumer, before + 2);
      await far(({ bus }, to) => bus.consumer(to, (m) => m.fail(7, 'no')).ready, to);
      await assert.rejects(bus.request(to), {
        type: 'RECIPIENT_FAILURE',
        failureCode: 7,
        message: 'no',
      });
    });

    it('brings a thrown error to the caller whole', async ({ bus, far, to }) => {
      await far(({ bus, HttpError }, to) => {
        class OutOfStock extends Error {
          name = 'OutOfStock';
        }
        return bus.consumer(to, async function reserve({ body }) {
          if (body) throw new HttpError(404, 'No such book');
          const cause = new TypeError('deeper');
          throw Object.assign(new OutOfStock('None left', { cause }), {
            code: 'E1',
            data: [1n],
            f() {},
          });
        }).ready;
      }, to);
      const error = await bus.request(to).catch((error) => error);
      assert.ok(error instanceof ReplyError);
      const { name, message, code, data, stack, cause } = error.cause;
      assert.deepEqual(
        [error.type, name, message, code, data],
        ['RECIPIENT_FAILURE', 'OutOfStock', 'None left', 'E1', [1n]],
      );
      assert.match(stack, /reserve/);
      assert.ok(cause instanceof TypeError);
      const http = await bus.request(to, true).catch((error) => error);
      assert.ok(http.cause instanceof HttpError);
      assert.equal(http.failureCode, 404);
    });

    it('replies with what the handler returns, unless it has replied', async ({ bus, far, to }) => {
      await far(
        ({ bus }, to) =>
          bus.consumer(to, (m) => (m.body ? (m.reply('first') ?? 'second') : undefined)).ready,
        to,
      );
      assert.equal((await bus.request(to, false)).body, undefined);
      assert.equal((await bus.request(to, true)).body, 'first');
    });

    it('shows ready and unregister to the very next send', async ({ bus, far, to }) => {
      for (const n of range(15)) {
        await far(record, to);
        await bus.request(to, n);
        await far(({ state }) => state.consumer.unregister());
        await assert.rejects(bus.request(to), { type: 'NO_HANDLERS' });
      }
    });

    it('answers or fails at once a request whose consumer unregisters', async ({
      bus,
      far,
      to,
    }) => {
      await far(record, to);
      await far(({ state }) => state.consumer.pause());
      const queued = bus.request(to, 1, { timeout: 0 }).catch((error) => error.type);
      await far(({ state }) => state.consumer.unregister());
      assert.equal(await queued, 'NO_HANDLERS');
    });

    it('hands the queue of a consumer that leaves to another', async ({ t, bus, far, to }) => {
      await far(record, to);
      await far(({ state }) => state.consumer.pause());
      const replies = Promise.all(range(20).map((n) => bus.request(to, n)));
      await (await farSide(t, place))(echo, to);
      await far.undeploy();
      assert.deepEqual(
        (await replies).map(({ body }) => body),
        range(20),
      );
    });

    it('fails at once a request that a stopped verticle left unanswered', async ({
      bus,
      far,
      to,
    }) => {
      await far(record, to, { autoReply: false });
      const reply = bus.request(to, 1, { timeout: 0 }).catch((error) => error);
      await eventually(async () => (await far(seen)).length === 1);
      await far.undeploy();
      assert.deepEqual([(await reply).type, (await reply).code], ['ERROR', 'RECEIVER_LOST']);
    });

    it('slows a sender that awaits, and drops nothing', async ({ bus, far, to }) => {
      await far(record, to, { maxQueued: 10 });
      await far(({ state }) => state.consumer.pause());
      let sent = 0;
      const producer = (async () => {
        for (; sent < 500; sent++) await bus.send(to, sent);
      })();
      await eventually(() => far(({ state }) => state.consumer.queued === 10));
      assert.deepEqual([sent, await far(seen)], [10, []]);
      await far(({ state }) => state.consumer.resume());
      await producer;
      await bus.request(to, 500);
      assert.deepEqual(await far(seen), range(501));
    });

    it('refuses a sender that does not await, past the limit', async ({ bus, far, to }) => {
      await far(record, to, { maxQueued: 100 });
      await far(({ state }) => state.consumer.pause());
      const before = bus.losses().queueFull;
      const accepted = range(10_100).map((n) => bus.send(to, n));
      await assert.rejects(bus.send(to, -1), { type: 'ERROR', code: 'QUEUE_FULL' });
      await assert.rejects(bus.request(to, -1), { type: 'ERROR', code: 'QUEUE_FULL' });
      assert.equal(bus.losses().queueFull, before + 2);
      await far(({ state }) => state.consumer.resume());
      await Promise.all(accepted);
      await bus.request(to, 10_100);
      assert.deepEqual(await far(seen), range(10_101));
    });

    it('lets replies past a full queue', async ({ bus, far, to }) => {
      const full = bus.consumer(to, () => {}, { maxQueued: 1 });
      full.pause();
      await full.ready;
      await far(({ bus }, to) => {
        for (let n = 0; n < 50; n++) void bus.send(to, n);
      }, to);
      assert.equal(await far(() => 'answered'), 'answered');
      assert.equal(full.queued, 1);
    });

    it('runs no more handlers at once than the concurrency limit', async ({ bus, far, to }) => {
      await far(({ bus }, to) => {
        let running = 0;
        const work = async () => {
          const together = ++running;
          await new Promise((resolve) => setTimeout(resolve, 1));
          running--;
          return together;
        };
        const consumer = bus.consumer(to, work, { concurrency: 3 });
        consumer.pause();
        bus.consumer(`${to}.go`, () => consumer.resume());
        return bus.consumer(`${to}.queued`, () => consumer.queued).ready;
      }, to);
      const replies = Promise.all(range(30).map(() => bus.request(to)));
      await eventually(async () => (await bus.request(`${to}.queued`)).body === 30);
      await bus.send(`${to}.go`);
      assert.equal(Math.max(...(await replies).map(({ body }) => body)), 3);
    });

    it('is read with for await, until the loop is left', async ({ bus, far, to }) => {
      await far(({ bus, state }, to) => {
        const stream = bus.consumer(to);
        state.loop = (async () => {
          for await (const message of stream) {
            message.reply(message.body * 2);
            if (message.body === 2) break;
          }
        })();
        return stream.ready;
      }, to);
      const replies = await Promise.all(range(3).map((n) => bus.request(to, n)));
      assert.deepEqual(
        replies.map(({ body }) => body),
        [0, 2, 4],
      );
      await far(({ state }) => state.loop);
      await assert.rejects(bus.request(to), { type: 'NO_HANDLERS' });
    });

    it('runs interceptors in both directions, in the order added', async ({ bus, far, to }) => {
      await far(({ bus }, to) => {
        bus.intercept('inbound', async (m, next) =>
          m.address === to ? `in(${await next()})` : next(),
        );
        return bus.consumer(to, (m) => `${m.body}:${m.headers.trail}`).ready;
      }, to);
      const removers = ['a', 'b'].map((mark) =>
        bus.intercept('outbound', (message, next) => {
          if (message.body === 'secret') throw new Error('Not that');
          message.headers.trail = (message.headers.trail ?? '') + mark;
          return next();
        }),
      );
      assert.equal((await bus.request(to, 'x')).body, 'in(x:ab)');
      await assert.rejects(bus.send(to, 'secret'), /Not that/);
      removers[0]();
      assert.equal((await bus.request(to, 'x')).body, 'in(x:b)');
    });

    it('checks a typed address at both ends', async ({ bus, far, to }) => {
      await far(({ bus, address, z }, to) => {
        const typed = address(to, { request: z.object({ n: z.number() }) });
        return bus.consumer(typed, ({ body }) => (body.n > 0 ? body.n : 'text')).ready;
      }, to);
      const typed = address(to, { request: z.object({ n: z.number() }), reply: z.number() });
      assert.equal((await bus.request(typed, { n: 1 })).body, 1);
      await assert.rejects(bus.send(typed, { n: '1' }), { code: 'INVALID_BODY', message: /n: / });
      await assert.rejects(bus.request(to, { n: '1' }), { code: 'INVALID_BODY' });
      await assert.rejects(bus.request(typed, { n: 0 }), {
        code: 'INVALID_BODY',
        message: /reply/,
      });
    });

    it('reaches this side from the far one', async ({ bus, far, to }) => {
      const got = deferred();
      await bus.consumer(to, ({ body }) => got.resolve(body) ?? 'thanks').ready;
      assert.equal(
        await far(async ({ bus }, to) => (await bus.request(to, 5n)).body, to),
        'thanks',
      );
      assert.equal(await got.promise, 5n);
    });
  });
}
