// A login ends on every long connection, and for every reason.
import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import mqtt from 'mqtt';
import { createUser } from 'verticle';
import { bearerAuth, discover, mqttAuth, onLoginEnd } from 'verticle/auth';
import { serveTcpBridge, sockjsBridge } from 'verticle/bridge';
import { serveHttp, websocket } from 'verticle/http';
import { serveMqttBroker } from 'verticle/mqtt';
import { sockjs } from 'verticle/sockjs';
import { Router } from 'verticle/web';
import WebSocket from 'ws';
import { deferred, eventually } from '../../support/runtime.js';
import { bearer, kitFor, newKey, now, standIn } from './support/stand-in.js';

const DAY = 86_400_000;

test('the end of a login', async (t) => {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const { ctx } = kit;
  const active = new Set();
  const issue = () => [...active.add(randomUUID())].at(-1);
  const questions = (token) =>
    idp.callsTo('/introspect').filter(({ form }) => form.token === token);
  const askedAgain = (token, times = 2) => {
    const before = questions(token).length;
    return eventually(() => questions(token).length >= before + times);
  };
  idp.routes['/introspect'] = ({ form }) =>
    active.has(form.token)
      ? { active: true, sub: 'u1', sid: form.token, aud: 'api', exp: now() + 600 }
      : { active: false };
  const client = { issuer: idp.issuer, clientId: 'api', clientSecret: 'secret' };
  const providerWith = (options) => discover(ctx, { ...client, answerTtl: 30, ...options });
  const watch = (user) => {
    const end = deferred();
    end.stop = onLoginEnd(ctx, user, () => {
      end.called = true;
      end.resolve(true);
    });
    return end;
  };

  const provider = await providerWith();
  const closing = { closeOnLoginEnd: true };
  const rules = { verifyToken: provider.verify, inbound: [{ address: 'me', requiresLogin: true }] };
  const heard = [];
  const listen = (socket) => socket.onMessage((message) => heard.push(message));
  const router = new Router()
    .mount('/bridge', sockjsBridge(ctx, rules))
    .mount('/closing-bridge', sockjsBridge(ctx, { ...rules, ...closing }))
    .use('/in', bearerAuth(provider))
    .get('/in/socket', websocket(ctx, closing, listen))
    .get('/in/lasting', websocket(ctx, listen))
    .get('/in/events', (_req, res) => void res.sse(closing))
    .mount(
      '/in/sockjs',
      sockjs(ctx, closing, (socket) => socket.on('data', (message) => heard.push(message))),
    );
  const { port } = await serveHttp(ctx, { port: 0 }, router);
  const open = async (t, path, token) => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`, token && bearer(token));
    t.after(() => socket.terminate());
    await once(socket, 'open');
    return socket;
  };
  const next = async (socket) => JSON.parse((await once(socket, 'message'))[0]);
  ctx.bus.consumer('me', ({ user }) => user.id);

  await t.test('a revoked token leaves a socket of the SockJS bridge with no user', async (t) => {
    const [token, socket] = [issue(), await open(t, '/bridge/websocket')];
    const ask = (frame) => {
      socket.send(JSON.stringify(frame));
      return next(socket);
    };
    const me = { type: 'send', address: 'me', replyAddress: 'r' };
    await ask({ type: 'login', token });
    await askedAgain(token);
    assert.equal((await ask(me)).body, 'u1');
    active.delete(token);
    assert.equal((await next(socket)).body, 'login_ended');
    assert.equal((await ask(me)).body, 'not_logged_in');
  });

  await t.test('the TCP bridge says so, and closes if it is asked to', async (t) => {
    const server = await serveTcpBridge(ctx, { ...rules, ...closing, port: 0 });
    const [token, socket] = [issue(), connect(server.port, '127.0.0.1')];
    t.after(() => socket.destroy());
    const bytes = Buffer.from(`....${JSON.stringify({ type: 'login', token })}`);
    bytes.writeUInt32BE(bytes.length - 4);
    socket.write(bytes);
    let text = '';
    for await (const chunk of socket) {
      text += chunk;
      if (text.includes('ack')) active.delete(token);
    }
    assert.match(text, /login_ended/);
  });

  await t.test('an MQTT client is disconnected, by a revocation or a logout', async () => {
    const broker = await serveMqttBroker(ctx, { port: 0, authenticate: mqttAuth(ctx, provider) });
    const logOut = (sid) => ctx.bus.publish('__verticle.login.ended', { sid });
    for (const end of [(token) => active.delete(token), logOut]) {
      const login = { username: 'u', password: issue(), protocolVersion: 5, reconnectPeriod: 0 };
      const device = await mqtt.connectAsync(`mqtt://127.0.0.1:${broker.port}`, login);
      const told = once(device, 'disconnect');
      await end(login.password);
      assert.equal((await told)[0].reasonCode, 0xa0);
      await device.endAsync(true);
    }
  });

  await t.test('closeOnLoginEnd closes sockets and streams, and only those', async (t) => {
    const token = issue();
    const paths = [
      '/in/lasting',
      '/in/socket',
      '/in/sockjs/websocket',
      '/closing-bridge/websocket',
    ];
    const [lasting, ...sockets] = await Promise.all(paths.map((path) => open(t, path, token)));
    sockets[2].send(JSON.stringify({ type: 'login', token }));
    await next(sockets[2]);
    const events = await fetch(`http://127.0.0.1:${port}/in/events`, bearer(token));
    const closes = sockets.map(async (socket) => (await once(socket, 'close'))[0]);
    // These two do not see the close, and go on sending.
    for (const socket of sockets.slice(0, 2)) socket.pause();
    active.delete(token);
    await events.text();
    for (const socket of sockets.slice(0, 2)) socket.send('late', () => socket.resume());
    assert.deepEqual(await Promise.all(closes), [4401, 4401, 4401]);
    lasting.send('still here');
    await eventually(() => heard.length > 0);
    assert.deepEqual(heard, ['still here']);
  });

  await t.test(
    'many connections with one token ask as one, and none asks once closed',
    async () => {
      const uncached = await providerWith({ maxCachedTokens: 0 });
      const [token, closed] = [issue(), issue()];
      const left = watch(await uncached.verify(closed));
      left.stop();
      const users = [await uncached.verify(token), await uncached.verify(token)];
      const ends = Array.from({ length: 200 }, (_, index) => watch(users[index % 2]));
      const before = questions(token).length;
      active.clear();
      await Promise.all(ends.map(({ promise }) => promise));
      assert.equal(questions(token).length, before + 1);
      assert.deepEqual([questions(closed).length, left.called], [1, undefined]);
    },
  );

  await t.test('a login outlasts an outage of the provider, up to maxOutage', async (t) => {
    const [token, other] = [issue(), issue()];
    const users = [
      await provider.verify(token),
      await (await providerWith({ maxOutage: 60 })).verify(other),
    ];
    idp.down = true;
    t.after(() => Object.assign(idp, { down: false }));
    const [patient, strict] = users.map(watch);
    await strict.promise;
    await askedAgain(token);
    idp.down = false;
    await askedAgain(token);
    assert.equal(patient.called, undefined);
    active.delete(token);
    await patient.promise;
  });

  await t.test('a token that is revoked here ends its logins at once', async () => {
    idp.routes['/revoke'] = ({ form }) => ({ done: active.delete(form.token) });
    const slow = await providerWith({ answerTtl: DAY, revocationUrl: `${idp.url}/revoke` });
    const accessToken = issue();
    const end = watch(await slow.verify(accessToken));
    await slow.restore({ accessToken, scopes: [] }).revoke();
    assert.equal(await end.promise, true);
  });

  await t.test('a removed key ends the logins that it signed', async () => {
    idp.keys.push(newKey());
    const local = await providerWith({ keyRefreshPeriod: 50 });
    const tokens = await Promise.all(idp.keys.map((key) => idp.sign({}, { key })));
    const [removed, kept] = (await Promise.all(tokens.map(local.verify))).map(watch);
    idp.keys.shift();
    await removed.promise;
    await local.verify(tokens[1]);
    assert.deepEqual([kept.called, questions(tokens[1])], [undefined, []]);
  });
});

test('a login that outlasts the longest timer ends on its day', async (t) => {
  const { ctx } = await kitFor(t);
  const listener = t.mock.fn();
  t.mock.timers.enable({ apis: ['setTimeout', 'Date'] });
  onLoginEnd(ctx, createUser({ id: 'u1', expiresAt: Date.now() + 60 * DAY }), listener);
  const calls = [25 * DAY, 25 * DAY, 10 * DAY - 1, 1].map((ms) => {
    t.mock.timers.tick(ms);
    return listener.mock.callCount();
  });
  t.mock.timers.reset();
  assert.deepEqual(calls, [0, 0, 0, 1]);
});
