import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { acceptWebSocket, connectWebSocket, HttpError, websocket } from 'verticle/http';
import { pump } from 'verticle/streams';
import { Router } from 'verticle/web';
import { WebSocket } from 'ws';
import { certificates } from '../../support/certificates.js';
import { deferred, eventually } from '../../support/runtime.js';
import { get, HTTP1, onEach, stalled } from './engines.js';

const MB = 2 ** 20;
const HANDSHAKE = [
  ...['Connection: Upgrade', 'Upgrade: websocket', 'Sec-WebSocket-Version: 13'],
  'Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==',
];
const echo = (socket) => socket.onMessage((message) => socket.send(message));

onEach(HTTP1, (serveHttp) => {
  /** `open` connects our client; `bare` the one of the `ws` package. */
  async function serveWith(t, withContext) {
    const served = await serveHttp(t, { withContext });
    const { ca } = certificates();
    const url = served.origin.replace('http', 'ws');
    const open = (path = '/', options = {}) =>
      connectWebSocket(served.ctx, url + path, { tls: { ca }, ...options });
    const bare = (options) => {
      const socket = new WebSocket(url, { ca, ...options }).on('error', () => {});
      served.ctx.onStop(() => socket.terminate());
      return socket;
    };
    return { ...served, open, bare };
  }
  const serve = (t, handler, options = {}) =>
    serveWith(t, (ctx) => websocket(ctx, options, handler));

  test('text and binary come back as they went, packed or not', async (t) => {
    for (const compression of [false, true]) {
      const { open } = await serve(t, echo, { compression });
      const socket = await open('/', { compression });
      assert.equal(socket.raw.extensions, compression ? 'permessage-deflate' : '');
      const messages = ['grüß', '', Buffer.of(0, 255), randomBytes(MB / 2), 'x'.repeat(MB)];
      messages.push('x'.repeat(125), 'x'.repeat(126), '€'.repeat(30_000));
      for (const message of messages) socket.send(message);
      for (const message of messages) assert.deepEqual(await socket.receive(), message);
      assert.ok((await socket.ping()) >= 0);
      await socket.close(4000, 'Bye');
      assert.deepEqual(await socket.closed, { code: 4000, reason: 'Bye' });
      await assert.rejects(socket.send('late'), { code: 'WEBSOCKET_CLOSED' });
    }
  });

  test("a pump between WebSockets keeps each message's kind and bounds", async (t) => {
    const { ctx, open } = await serve(t, (socket) => void pump(ctx, socket, socket));
    const relay = await serve(t, async (near) => {
      const far = await open();
      await Promise.allSettled([pump(ctx, near, far).done, pump(ctx, far, near).done]);
    });
    const socket = await relay.open();
    const messages = ['hello', Buffer.from('hello'), '', Buffer.alloc(0), '€'.repeat(MB / 8), 'b'];
    for (const message of messages) socket.send(message);
    for (const message of messages) assert.deepEqual(await socket.receive(), message);
  });

  test("a buffer is the sender's again once a packed send resolves", async (t) => {
    const bytes = Buffer.alloc(4096);
    const sendAll = async (socket) => {
      for (let at = 0; at < 10; at++) await socket.send(bytes.fill(at));
    };
    const { open } = await serve(t, sendAll, { compression: true });
    const socket = await open('/', { compression: true });
    for (let at = 0; at < 10; at++)
      assert.deepEqual(await socket.receive(), Buffer.alloc(4096, at));
  });

  test('a route is behind middleware, which may refuse, or add headers before and after', async (t) => {
    const guard = async (req, res, next) => {
      if (req.header('x-key') !== 'open') throw new HttpError(401);
      req.locals.who = 'Ann';
      res.header('x-before', '1');
      const result = await next();
      res.header('set-cookie', 'after=1');
      if (req.params.room === 'full') res.status(409);
      return result;
    };
    const { open, call, raw } = await serveWith(t, (ctx) => {
      const greet = (socket, req) => socket.send(`${req.locals.who} in ${req.params.room}`);
      return new Router().get('/rooms/:room', guard, websocket(ctx, greet));
    });
    const headers = { 'x-key': 'open' };
    assert.equal(await (await open('/rooms/a%20b', { headers })).receive(), 'Ann in a b');
    await assert.rejects(open('/rooms/a'), { code: 'WEBSOCKET_REFUSED', status: 401 });
    await assert.rejects(open('/rooms/full', { headers }), { status: 409 });
    await assert.rejects(open('/other'), { status: 404 });
    assert.equal((await call('/rooms/a', { headers })).status, 426);
    const socket = raw();
    socket.write(get('/rooms/a', ...HANDSHAKE, 'X-Key: open'));
    assert.match(await socket.until(/Ann/), /^HTTP\/1\.1 101 .*x-before: 1.*set-cookie: after=1/s);
    const bad = get('/rooms/a', ...HANDSHAKE.slice(0, 3), 'X-Key: open');
    assert.match(await raw().end(bad).ended, /^HTTP\/1\.1 400/);
  });

  test('the server chooses the subprotocol', async (t) => {
    const { open } = await serve(t, (socket) => socket.send(`${socket.protocol}`), {
      protocols: ['v2', 'v1'],
    });
    const socket = await open('/', { protocols: ['v1', 'v2'] });
    assert.deepEqual([socket.protocol, await socket.receive()], ['v2', 'v2']);
    assert.equal(await (await open()).receive(), 'undefined');
    await assert.rejects(open('/', { protocols: ['v0'] }), { status: 400 });
  });

  test('a foreign origin is refused unless listed', async (t) => {
    const { open, origin: own, ctx } = await serve(t, echo, { origins: ['https://App.example/'] });
    for (const origin of [own, 'https://app.example']) await open('/', { headers: { origin } });
    for (const origin of ['https://evil.example', 'http://app.example', 'null', `${own}0`]) {
      await assert.rejects(open('/', { headers: { origin } }), { status: 403 }, origin);
    }
    const any = await serve(t, echo, { dangerouslyAllowAnyOrigin: true });
    await any.open('/', { headers: { origin: 'https://evil.example' } });
    assert.throws(() => websocket(ctx, { origins: ['*'] }, echo), { code: 'INVALID_ARGUMENT' });
  });

  test('too long a message closes with 1009, and a failing handler with 1011', async (t) => {
    const failing = (socket) => socket.onMessage(() => Promise.reject(new Error('Broke')));
    const { open, logged } = await serve(t, failing, { maxMessageBytes: 10 });
    for (const [message, code] of [
      ['x'.repeat(11), 1009],
      ['x'.repeat(10), 1011],
    ]) {
      const socket = await open();
      socket.send(message);
      assert.equal((await socket.closed).code, code);
    }
    await logged(/Broke/);
  });

  test('a message behind the handshake waits for a handler that listens late', async (t) => {
    const got = deferred();
    const { raw } = await serveWith(t, (ctx) => async (req, res) => {
      const socket = await acceptWebSocket(ctx, req, res);
      await socket.send('ready');
      await socket.closed;
      const first = await socket.receive();
      socket.onMessage((second) => got.resolve([first, second]));
    });
    const frame = (letter) => `\x81\x81\0\0\0\0${letter}`;
    const socket = raw();
    socket.write(get('/', ...HANDSHAKE) + frame('a') + frame('b'), 'latin1');
    await socket.until(/ready/);
    socket.end();
    assert.deepEqual(await got.promise, ['a', 'b']);
  });

  test('a slow reader slows its peer, and loses nothing', async (t) => {
    const [gate, counted] = [deferred(), deferred()];
    const { open } = await serve(t, async (socket) => {
      await gate.promise;
      let count = 0;
      for await (const _ of socket) count++;
      counted.resolve(count);
    });
    const socket = await open();
    const piece = Buffer.alloc(MB / 8);
    let [sent, enough] = [0, false];
    const sending = (async () => {
      for (; !enough && sent < 1600; sent++) await socket.send(piece);
      await socket.close();
    })();
    assert.ok((await stalled(() => sent)) < 800);
    enough = true;
    gate.resolve();
    await sending;
    assert.equal(await counted.promise, sent);
  });

  test('it works as a stream on both ends', async (t) => {
    const received = deferred();
    const { open } = await serve(t, (socket) => received.resolve(buffer(socket.stream())));
    const pieces = Array.from({ length: 50 }, () => randomBytes(20_000));
    Readable.from(pieces).pipe((await open()).stream());
    assert.ok((await received.promise).equals(Buffer.concat(pieces)));
  });

  test('a peer that does not read, or answers no ping, is cut off', async (t) => {
    const flooded = deferred();
    const flood = async (socket) => {
      for (let sent = 0; socket.open && sent < 200; sent++) socket.send(Buffer.alloc(MB));
      flooded.resolve(await socket.closed);
    };
    const deaf = (await serve(t, flood, { maxBufferedBytes: MB })).bare();
    deaf.on('open', () => deaf.pause());
    assert.equal((await flooded.promise).code, 1006);
    const mute = (await serve(t, echo, { pingInterval: 30 })).bare({ autoPong: false });
    assert.equal((await once(mute, 'close'))[0], 1006);
  });

  test('an endless sender ends quietly when its peer leaves', async (t) => {
    const ended = deferred();
    const { bare, errors, server } = await serve(t, async (socket) => {
      try {
        for (;;) await socket.send('x'.repeat(1000));
      } finally {
        ended.resolve();
      }
    });
    const socket = bare();
    await once(socket, 'message');
    socket.terminate();
    await ended.promise;
    await server.close();
    assert.deepEqual(errors(), []);
  });

  test('any verticle writes to a socket at its bus addresses, until it closes', async (t) => {
    const { open, ctx } = await serve(t, async (socket) => {
      await socket.subscribe('room');
      socket.send(await socket.busAddress());
    });
    const [one, two] = [await open(), await open()];
    const [address] = [await one.receive(), await two.receive()];
    await ctx.deploy(async ({ bus }) => {
      await bus.send(address, 'text');
      await bus.request(address, Buffer.of(1));
      await bus.publish('room', { to: 'all' });
    });
    for (const message of ['text', Buffer.of(1), '{"to":"all"}'])
      assert.deepEqual(await one.receive(), message);
    assert.equal(await two.receive(), '{"to":"all"}');
    await one.close();
    await eventually(() =>
      ctx.bus.request(address, '').then(
        () => false,
        ({ type }) => type === 'NO_HANDLERS',
      ),
    );
  });

  test('a stopping server says 1001, and a client closes with its verticle', async (t) => {
    const closed = deferred();
    const { open, server, ctx, origin } = await serve(t, (socket) =>
      socket.onClose(closed.resolve),
    );
    const tls = { ca: certificates().ca };
    await (await ctx.deploy((child) => connectWebSocket(child, origin, { tls }))).undeploy();
    assert.equal((await closed.promise).code, 1001);
    const socket = await open();
    await server.close();
    assert.equal((await socket.closed).code, 1001);
    await assert.rejects(open(), { code: 'CALL_FAILED', message: /ECONNREFUSED/ });
  });

  test('the client gives up on a server that does not answer', async (t) => {
    const { open } = await serveWith(t, () => (req) => once(req.signal, 'abort'));
    await assert.rejects(open('/', { timeout: 50 }), { code: 'CALL_TIMEOUT' });
    await assert.rejects(open('/', { signal: AbortSignal.timeout(50) }), { name: 'TimeoutError' });
  });
});
