// One provider, and the same user, on every way in.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect } from 'node:net';
import { test } from 'node:test';
import mqtt from 'mqtt';
import { bearerAuth, browserLogin, discover, mqttAuth, onLoginEnd, requires } from 'verticle/auth';
import { serveTcpBridge, sockjsBridge } from 'verticle/bridge';
import { connectBus } from 'verticle/client';
import { serveHttp, websocket } from 'verticle/http';
import { serveMqttBroker } from 'verticle/mqtt';
import { Router } from 'verticle/web';
import WebSocket from 'ws';
import { bearer, kitFor, now, standIn } from './support/stand-in.js';

test('a token on every way in', async (t) => {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const ports = {};
  await kit.deploy(new URL('./support/consumer.js', import.meta.url));
  const app = await kit.deploy(async (ctx) => {
    const provider = await discover(ctx, { issuer: idp.issuer, clientId: 'api', clockSkew: 0 });
    const auth = bearerAuth(provider);
    const rules = {
      verifyToken: provider.verify,
      inbound: [{ address: 'report', requiredAuthority: 'finance:year-report' }],
    };
    const live = websocket(ctx, { protocols: ['bearer'] }, (socket, { user }) => {
      socket.onClose(onLoginEnd(ctx, user, () => socket.close(4401, 'The login has ended')));
      socket.send(user.id);
    });
    const router = new Router()
      .get('/me', auth, (req) => req.user.id)
      .get(
        '/report',
        auth,
        async (req) => (await ctx.bus.request('report', body, { user: req.user })).body,
      )
      .get('/live', auth, requires('finance:year-report'), live)
      .use('/private', browserLogin(ctx, provider, { prefix: '/private' }))
      .mount('/eventbus', sockjsBridge(ctx, rules));
    await serveHttp(ctx, {}, router);
    ports.tcp = (await serveTcpBridge(ctx, { ...rules, port: 0 })).port;
    ports.mqtt = (await serveMqttBroker(ctx, { authenticate: mqttAuth(ctx, provider) })).port;
  });
  const body = { url: `${app.url}/me` };
  const finance = { resource_access: { finance: { roles: ['year-report'] } }, sid: 's1' };
  const [strong, weak] = [await idp.sign(finance), await idp.sign()];

  await t.test('a route, the bus to another thread, and on to another service', async () => {
    assert.equal(await (await app.fetch('/report', bearer(strong))).text(), 'u1');
    assert.equal((await app.fetch('/report', bearer(weak))).status, 403);
  });

  await t.test('the SockJS bridge', async (t) => {
    const [allowed, denied] = [strong, weak].map((token) =>
      connectBus(`${app.url}/eventbus`, { token: () => token }),
    );
    t.after(() => Promise.all([allowed.close(), denied.close()]));
    assert.equal((await allowed.request('report', body)).body, 'u1');
    await assert.rejects(denied.request('report', body), { code: 'ACCESS_DENIED' });
  });

  await t.test('the TCP bridge', async (t) => {
    const ask = async (token) => {
      const socket = connect(ports.tcp, '127.0.0.1');
      t.after(() => socket.destroy());
      for (const frame of [
        { type: 'login', token },
        { type: 'send', address: 'report', replyAddress: 'r', body },
      ]) {
        const bytes = Buffer.from(`....${JSON.stringify(frame)}`);
        bytes.writeUInt32BE(bytes.length - 4);
        socket.write(bytes);
      }
      let heard = '';
      for await (const bytes of socket) {
        heard += bytes;
        const verdict = /"body":"u1"|access_denied/.exec(heard);
        if (verdict) return verdict[0];
      }
    };
    assert.deepEqual([await ask(strong), await ask(weak)], ['"body":"u1"', 'access_denied']);
  });

  await t.test('MQTT', async () => {
    const open = (password) =>
      mqtt.connectAsync(`mqtt://127.0.0.1:${ports.mqtt}`, {
        username: 'token',
        password,
        protocolVersion: 5,
        reconnectPeriod: 0,
      });
    await (await open(weak)).endAsync();
    await assert.rejects(open('bad'), { code: 0x86 });
  });

  await t.test('a WebSocket, until its token expires or its user logs out', async () => {
    const open = (token) => new WebSocket(`ws://127.0.0.1:${app.port}/live`, ['bearer', token]);
    await assert.rejects(once(open(weak), 'open'), /403/);
    const socket = open(strong);
    const closed = once(socket, 'close');
    assert.equal(String(await once(socket, 'message').then(([text]) => text)), 'u1');
    assert.equal(
      (await once(open(await idp.sign({ ...finance, exp: now() + 4 })), 'close'))[0],
      4401,
    );
    assert.equal(socket.readyState, WebSocket.OPEN);
    const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
    const form = new URLSearchParams({ logout_token: await idp.sign({ events, sid: 's1' }) });
    await app.fetch('/private/backchannel-logout', { method: 'POST', body: form });
    assert.equal((await closed)[0], 4401);
  });
});
