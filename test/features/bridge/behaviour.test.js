import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { address, createUser, HttpError } from 'verticle';
import { sockjsBridge } from 'verticle/bridge';
import { z } from 'zod';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { Inbox } from '../../support/wires.js';
import { ask, bridgeFor, gist, login, register, send, verifyToken } from './support.js';

const OPEN = { inbound: [{}], outbound: [{}] };
const gists = async (wire, ...frames) => (await wire.exchange(...frames)).map(gist);
const hasNoConsumer = (bus, name) => assert.rejects(bus.request(name), { type: 'NO_HANDLERS' });

for (const kind of ['sockjs', 'tcp']) {
  describe(`the ${kind} bridge`, () => {
    test('lets nothing pass by default', async (t) => {
      const { open } = await bridgeFor(t, kind, {});
      const frames = [send('a'), { type: 'publish', address: 'a' }, register('a')];
      assert.deepEqual(await gists(await open(), ...frames), Array(3).fill('access_denied'));
    });

    test('matches whole addresses and given fields, and lets the first rule decide', async (t) => {
      const { open } = await bridgeFor(t, kind, {
        inbound: [
          { addressRegex: /^a|b$/gm },
          { address: 'exact', addressRegex: '.*' },
          { address: address('typed') },
          { address: 'm', match: { x: { y: 1 }, list: [{ z: 1 }] } },
          { address: 'first', match: { admin: true }, requiresLogin: true },
          { address: 'first' },
          { address: 'proto', match: { constructor: {} } },
        ],
      });
      const wire = await open();
      const good = { x: { y: 1, more: 2 }, list: [{ z: 1 }] };
      const passing = [...['a', 'a', 'b', 'exact', 'typed', 'first'].map(send), send('m', good)];
      assert.deepEqual(await gists(wire, ...passing), []);
      const bodies = [undefined, null, 1, [], {}, { ...good, x: null }, { ...good, list: [{}] }];
      const denied = [
        ...['ab', 'a\n', 'x\nb', 'other'].map((name) => send(name)),
        ...bodies.map((body) => send('m', body)),
        send('proto', {}),
      ];
      assert.deepEqual(await gists(wire, ...denied), Array(denied.length).fill('access_denied'));
      assert.deepEqual(await gists(wire, send('first', { admin: true })), ['not_logged_in']);
    });

    test('keeps internal addresses out of reach, even of a hook', async (t) => {
      const inside = '__verticle.login.ended';
      const hook = ({ frame }) => {
        if (frame?.address === 'alias') frame.address = inside;
      };
      const { open } = await bridgeFor(t, kind, { ...OPEN, hook });
      const frames = [send(inside, {}), register(inside), send('alias', {})];
      assert.deepEqual(await gists(await open(), ...frames), Array(3).fill('access_denied'));
    });

    test('takes a reply once, and only from the socket that was asked', async (t) => {
      const { bus, open } = await bridgeFor(t, kind, OPEN);
      const [asked, other] = [await open(), await open()];
      await asked.exchange(register('q'));
      const answer = bus.request('q');
      const { replyAddress } = await asked.next();
      assert.deepEqual(await gists(other, send(replyAddress, 'forged')), ['access_denied']);
      const twice = [send(replyAddress, 'true'), send(replyAddress, 'again')];
      assert.deepEqual(await gists(asked, ...twice), ['access_denied']);
      assert.equal((await answer).body, 'true');
    });

    test('fails a request at once when its client leaves, and when its time is up', async (t) => {
      const { bus, open } = await bridgeFor(t, kind, { ...OPEN, maxHandlersPerSocket: 1 });
      const wire = await open();
      await wire.exchange(register('q'));
      const lost = assert.rejects(bus.request('q'), { code: 'RECEIVER_LOST' });
      await assert.rejects(bus.request('q'), { code: 'QUEUE_FULL' });
      wire.drop();
      await lost;
      const hasty = await bridgeFor(t, kind, { ...OPEN, replyTimeout: 20 });
      await (await hasty.open()).exchange(register('q'));
      await assert.rejects(hasty.bus.request('q', 1, { timeout: 0 }), { type: 'TIMEOUT' });
    });

    test('gives sends to clients in turn, and a publish to all, as JSON', async (t) => {
      const { bus, open } = await bridgeFor(t, kind, OPEN);
      const wires = [await open(), await open()];
      for (const wire of wires) await wire.exchange(register('a'));
      for (const n of [1, 2, 3, 4]) await bus.send('a', n);
      const bytes = Buffer.from([251, 255]);
      await bus.publish('a', [new Date(0), 2n ** 70n, bytes, new Set([1]), new Map([['k', 1n]])]);
      const json = ['1970-01-01T00:00:00.000Z', '1180591620717411303424', '-_8', [1], { k: '1' }];
      assert.deepEqual(await gists(wires[0]), [1, 3, json]);
      assert.deepEqual(await gists(wires[1]), [2, 4, json]);
    });

    test('shows a client only the failure texts that were meant for it', async (t) => {
      const { bus, open } = await bridgeFor(t, kind, OPEN);
      const throwing = (error) => () => Promise.reject(error);
      bus.consumer('fail', (message) => message.fail(7, 'Sold out'));
      bus.consumer('http', throwing(new HttpError(404, 'No such book', { fields: { id: 'bad' } })));
      bus.consumer('bug', throwing(new Error('password=secret')));
      bus.consumer('nested', () => bus.request('bug'));
      bus.consumer('odd', () => ({ secret() {} }));
      bus.consumer(address('typed', { request: z.number() }), () => 1);
      const wire = await open();
      const failure = async (name) => {
        wire.send(ask(name, 'text'));
        return wire.next();
      };
      assert.equal((await failure('fail')).message, 'Sold out');
      const { failureCode, message, fields } = await failure('http');
      assert.deepEqual([failureCode, message, fields], [404, 'No such book', { id: 'bad' }]);
      for (const name of ['bug', 'nested', 'odd']) {
        const frame = await failure(name);
        assert.equal(frame.type, 'err');
        assert.doesNotMatch(JSON.stringify(frame), /secret|\.js/);
      }
      assert.equal((await failure('typed')).code, 'INVALID_BODY');
    });

    test('answers bad frames with errors, and goes on', async (t) => {
      const { kit, bus, open } = await bridgeFor(t, kind, OPEN);
      bus.consumer('echo', ({ body, headers }) => ({ body, headers }));
      const wire = await open();
      const deep = `${'['.repeat(50_000)}${']'.repeat(50_000)}`;
      const bad = [
        ['', 'invalid_json'],
        ['null', 'invalid_json'],
        [{ type: 1 }, 'missing_type'],
        [send({}), 'missing_address'],
        [send('a', 1, { headers: 'text' }), 'invalid_headers'],
        [`{"type":"send","address":"a","headers":{"x":${deep}}}`, 'invalid_headers'],
        [`{"type":"send","address":"a","body":${deep}}`, 'invalid_body'],
        [send('a', 1, { replyAddress: 5 }), 'invalid_reply_address'],
        [send('a'.repeat(201)), 'max_address_length_reached'],
        [{ type: 'login', token: 'any' }, 'auth_error'],
      ];
      for (const [frame, word] of bad) assert.deepEqual(await gists(wire, frame), [word]);
      const field = fc.oneof(fc.jsonValue(), fc.constant('a'));
      const type = fc.constantFrom('send', 'publish', 'register', 'unregister', '__proto__');
      const frames = fc.record({ type, address: field, headers: field, body: field });
      await wire.exchange(...fc.sample(frames, { seed: 5, numRuns: 300 }));
      const body = '{"__proto__":{"x":1}}';
      const headers = '{"__proto__":"p","n":1,"none":null,"list":["a","b"]}';
      wire.send(
        `\ufeff{"type":"send","address":"echo","replyAddress":"r","body":${body},"headers":${headers}}`,
      );
      const echoed = await wire.next();
      const expected = `{"body":${body},"headers":{"__proto__":"p","n":"1","list":"a, b"}}`;
      assert.equal(JSON.stringify(echoed.body), expected);
      assert.deepEqual(
        kit.logs.filter(({ level }) => level === 'error'),
        [],
      );
    });

    test('tells its hook of every event, and leaves no consumer after a drop', async (t) => {
      const events = new Inbox();
      const hook = ({ type }) => events.push(type);
      const { bus, open } = await bridgeFor(t, kind, { ...OPEN, hook });
      const wire = await open();
      const publish = { type: 'publish', address: 'a', body: 1 };
      await wire.exchange({ type: 'ping' }, register('a'), register('a'), send('b'));
      wire.send(publish);
      await wire.next();
      wire.drop();
      await eventually(() => events.items.includes('SOCKET_CLOSED'));
      await hasNoConsumer(bus, 'a');
      assert.deepEqual(events.items, [
        ...['SOCKET_CREATED', 'SOCKET_PING', 'REGISTER', 'REGISTERED', 'REGISTER', 'SEND'],
        ...['PUBLISH', 'RECEIVE', 'UNREGISTER', 'SOCKET_CLOSED'],
      ]);
    });

    test('keeps the order of frames that a hook delays, changes or refuses', async (t) => {
      const hook = (event) => {
        const n = event.frame?.body;
        if (typeof n !== 'number') return undefined;
        if (n === 3) throw new Error('The hook broke');
        if (event.type === 'RECEIVE') event.frame = { ...event.frame, body: `#${n}` };
        else event.frame.body = n * 10;
        return n % 20 === 0 || n === 1 ? sleep(20, n !== 40) : n !== 5;
      };
      const { kit, open } = await bridgeFor(t, kind, { ...OPEN, hook });
      const wire = await open();
      wire.send(register('a'), ...[1, 2, 3, 4, 5, 6, 7].map((n) => send('a', n)));
      const got = [];
      while (got.at(-1) !== '#70') got.push(gist(await wire.next()));
      assert.deepEqual(
        got.filter((text) => text[0] === '#'),
        ['#10', '#20', '#60', '#70'],
      );
      assert.equal(got.length, 6);
      await kit.logged(/The hook broke/);
    });

    test('gives each client its own copy of a frame that the hook changes', async (t) => {
      let count = 0;
      const hook = ({ type, frame }) => void (type === 'RECEIVE' && frame.body.push(++count));
      const { bus, open } = await bridgeFor(t, kind, { ...OPEN, hook });
      const wires = [await open(), await open()];
      for (const wire of wires) await wire.exchange(register('a'));
      await bus.publish('a', []);
      assert.deepEqual([await gists(wires[0]), await gists(wires[1])], [[[1]], [[2]]]);
    });

    test('handles no frame of a socket that the hook refuses later', async (t) => {
      const seen = [];
      const hook = ({ type }) => seen.push(type) && sleep(20, false);
      const wire = await (await bridgeFor(t, kind, { ...OPEN, hook })).open();
      wire.send(send('a'));
      await wire.closed;
      await eventually(() => seen.includes('SOCKET_CLOSED'));
      assert.deepEqual(seen, ['SOCKET_CREATED', 'SOCKET_CLOSED']);
    });

    test('names the sender, whatever the frame claims', async (t) => {
      const inbound = [{ address: 'who' }, { address: 'admin', requiredAuthority: 'admin' }];
      const { bus, open } = await bridgeFor(t, kind, { inbound, outbound: [{}], verifyToken });
      bus.consumer('who', ({ user }) => user?.id ?? 'nobody');
      const wire = await open();
      const who = async () => {
        wire.send(ask('who', { user: 'eve' }, { user: { id: 'eve' }, headers: { user: 'eve' } }));
        return (await wire.next()).body;
      };
      assert.equal(await who(), 'nobody');
      wire.send(login({ id: 'ann' }));
      await wire.next();
      assert.deepEqual(await gists(wire, send('admin')), ['access_denied']);
      const bad = [{ type: 'login', token: 'junk' }, login({ id: 'old', expiresAt: 1 })];
      assert.deepEqual(await gists(wire, ...bad), ['auth_error', 'auth_error']);
      assert.equal(await who(), 'ann');
      await wire.exchange(register('q'));
      const reply = bus.request('q');
      wire.send(send((await wire.next()).replyAddress));
      assert.equal((await reply).user.id, 'ann');
    });

    test('ends the subscriptions that needed a login with it', async (t) => {
      const revoke = new AbortController();
      const { bus, open } = await bridgeFor(t, kind, {
        outbound: [{ address: 'open' }, { address: 'staff', requiredAuthority: 'staff' }],
        verifyToken: (token) => {
          const user = verifyToken(token);
          if (user.id === 'revoked') return Object.assign(user, { signal: revoke.signal });
          if (user.id !== 'brief') return user;
          return createUser({ ...JSON.parse(token), expiresAt: Date.now() + 2000 });
        },
      });
      const endings = {
        brief: () => {},
        revoked: () => revoke.abort(),
        byId: () => bus.publish('__verticle.login.ended', { id: 'byId' }),
        bySession: () => bus.publish('__verticle.login.ended', { sid: 'bySession' }),
        out: (wire) => wire.send({ type: 'login', token: null }),
        replaced: (wire) => wire.send(login({ id: 'other', authorities: ['staff'] })),
        demoted: (wire) => wire.send(login({ id: 'demoted' })),
      };
      for (const [id, end] of Object.entries(endings)) {
        const wire = await open();
        const identity = { id, claims: { sid: id }, authorities: ['staff'] };
        wire.send(register('open'), login(identity), register('staff'));
        assert.equal((await wire.next()).type, 'ack');
        assert.deepEqual(await wire.exchange(), []);
        await end(wire);
        const notice = await wire.next();
        assert.deepEqual([gist(notice), notice.unregistered], ['login_ended', ['staff']]);
        if (['out', 'replaced', 'demoted'].includes(id)) await wire.next();
        await hasNoConsumer(bus, 'staff');
        await bus.publish('open', id);
        assert.deepEqual(await gists(wire), [id]);
      }
    });

    test('closes a client that stops reading, and it alone', async (t) => {
      const error = deferred();
      const hook = (event) => void (event.error && error.resolve(event.error));
      const { bus, open } = await bridgeFor(t, kind, { ...OPEN, hook, maxBufferedBytes: 500_000 });
      const [stalled, reading] = [await open(), await open()];
      for (const wire of [stalled, reading]) await wire.exchange(register('a'));
      stalled.raw.pause();
      let code;
      error.promise.then((cause) => ({ code } = cause));
      while (!code) {
        await bus.publish('a', 'x'.repeat(200_000));
        assert.equal((await reading.next()).body.length, 200_000);
      }
      assert.equal(code, 'CLIENT_TOO_SLOW');
      assert.deepEqual(await reading.exchange(), []);
    });

    test('closes a client whose frame is too large', async (t) => {
      const events = new Inbox();
      const options = { ...OPEN, maxFrameBytes: 100, hook: events.push };
      const wire = await (await bridgeFor(t, kind, options)).open();
      wire.send(send('a', 'x'.repeat(100)));
      if (kind === 'tcp') assert.equal(gist(await wire.next()), 'frame_too_large');
      else assert.equal((await wire.closed)[0], 1009);
      assert.equal((await events.next(({ error }) => error)).error.code, 'FRAME_TOO_LARGE');
    });

    test('loses nothing when a client outruns a consumer', async (t) => {
      const { bus, open } = await bridgeFor(t, kind, OPEN);
      const got = [];
      const consumer = bus.consumer('slow', ({ body }) => void got.push(body), { maxQueued: 4 });
      consumer.pause();
      const wire = await open();
      const numbers = Array.from({ length: 15_000 }, (_, n) => n);
      wire.send(...numbers.map((n) => send('slow', n)));
      await eventually(() => consumer.queued === 4);
      consumer.resume();
      await eventually(() => got.length === numbers.length);
      assert.deepEqual(got, numbers);
    });

    test('answers running requests before it stops', async (t) => {
      const { kit, app, open } = await bridgeFor(t, kind, OPEN);
      const slow = await kit.stub('slow', () => sleep(100, 'done'));
      const wire = await open();
      wire.send(ask('slow'));
      await slow.next();
      await app.undeploy();
      assert.equal((await wire.next()).body, 'done');
      const closed = await wire.closed;
      if (kind === 'sockjs') assert.equal(closed[0], 1001);
    });
  });
}

test('a rule that would be wider than meant is refused', async (t) => {
  const { ctx } = await runtimeFor(t);
  const broken = [
    [{ adress: 'a' }, /inbound\[0\] has the unknown field "adress"/],
    [{ address: undefined }, /inbound\[0\]\.address cannot be undefined/],
    [{ requiredAuthority: '' }, /requiredAuthority cannot be ""/],
    [{ addressRegex: 'a)|(b' }, /addressRegex is broken/],
    ['news', /must be a rule/],
    [/news/, /must be a rule/],
    [Promise.resolve({ address: 'a' }), /must be a rule/],
    [{ address: 'a', match: { owner: /^ann/ } }, /match cannot be/],
    [{ address: 'a', requireLogin: true }, /nearest is "requiresLogin"/],
  ];
  for (const [rule, message] of broken) {
    assert.throws(() => sockjsBridge(ctx, { inbound: [rule] }), { message });
  }
});
