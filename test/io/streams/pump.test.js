import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PassThrough, Readable, Writable } from 'node:stream';
import { buffer, text } from 'node:stream/consumers';
import { test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import { openFile } from 'verticle/fs';
import { connectWebSocket, serveHttp, websocket } from 'verticle/http';
import { connectTcp, serveTcp } from 'verticle/net';
import { sockjs } from 'verticle/sockjs';
import { busReadable, pump } from 'verticle/streams';
import { Router } from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';

const DATA = randomBytes(1_000_000);

function endless() {
  return new Readable({
    read() {
      this.push(Buffer.alloc(100));
    },
  });
}

test('it stops, starts again, and counts bytes', async (t) => {
  const { ctx } = await runtimeFor(t);
  const [from, to] = [new PassThrough(), new PassThrough()];
  const running = pump(ctx, from, to);
  from.write('é');
  await once(to, 'readable');
  running.stop();
  from.end('more');
  await turn();
  assert.equal(running.bytes, 2);
  running.start();
  assert.deepEqual([await text(to), await running.done], ['émore', 6]);
});

test('it reads no further than its queue size, which can change', async (t) => {
  const { ctx } = await runtimeFor(t);
  const running = pump(ctx, endless(), new Writable({ write() {} }), { maxQueuedBytes: 1000 });
  await turn();
  assert.equal(running.bytes, 1000);
  running.maxQueuedBytes = 5000;
  await turn();
  assert.equal(running.bytes, 5000);
});

test('with end: false, several sources fill one target', async (t) => {
  const { ctx } = await runtimeFor(t);
  const to = new PassThrough();
  await pump(ctx, Readable.from(['a']), to, { end: false }).done;
  await pump(ctx, new Response('b').body, to).done;
  assert.equal(await text(to), 'ab');
});

test('an error or an early close at either end closes both, as does a stop', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  for (const [harm, expected] of [
    [(from) => from.destroy(new Error('source')), /source/],
    [(_, to) => to.destroy(new Error('target')), /target/],
    [(from) => from.destroy(), { code: 'ERR_STREAM_PREMATURE_CLOSE' }],
    [(_, to) => to.end(), { code: 'STREAM_CLOSED' }],
    [(from) => from.write({}), { code: 'INVALID_ARGUMENT' }],
    [(_from, _to, owner) => owner.undeploy(), { code: 'STOPPED' }],
  ]) {
    const [from, to] = [new PassThrough({ objectMode: true }), new PassThrough()];
    let done;
    const owner = await ctx.deploy((child) => {
      done = pump(child, from, to).done;
    });
    await harm(from, to, owner);
    await assert.rejects(done, expected);
    assert.deepEqual([from.destroyed, to.destroyed], [true, true]);
  }
  pump(ctx, createReadStream(join(tempFolder(), 'missing')), new PassThrough());
  await logged(/ENOENT.*A pump failed|A pump failed.*ENOENT/);
});

test('file to socket to bus address to file', async (t) => {
  const { ctx } = await runtimeFor(t);
  const folder = tempFolder({ in: DATA });
  const saved = pump(ctx, 'upload', await openFile(ctx, join(folder, 'out'), { flags: 'w' }));
  const { port } = await serveTcp(ctx, { port: 0 }, (socket) => pump(ctx, socket, 'upload').done);
  await pump(ctx, await openFile(ctx, join(folder, 'in')), await connectTcp(ctx, { port })).done;
  assert.equal(await saved.done, DATA.length);
  assert.ok(readFileSync(join(folder, 'out')).equals(DATA));
});

test('through the bus, a slow reader holds the source back, and failures cross both ways', async (t) => {
  const { ctx } = await runtimeFor(t);
  await assert.rejects(pump(ctx, endless(), 'nobody').done, { code: 'NO_HANDLERS' });

  const unread = busReadable(ctx, 'slow');
  const held = pump(ctx, endless(), 'slow');
  await eventually(() => unread.readableLength >= unread.readableHighWaterMark);
  await turn();
  assert.ok(held.bytes < 200_000, `${held.bytes} bytes`);
  unread.destroy();
  await assert.rejects(held.done, { name: 'ReplyError' });

  const reading = pump(ctx, 'broken', new PassThrough());
  const source = new PassThrough();
  const writing = pump(ctx, source, 'broken').done;
  source.destroy(new Error('disk'));
  await assert.rejects(writing, /disk/);
  await assert.rejects(reading.done, { code: 'STREAM_BROKEN' });
});

test('HTTP bodies, WebSocket and SockJS are ends too', async (t) => {
  const { ctx } = await runtimeFor(t);
  const echo = (socket) => void pump(ctx, socket, socket);
  const address = deferred();
  const router = new Router()
    .post('/body', async (req, res) => void (await pump(ctx, req, res).done))
    .get('/ws', websocket(ctx, echo))
    .get(
      '/addressed',
      websocket(ctx, (socket) => address.resolve(socket.busAddress())),
    )
    .mount('/sockjs', sockjs(ctx, {}, echo));
  const { port } = await serveHttp(ctx, { port: 0 }, router);
  const reply = await fetch(`http://127.0.0.1:${port}/body`, { method: 'POST', body: DATA });
  assert.ok((await buffer(reply.body)).equals(DATA));
  for (const path of ['ws', 'sockjs/websocket']) {
    const socket = await connectWebSocket(ctx, `ws://127.0.0.1:${port}/${path}`);
    await pump(ctx, Readable.from(['hello']), socket, { end: false }).done;
    assert.equal(`${await socket.receive()}`, 'hello');
    await socket.close();
  }
  const listener = await connectWebSocket(ctx, `ws://127.0.0.1:${port}/addressed`);
  await pump(ctx, Readable.from([DATA]), await address.promise).done;
  assert.ok((await buffer(listener.stream())).equals(DATA));
});

test('a proxy of two pumps loses nothing when one peer closes', async (t) => {
  const { ctx } = await runtimeFor(t);
  const origin = await serveTcp(ctx, { port: 0 }, (socket) => socket.end(DATA));
  const proxy = await serveTcp(ctx, { port: 0 }, async (near) => {
    const far = await connectTcp(ctx, { port: origin.port });
    pump(ctx, near, far);
    pump(ctx, far, near);
  });
  assert.ok((await buffer(await connectTcp(ctx, { port: proxy.port }))).equals(DATA));
});
