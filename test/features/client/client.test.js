import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import SockJS from 'sockjs-client';
import { createUser, HttpError } from 'verticle';
import { sockjsBridge } from 'verticle/bridge';
import { address, connectBus, ReplyError } from 'verticle/client';
import { serveHttp } from 'verticle/http';
import { createTestKit } from 'verticle/testing';
import { createSessions, Router } from 'verticle/web';
import { deferred, eventually } from '../../support/runtime.js';
import { Inbox, webWire } from '../../support/wires.js';
import { bridgeFor, register, verifyToken } from '../bridge/support.js';

const OPEN = { inbound: [{}], outbound: [{}] };
const STAFF = { inbound: [{ requiresLogin: true }], outbound: [{ requiresLogin: true }] };

class Polling extends SockJS {
  constructor(url) {
    super(url, null, { transports: ['xhr-polling'], timeout: 60_000 });
  }
}

function clientFor(t, url, options) {
  const client = connectBus(url, { reconnectDelay: 10, ...options });
  const [states, errors] = [new Inbox(), new Inbox()];
  client.onState(states.push);
  client.onError(errors.push);
  t.after(() => client.close());
  return { client, states, errors };
}

for (const [name, base] of Object.entries({
  WebSocket: {},
  'SockJS polling': { SockJS: Polling },
})) {
  describe(`over ${name}`, () => {
    test('a message or reply that is too large fails alone', async (t) => {
      const { bus, url } = await bridgeFor(t, 'sockjs', { ...OPEN, maxFrameBytes: 2000 });
      bus.consumer('echo', ({ body }) => body);
      const { client, states, errors } = clientFor(t, url, base);
      const [large, fitting] = ['é'.repeat(1000), 'é'.repeat(800)];
      const tooLarge = { code: 'BODY_TOO_LARGE', message: /maxFrameBytes is 2000/ };
      const refused = [client.request('echo', large), client.send('echo', large)];
      const answered = client.request('echo', fitting);
      await Promise.all(refused.map((call) => assert.rejects(call, tooLarge)));
      assert.equal((await answered).body, fitting);
      await client.consumer('large', () => large).ready;
      await assert.rejects(bus.request('large'), { message: tooLarge.message });
      assert.equal((await errors.next()).code, 'BODY_TOO_LARGE');
      assert.deepEqual(states.items, ['open']);
    });

    test('no request or send fails through reloads', async (t) => {
      const kit = await createTestKit();
      t.after(() => kit.close());
      const { url } = await kit.deploy(new URL('./fixtures/counting.js', import.meta.url));
      const { client } = clientFor(t, `${url}/bus`, base);
      let sent = 0;
      let running = true;
      const lanes = Promise.all(
        [0, 1, 2, 3].map(async () => {
          while (running) {
            sent += 2;
            await Promise.all([client.send('count'), client.request('count')]);
          }
        }),
      );
      lanes.catch(() => {});
      await client.request('count', 0);
      for (const _ of [1, 2]) {
        const moved = deferred();
        const stop = client.onState((state) => state === 'open' && moved.resolve());
        await Promise.all([kit.ctx.reload(), moved.promise]);
        stop();
      }
      running = false;
      await lanes;
      await eventually(async () => (await kit.ctx.shared.counter('count').get()) === sent);
      assert.equal(client.state, 'open');
    });

    test('requests, sends and publishes in order, before the link is up too', async (t) => {
      const { kit, bus, url } = await bridgeFor(t, 'sockjs', OPEN);
      const log = await kit.stub('log');
      bus.consumer('echo', (m) => m.reply([m.body, new Date(0)], { headers: m.headers }));
      const { client } = clientFor(t, url, base);
      assert.equal(client.state, 'connecting');
      void client.send('log', 1);
      void client.publish('log', new Set([2n, Uint8Array.of(255)]));
      const reply = await client.request(address('echo'), 'hi', { headers: { a: 'b' } });
      assert.deepEqual(reply.body, ['hi', '1970-01-01T00:00:00.000Z']);
      assert.deepEqual([reply.address, reply.headers], ['echo', { a: 'b' }]);
      await client.send('log', 'last');
      await client.close();
      assert.deepEqual(
        log.received.map(({ body }) => body),
        [1, ['2', '_w'], 'last'],
      );
      await assert.rejects(client.send('log', 1), { code: 'CLOSED' });
    });

    test('restores its login and consumers, and rejects what was in flight', async (t) => {
      const sockets = [];
      const hook = ({ type, socket }) => void (type === 'SOCKET_CREATED' && sockets.push(socket));
      const { bus, url } = await bridgeFor(t, 'sockjs', { ...STAFF, hook, verifyToken });
      bus.consumer('who', ({ user }) => user.id);
      bus.consumer('cut', () => sockets[0].close(), { autoReply: false });
      let logins = 0;
      const token = async () => JSON.stringify({ id: `ann${++logins}` });
      const { client, states, errors } = clientFor(t, url, { ...base, token });
      await client.consumer('twice', ({ body }) => body * 2).ready;
      await assert.rejects(client.request('cut'), { type: 'ERROR', code: 'DISCONNECTED' });
      assert.equal((await client.request('who')).body, 'ann2');
      assert.equal((await bus.request('twice', 4)).body, 8);
      assert.deepEqual([states.items, errors.items], [['open', 'reconnecting', 'open'], []]);
    });
  });
}

test('requests fail with their cause', async (t) => {
  const { bus, url } = await bridgeFor(t, 'sockjs', { inbound: [{ addressRegex: 'a.*' }] });
  bus.consumer('a.mute', () => {}, { autoReply: false });
  bus.consumer('a.http', () => Promise.reject(new HttpError(400, 'Bad', { fields: { x: 'no' } })));
  const { client, errors } = clientFor(t, url);
  await assert.rejects(client.request('b', 1, { timeout: 0 }), { code: 'ACCESS_DENIED' });
  await assert.rejects(
    client.request('a.none'),
    (e) => e instanceof ReplyError && e.type === 'NO_HANDLERS',
  );
  const failure = { type: 'RECIPIENT_FAILURE', failureCode: 400, fields: { x: 'no' } };
  await assert.rejects(client.request('a.http'), failure);
  await assert.rejects(client.request('a.mute', 1, { timeout: 10 }), { type: 'TIMEOUT' });
  for (const signal of [AbortSignal.abort(), AbortSignal.timeout(10)]) {
    await assert.rejects(client.request('a.mute', 1, { signal }), (e) => e === signal.reason);
  }
  await assert.rejects(client.consumer('b', () => {}).ready, { code: 'ACCESS_DENIED' });
  assert.match((await errors.next()).message, /register b/);
  await client.send('b', 1);
  assert.equal((await errors.next()).code, 'ACCESS_DENIED');
  const pending = assert.rejects(client.request('a.mute'), { code: 'CLOSED' });
  await client.close();
  await pending;
});

test('consumers share an address, hold dialogues, fail and unregister', async (t) => {
  const { bus, url } = await bridgeFor(t, 'sockjs', OPEN);
  const { client, errors } = clientFor(t, url);
  const heard = new Inbox();
  const pair = ['x', 'y'].map((name) => client.consumer('a', () => heard.push(name) ?? name));
  await pair[1].ready;
  await bus.publish('a', 1);
  assert.deepEqual([await heard.next(), await heard.next()], ['x', 'y']);
  assert.deepEqual([(await bus.request('a')).body, (await bus.request('a')).body], ['x', 'y']);
  await pair[0].unregister();
  assert.equal((await bus.request('a')).body, 'y');
  await pair[1].unregister();
  await assert.rejects(bus.request('a'), { type: 'NO_HANDLERS' });

  await client.consumer('talk', async (message) => {
    if (message.body === 'throw') throw new Error('Broken page');
    const answer = await message.request('name?');
    answer.fail(9, `No ${answer.body} here`);
  }).ready;
  const question = await bus.request('talk');
  await assert.rejects(question.request('Ann'), { failureCode: 9, message: 'No Ann here' });
  await assert.rejects(bus.request('talk', 'throw'), { type: 'RECIPIENT_FAILURE' });
  assert.equal((await errors.next()).message, 'Broken page');
});

test('renews its login on the open socket before it expires', async (t) => {
  const logins = new Inbox();
  const { bus, url } = await bridgeFor(t, 'sockjs', {
    ...STAFF,
    verifyToken: (id) => logins.push(id) ?? createUser({ id, expiresAt: Date.now() + 4000 }),
  });
  const { client, states, errors } = clientFor(t, url, { token: () => 'ann' });
  await client.consumer('a', () => 'still here').ready;
  for (let count = 0; count < 4; count++) await logins.next();
  assert.equal((await bus.request('a')).body, 'still here');
  assert.deepEqual([states.items, errors.items], [['open'], []]);
});

test('retries a failed login, and follows signing in and out', async (t) => {
  const { bus, url } = await bridgeFor(t, 'sockjs', { ...STAFF, verifyToken });
  const ann = JSON.stringify({ id: 'ann' });
  const tokens = [() => Promise.reject(new Error('Offline')), () => 'junk'];
  let current = ann;
  const token = () => tokens.shift()?.() ?? current;
  const { client, errors } = clientFor(t, url, { token });
  client.consumer('a', () => 'here');
  const reachable = () => bus.request('a').then(Boolean, () => false);
  await errors.next(({ message }) => message === 'Offline');
  await errors.next(({ code }) => code === 'AUTH_ERROR');
  await eventually(reachable);

  current = null;
  await bus.publish('__verticle.login.ended', { id: 'ann' });
  await errors.next(({ code }) => code === 'LOGIN_ENDED');
  await assert.rejects(client.request('b'), { code: 'NOT_LOGGED_IN' });
  assert.equal(await reachable(), false);
  current = ann;
  await client.login();
  assert.equal(await reachable(), true);
});

test('a login from a session cookie ends with that session alone', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(async (ctx) => {
    const sessions = createSessions(ctx);
    const router = new Router()
      .post('/:action', async (req, res) => {
        await (await sessions.load(req, res))[req.params.action](createUser({ id: 'ann' }));
      })
      .use('/eventbus', sessions.identify)
      .mount('/eventbus', sockjsBridge(ctx, STAFF));
    await serveHttp(ctx, { port: 0 }, router);
  });
  const visit = async (path, cookie = '') => {
    const { headers } = await app.fetch(path, { method: 'POST', headers: { cookie } });
    return headers.get('set-cookie').split(';')[0];
  };
  const [cookies, wires] = [[], []];
  for (const name of ['phone', 'desk']) {
    cookies.push(await visit('/login'));
    wires.push(await webWire(t, `${app.url}/eventbus`, { headers: { cookie: cookies.at(-1) } }));
    assert.deepEqual(await wires.at(-1).exchange(register(name)), []);
  }
  await visit('/end', await visit('/renew', cookies[0]));
  assert.deepEqual((await wires[0].next()).unregistered, ['phone']);
  await kit.bus.publish('desk', 'still in');
  assert.equal((await wires[1].next()).body, 'still in');
});

test('without a token, it reconnects to get the login that its cookies now give', async (t) => {
  let id = 'ann';
  const identify = (req, _res, next) => {
    req.user = createUser({ id });
    return next();
  };
  const { kit, bus, url } = await bridgeFor(t, 'sockjs', STAFF, identify);
  const gate = deferred();
  const who = await kit.stub('who', ({ user }) => gate.promise.then(() => user.id));
  const { client, states } = clientFor(t, url);
  client.consumer('a', () => 'here');
  const running = client.request('who');
  await who.next();
  id = 'bob';
  const switched = client.login();
  gate.resolve();
  await switched;
  assert.deepEqual([(await running).body, (await client.request('who')).body], ['ann', 'bob']);
  states.items.length = 0;
  await bus.publish('__verticle.login.ended', { id });
  await states.next((state) => state === 'open');
  assert.equal((await bus.request('a')).body, 'here');
});

test('drops a link that has fallen silent, and backs off while there is none', async (t) => {
  const { app, url } = await bridgeFor(t, 'sockjs', OPEN);
  const links = [];
  let refused;
  const proxy = createServer((near) => {
    near.on('error', () => {});
    if (refused) return refused.push(performance.now()) && near.destroy();
    const far = connect(app.port, '127.0.0.1').on('error', () => {});
    near.pipe(far).pipe(near);
    return links.push(near, far);
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  t.after(() => proxy.close());
  const options = { pingInterval: 200, maxQueued: 1 };
  const { client, states } = clientFor(t, url.replace(app.port, proxy.address().port), options);
  await states.next();
  refused = [];
  for (const socket of links) socket.unpipe();
  assert.equal(await states.next(), 'reconnecting');
  for (const socket of links) socket.destroy();
  const queued = client.send('a', 1);
  await assert.rejects(client.send('a', 2), { code: 'QUEUE_FULL' });
  await eventually(() => refused.length >= 6);
  assert.ok(refused[5] - refused[4] >= 150);
  refused = undefined;
  await queued;
  await client.close();
});

test('carries on through a reload, and its running request is answered', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(new URL('../bridge/fixtures/bridges.js', import.meta.url));
  const gate = deferred();
  const slow = await kit.stub('in.slow', () => gate.promise);
  const { client, states } = clientFor(t, `${app.url}/eventbus`);
  client.consumer('out.a', () => 'back');
  const running = client.request('in.slow');
  await slow.next();
  await kit.ctx.reload();
  gate.resolve('done');
  assert.equal((await running).body, 'done');
  await states.next((state) => state === 'reconnecting');
  assert.equal(await states.next(), 'open');
  assert.equal((await kit.bus.request('out.a')).body, 'back');
});

test('the file for a script tag is under 5 KB gzipped, and a bridge serves it', async (t) => {
  const script = readFileSync(fileURLToPath(import.meta.resolve('verticle/client.min.js')), 'utf8');
  assert.ok(gzipSync(script).length < 5000);
  const { app } = await bridgeFor(t, 'sockjs', {});
  assert.equal(await (await app.fetch('/eventbus/client.js')).text(), script);
});
