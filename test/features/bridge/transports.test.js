import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { test } from 'node:test';
import { setTimeout as sleep, setImmediate as turn } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import SockJS from 'sockjs-client';
import { createUser } from 'verticle';
import { certificates } from '../../support/certificates.js';
import { deferred, eventually } from '../../support/runtime.js';
import { Inbox, tcpFrame, tcpWire } from '../../support/wires.js';
import { ask, bridgeFor, gist, register, send } from './support.js';

const OPEN = { inbound: [{}], outbound: [{}] };

test('a plain WebSocket takes text or bytes, and is answered in binary', async (t) => {
  const wire = await (await bridgeFor(t, 'sockjs', {})).open();
  wire.raw.send(Buffer.from(JSON.stringify(send('a'))));
  assert.equal(gist(await wire.next()), 'access_denied');
  assert.equal(wire.raw.lastWasBinary, true);
});

test('the user comes from middleware, but not for a page of a foreign origin', async (t) => {
  const logIn = (req, _res, next) => {
    req.user = createUser({ id: 'ann' });
    return next();
  };
  const options = { ...OPEN, origins: ['https://app.example', '*'] };
  const { bus, app, open } = await bridgeFor(t, 'sockjs', options, logIn);
  bus.consumer('who', ({ user }) => user?.id ?? 'nobody');
  const users = [];
  for (const origin of [undefined, app.url, 'https://app.example', 'https://other.example']) {
    const wire = await open({ origin });
    wire.send(ask('who'));
    users.push((await wire.next()).body);
  }
  assert.deepEqual(users, ['ann', 'ann', 'ann', 'nobody']);
});

test('a silent client is closed with 1001, unless the hook says no', async (t) => {
  let spared = 0;
  const hook = ({ type }) => type !== 'SOCKET_IDLE' || spared++ > 0;
  const { open } = await bridgeFor(t, 'sockjs', { pingTimeout: 60, hook });
  const wire = await open({ autoPong: false });
  assert.equal(gist(await wire.next()), 'rejected');
  assert.equal((await wire.closed)[0], 1001);
});

test('a client that never pings stays while it answers the transport', async (t) => {
  const events = [];
  const hook = ({ type }) => void events.push(type);
  const { url } = await bridgeFor(t, 'sockjs', { pingTimeout: 1600, hook });
  const sockets = ['websocket', 'xhr-streaming', 'xhr-polling'].map(
    (name) => new SockJS(url, null, { transports: [name] }),
  );
  t.after(() => sockets.map((socket) => socket.close()));
  await Promise.all(
    sockets.slice(1).map(async (socket) => {
      const beats = new Inbox();
      socket.addEventListener('heartbeat', beats.push);
      for (let count = 0; count < 3; count++) await beats.next();
    }),
  );
  assert.deepEqual(events, Array(3).fill('SOCKET_CREATED'));
});

test('a publish is encoded once, however many clients get it', async (t) => {
  const { bus, open } = await bridgeFor(t, 'sockjs', OPEN);
  const wires = await Promise.all(Array.from({ length: 20 }, () => open()));
  await Promise.all(wires.map((wire) => wire.exchange(register('a'))));
  const { mock } = t.mock.method(JSON, 'stringify');
  await bus.publish('a', 'x'.repeat(70_000));
  for (const wire of wires) assert.equal((await wire.next()).body.length, 70_000);
  assert.equal(mock.calls.filter(({ arguments: [value] }) => value?.type === 'rec').length, 1);
});

for (const name of ['vertx3-eventbus-client', '@vertx/eventbus-bridge-client.js']) {
  test(`${name} works unchanged`, async (t) => {
    const EventBus = createRequire(import.meta.url)(name);
    const { bus, url } = await bridgeFor(t, 'sockjs', {
      inbound: [{ addressRegex: 'in\\..*' }],
      outbound: [{ address: 'out' }],
    });
    bus.consumer('in.talk', async (message) => {
      const answer = await message.request(`${message.body} ${message.headers.mood}`);
      answer.fail(3, `not ${answer.body}`);
    });
    bus.consumer('in.news', ({ body }) => bus.publish('out', body));
    const client = new EventBus(url);
    t.after(() => client.close());
    await new Promise((resolve) => Object.assign(client, { onopen: resolve }));
    const inbox = new Inbox();
    const callback = (error, message) => inbox.push(error ?? message);
    client.onerror = inbox.push;

    client.send('in.talk', 'hello', { mood: 'glad' }, callback);
    const reply = await inbox.next();
    assert.equal(reply.body, 'hello glad');
    reply.reply('today', callback);
    const failure = { failureCode: 3, failureType: 'RECIPIENT_FAILURE', message: 'not today' };
    assert.deepEqual(await inbox.next(), failure);

    client.registerHandler('out', callback);
    client.publish('in.news', { n: 1 });
    assert.deepEqual((await inbox.next()).body, { n: 1 });
    const answer = bus.request('out', 'and you?');
    (await inbox.next()).reply('fine');
    assert.equal((await answer).body, 'fine');

    client.unregisterHandler('out', callback);
    client.send('secret', 1);
    assert.equal((await inbox.next()).body, 'access_denied');
    await assert.rejects(bus.request('out'), { type: 'NO_HANDLERS' });
  });
}

test('TCP frames may arrive in any pieces, and be followed by a half close', async (t) => {
  const { bus, open } = await bridgeFor(t, 'tcp', OPEN);
  bus.consumer('echo', ({ body }) => sleep(20, body));
  const wire = await open();
  wire.raw.setNoDelay(true);
  for (const byte of tcpFrame(ask('echo', 'ü😀'))) await turn(wire.raw.write(Buffer.of(byte)));
  const large = 'x'.repeat(500_000);
  wire.raw.end(Buffer.concat([tcpFrame(ask('echo', large)), Buffer.of(0, 0)]));
  assert.deepEqual([(await wire.next()).body, (await wire.next()).body], ['ü😀', large]);
  await wire.closed;
});

test('a TCP client that has shut its side is asked nothing more', async (t) => {
  const { bus, open } = await bridgeFor(t, 'tcp', OPEN);
  const wire = await open();
  await wire.exchange(register('q'));
  bus.consumer('relay', () => bus.request('q').catch((error) => error.code));
  wire.send(ask('relay'));
  await wire.next();
  wire.raw.end();
  assert.equal((await wire.next()).body, 'RECEIVER_LOST');
  await assert.rejects(bus.request('q'), { type: 'NO_HANDLERS' });
});

test('TCP headers set the timeout, and are not passed on', async (t) => {
  const { kit, open } = await bridgeFor(t, 'tcp', OPEN);
  const silent = await kit.stub('silent', () => kit.bus.request('hold'));
  const hold = deferred();
  await kit.stub('hold', () => hold.promise);
  const wire = await open();
  wire.send(
    ask('silent', 1, { headers: { timeout: 20, localOnly: true, codecName: 'c', x: 'y' } }),
  );
  assert.deepEqual((await silent.next()).headers, { x: 'y' });
  assert.equal((await wire.next()).failureType, 'TIMEOUT');
  hold.resolve();
});

test('the TCP bridge takes TLS, and a user from the certificate', async (t) => {
  const { ca, server, client } = certificates();
  const { bus, app } = await bridgeFor(t, 'tcp', {
    inbound: [{ address: 'who', requiresLogin: true }],
    tls: { key: server.key, cert: server.cert, ca, clientAuth: 'optional' },
    authenticate: async ({ clientCertificate }) =>
      clientCertificate && createUser({ id: clientCertificate.subject.CN }),
  });
  const who = deferred();
  bus.consumer('who', ({ user }) => who.resolve(user.id));
  const dial = (identity) =>
    tcpWire(t, connectTls({ port: app.port, host: '127.0.0.1', ca, ...identity }));
  const stranger = dial();
  stranger.send(send('who'));
  await stranger.closed;
  const known = dial({ key: client.key, cert: client.cert });
  assert.deepEqual(await known.exchange(send('who')), []);
  assert.equal(await who.promise, known.raw.getCertificate().subject.CN);
});

test('the TCP bridge limits its connections', async (t) => {
  const { open } = await bridgeFor(t, 'tcp', { maxConnections: 1 });
  const first = await open();
  await first.exchange();
  await (await open()).closed;
  await once(first.raw.end(), 'close');
  await eventually(async () => {
    const next = await open();
    return Promise.race([next.exchange(), next.closed.then(() => false)]);
  });
});
