import assert from 'node:assert/strict';
import { once } from 'node:events';
import { connect as connectHttp2 } from 'node:http2';
import { Readable } from 'node:stream';
import { test } from 'node:test';
import { createUser } from 'verticle';
import { serveHttp } from 'verticle/http';
import { sockjs } from 'verticle/sockjs';
import { createTestKit } from 'verticle/testing';
import { Router } from 'verticle/web';
import { eventually } from '../../support/runtime.js';
import { Inbox, openWebSocket } from '../../support/wires.js';
import { begin, poll, post, sessionUrl } from './support.js';

async function appFor(t, options = {}, handler = () => {}, engine = undefined) {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const sockets = new Inbox();
  let server;
  const app = await kit.deploy(async (ctx) => {
    const accept = (socket) => sockets.push(socket) ?? handler(socket);
    const router = new Router()
      .use((req, _res, next) => {
        if (req.header('x-user')) req.user = createUser({ id: req.header('x-user') });
        return next();
      })
      .mount('/s', sockjs(ctx, options, accept));
    server = await serveHttp(ctx, { port: 0, engine }, router);
  });
  return { kit, app, server, sockets, url: `${app.url}/s` };
}

const closed = (socket) => socket.closed || new Promise((resolve) => socket.once('close', resolve));

test('a socket has the headers and user of its request, and stays theirs', async (t) => {
  const { url, sockets } = await appFor(t);
  const session = sessionUrl(url);
  await poll(session, { 'x-user': 'ann', 'x-mood': 'glad' });
  const socket = await sockets.next();
  const { user, headers, transport, remoteAddress } = socket;
  const expected = ['ann', 'glad', 'xhr-polling', '127.0.0.1'];
  assert.deepEqual([user.id, headers['x-mood'], transport, remoteAddress], expected);
  const bytes = Buffer.from('é');
  socket.write(Buffer.of(0x61, bytes[0]));
  socket.write(bytes.subarray(1));
  assert.match(await poll(session, { 'x-user': 'eve' }), /^c\[1008/);
  assert.equal((await post(session, ['a'])).status, 404);
  assert.equal(await poll(session, { 'x-user': 'ann' }), 'a["a","é"]\n');
});

test('sends heartbeats, and ends sessions whose client has gone', async (t) => {
  const { url, sockets } = await appFor(t, { heartbeatInterval: 50, sessionTimeout: 2500 });
  const session = sessionUrl(url);
  assert.deepEqual([await poll(session), await poll(session)], ['o\n', 'h\n']);
  await closed(await sockets.next());
  await eventually(async () => (await poll(session)) === 'o\n');
  const ws = await openWebSocket(t, `${sessionUrl(url)}/websocket`, { autoPong: false });
  assert.equal((await ws.closed)[0], 1006);
  assert.deepEqual(ws.inbox.items, ['o', 'h']);
});

test('a writer waits for a slow client, and nothing is lost', async (t) => {
  const { url, sockets } = await appFor(t, { maxBufferedBytes: 200_000 });
  const ws = await openWebSocket(t, `${url}/websocket`);
  ws.pause();
  const socket = await sockets.next();
  let written = 0;
  const lines = function* () {
    while (written < 400) yield `${written++}`.padEnd(50_000);
  };
  Readable.from(lines()).pipe(socket);
  await eventually(() => socket.writableNeedDrain);
  assert.ok(written < 400);
  ws.resume();
  await ws.closed;
  assert.deepEqual(ws.inbox.items.map(Number), [...Array(400).keys()]);
});

test('a sender waits for an application that does not read', async (t) => {
  const { url, sockets } = await appFor(t);
  const session = sessionUrl(url);
  await poll(session);
  await post(session, Array(20).fill('a'));
  const held = Array.from({ length: 9 }, () => post(session, ['b']));
  assert.equal((await Promise.race(held)).status, 429);
  const socket = await sockets.next();
  assert.equal(socket.readableLength, 20);
  let read = '';
  socket.on('data', (text) => {
    read += text;
  });
  await Promise.all(held);
  assert.equal(read, 'a'.repeat(20) + 'b'.repeat(8));
});

test('a client that reads nothing is closed when writers do not wait', async (t) => {
  const { url, sockets } = await appFor(t, { maxBufferedBytes: 100_000 });
  const session = sessionUrl(url);
  await poll(session);
  const socket = await sockets.next();
  while (!socket.destroyed) socket.write('x'.repeat(10_000));
  assert.equal(socket.errored.code, 'CLIENT_TOO_SLOW');
});

test('limits sessions and frames', async (t) => {
  const { url, sockets } = await appFor(t, { maxSessions: 2, maxFrameBytes: 20 });
  const session = sessionUrl(url);
  await poll(session);
  const ws = await openWebSocket(t, `${url}/websocket`);
  assert.match(await poll(sessionUrl(url)), /TOO_MANY_SESSIONS/);
  await assert.rejects(openWebSocket(t, `${url}/websocket`), /503/);
  assert.equal((await post(session, ['x'.repeat(20)])).status, 413);
  assert.match(await poll(session), /^c\[1009/);
  ws.send('x'.repeat(21));
  for (const socket of sockets.items.splice(0)) {
    await closed(socket);
    assert.equal(socket.errored.code, 'FRAME_TOO_LARGE');
  }
  assert.equal(await poll(sessionUrl(url)), 'o\n');
});

test("a handler's error is logged, and closes its socket alone", async (t) => {
  const { kit, url } = await appFor(t, {}, (socket) => {
    socket.on('data', (text) => socket.write(JSON.parse(text)));
  });
  const [bad, good] = await Promise.all([0, 1].map(() => openWebSocket(t, `${url}/websocket`)));
  bad.send('not JSON');
  await bad.closed;
  await kit.logged(/SyntaxError/);
  good.send('"fine"');
  assert.equal(await good.inbox.next(), 'fine');
});

test('the last messages of a client that has left can still be read', async (t) => {
  const { url, sockets } = await appFor(t);
  const ws = await openWebSocket(t, `${url}/websocket`);
  ws.send('last');
  ws.close();
  await once(ws, 'close');
  assert.deepEqual(await (await sockets.next()).toArray(), ['last']);
});

test('a stop tells every client, and closing the server alone lets go of them too', async (t) => {
  for (const stop of [({ app }) => app.undeploy(), ({ server }) => server.close()]) {
    const running = await appFor(t);
    const ws = await openWebSocket(t, `${running.url}/websocket`);
    const stream = await begin(`${sessionUrl(running.url)}/xhr_streaming`);
    await stream.until('o\n');
    await stop(running);
    assert.equal((await ws.closed)[0], 1001);
    assert.match(await stream.rest(), /^(c\[1001,.*|h)\n$/);
  }
});

test('a reload closes sessions with 1012, also between two polls', async (t) => {
  const kit = await createTestKit();
  t.after(() => kit.close());
  const { url } = await kit.deploy(new URL('./fixtures/echo.js', import.meta.url));
  const ws = await openWebSocket(t, `${url}/echo/websocket`);
  const session = sessionUrl(`${url}/echo`);
  await poll(session);
  await post(session, ['kept']);
  await kit.ctx.reload();
  assert.equal((await ws.closed)[0], 1012);
  assert.equal(await poll(session), 'a["kept"]\n');
  assert.equal(await poll(session), 'c[1012,"Service restart"]\n');
});

test("works on Node's own HTTP engine", async (t) => {
  const { url, sockets } = await appFor(t, {}, (socket) => socket.pipe(socket), 'node');
  const ws = await openWebSocket(t, `${url}/websocket`);
  ws.send('a');
  assert.equal(await ws.inbox.next(), 'a');
  const session = sessionUrl(url);
  const stream = await begin(`${session}/xhr_streaming`);
  await post(session, ['b']);
  await stream.until('a["b"]');
  stream.abort();
  await closed(sockets.items[1]);
});

test('works over HTTP/2, for a page of its own origin', async (t) => {
  const { app, sockets } = await appFor(t);
  const client = connectHttp2(app.url);
  const headers = { ':method': 'POST', ':path': '/s/0/a/xhr_streaming', origin: app.url };
  const stream = client.request(headers).setEncoding('utf8').end();
  const pieces = new Inbox();
  stream.on('data', pieces.push);
  const socket = await sockets.next();
  socket.write('hello');
  await pieces.next((text) => text.includes('a["hello"]'));
  client.destroy();
  await closed(socket);
});

test('bad options are named', async (t) => {
  const { kit } = await appFor(t);
  const bad = [
    [{ origins: ['example.com'] }, /origin/],
    [{ origins: '*' }, /lists/],
    [{ disabledTransports: ['XHR'] }, /no transport "XHR"/],
    [{ heartbeatInterval: 0 }, /heartbeatInterval/],
  ];
  for (const [options, text] of bad) assert.throws(() => sockjs(kit.ctx, options, () => {}), text);
});
