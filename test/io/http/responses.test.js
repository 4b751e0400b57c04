import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { brotliDecompressSync, constants, createGunzip, gunzipSync, inflateSync } from 'node:zlib';
import { HttpError } from 'verticle/http';
import { tempFolder } from '../../support/files.js';
import { deferred, eventually } from '../../support/runtime.js';
import { ALL, onEach, stalled, whole } from './engines.js';

const MB = 2 ** 20;
const byPath = (handlers) => (req, res) => handlers[req.path.slice(1)](req, res);
const prose = 'All work and no play. '.repeat(200);
const folder = tempFolder({
  'public/a + ü%.txt': '0123456789',
  'public/empty.css': '',
  'public/.env': 'secret',
  'public/prose.html': prose,
  'secret.txt': 'secret',
  'missing.html': 'Not here',
});

/** Resolves to what a stream has given, once that matches. */
function readUntil(stream, pattern) {
  let text = '';
  return new Promise((resolve) => {
    stream.on('data', (chunk) => {
      text += chunk;
      if (pattern.test(text)) resolve(text);
    });
  });
}

onEach(ALL, (serve, way) => {
  test('what a handler returns is the response', async (t) => {
    const big = randomBytes(2 * MB).toString('latin1');
    const cases = {
      text: [() => 'grüß', 200, 'text/plain; charset=utf-8', 'grüß'],
      big: [() => big, 200, 'text/plain; charset=utf-8', big],
      json: [async () => ({ a: 1 }), 200, 'application/json; charset=utf-8', '{"a":1}'],
      null: [() => null, 200, 'application/json; charset=utf-8', 'null'],
      bytes: [() => Uint8Array.of(104, 105), 200, 'application/octet-stream', 'hi'],
      view: [() => Int8Array.of(0, 104, 105).subarray(1), 200, 'application/octet-stream', 'hi'],
      blob: [() => new Blob(['hi'], { type: 'a/b' }), 200, 'a/b', 'hi'],
      stream: [() => Readable.from(['a', '', 'b']), 200, 'application/octet-stream', 'ab'],
      nothing: [() => {}, 204, undefined, ''],
      status: [(_, res) => void res.status(202), 202, undefined, ''],
      cached: [(_, res) => res.status(304) && 'dropped', 304, undefined, ''],
      typed: [(_, res) => res.header('Content-Type', 'a/b') && 'x', 200, 'a/b', 'x'],
      web: [() => new Response('w', { status: 201 }), 201, 'text/plain;charset=UTF-8', 'w'],
    };
    const { call } = await serve(t, (req, res) => cases[req.path.slice(1)][0](req, res));
    for (const [name, [, ...expected]] of Object.entries(cases)) {
      const { status, headers, text } = await call(`/${name}`);
      assert.deepEqual([status, headers['content-type'], text], expected, name);
      assert.ok(Math.abs(Date.parse(headers.date) - Date.now()) < 60_000, name);
      const head = await call(`/${name}`, { method: 'HEAD' });
      assert.deepEqual([head.status, head.text], [status, ''], name);
      assert.equal(head.headers['content-length'], headers['content-length'], name);
    }
  });

  test('status message, repeated headers, chunks and trailers', async (t) => {
    const seen = deferred();
    const { start } = await serve(t, async (_, res) => {
      res.status(299, 'Fine').header('set-cookie', ['a=1', 'b=2']).header('x-name', 'Zoë');
      res.appendHeader('vary', 'a').appendHeader('vary', 'b').header('upgrade', 'x');
      await res.write('first');
      await seen.promise;
      res.trailer('x-sum', '42').end('last');
    });
    const { status, message, headers, body, trailers } = await start('/').head;
    assert.deepEqual([status, message], [299, way.h2 ? undefined : 'Fine']);
    assert.deepEqual(headers['set-cookie'], ['a=1', 'b=2']);
    assert.deepEqual([headers.vary, headers['x-name']], ['a, b', 'Zoë']);
    const all = readUntil(body, /^firstlast$/);
    await readUntil(body, /^first$/);
    seen.resolve();
    await Promise.all([all, once(body, 'end')]);
    assert.equal(trailers()['x-sum'], '42');
  });

  test('the head can go ahead of the body', async (t) => {
    const seen = deferred();
    const { start } = await serve(t, async (_, res) => {
      res.header('x-name', 'Zoë').flushHeaders();
      res.end(await seen.promise);
    });
    const { head } = start('/');
    seen.resolve((await head).headers['x-name']);
    assert.equal((await whole(head)).text, 'Zoë');
  });

  test('a line break in a header throws, and an unknown error tells the client nothing', async (t) => {
    const { call, errors } = await serve(
      t,
      byPath({
        value: (_, res) => res.header('x', 'a\r\nSet-Cookie: evil=1'),
        name: (_, res) => res.header('x\ny', 'a'),
        message: (_, res) => res.status(200, 'OK\r\nX: 1'),
        trailer: (_, res) => res.trailer('x', 'a\nb'),
        known: () => Promise.reject(new HttpError(409, 'Taken', { headers: { 'x-why': 'y' } })),
      }),
    );
    for (const path of ['/value', '/name', '/message', '/trailer']) {
      assert.deepEqual((await call(path)).json().error, {
        ...{ status: 500, code: 'HTTP_500', message: 'Internal Server Error' },
      });
    }
    const known = await call('/known');
    assert.deepEqual([known.status, known.headers['x-why']], [409, 'y']);
    assert.equal(known.json().error.message, 'Taken');
    await eventually(() => errors().length >= 4);
    assert.deepEqual(
      errors().map(({ code }) => code),
      Array(4).fill('INVALID_HEADER'),
    );
  });

  test('a redirect encodes what a URL cannot hold', async (t) => {
    const { call } = await serve(t, (req, res) => res.redirect(req.query.to, 303));
    const { status, headers } = await call(`/?to=${encodeURIComponent('/\\ü b%20c\r\n?d=[1]#e')}`);
    assert.deepEqual([status, headers.location], [303, '/%5C%C3%BC%20b%20c%0D%0A?d=[1]#e']);
  });

  test('a handler can close the connection', async (t) => {
    const { call } = await serve(t, (req, res) => {
      if (req.path === '/last') res.closeConnection();
      return 'ok';
    });
    assert.equal((await call('/')).last, false);
    const { last, text } = await call('/last');
    assert.deepEqual([last, text], [true, 'ok']);
  });

  test('a response that fails half way is broken off; one that fails at once gets 500', async (t) => {
    const missing = () => createReadStream(join(folder, 'none'));
    const { connect, errors } = await serve(
      t,
      byPath({
        async thrown(_, res) {
          await res.write('half');
          throw new Error('Broke');
        },
        short: (_, res) => res.header('content-length', 9).flushHeaders().end('four'),
        long: (_, res) => res.header('content-length', 2).flushHeaders().end('four'),
        returned: missing,
        piped: (_, res) => void pipeline(missing(), res.stream()).catch(() => {}),
      }),
    );
    for (const path of ['/thrown', '/short', '/long']) await assert.rejects(connect().call(path));
    for (const path of ['/returned', '/piped'])
      assert.equal((await connect().call(path)).status, 500);
    await eventually(() => errors().length >= 5);
    assert.deepEqual(
      errors().map(({ code }) => code),
      [...[undefined, 'LENGTH_MISMATCH', 'LENGTH_MISMATCH', 'ENOENT', 'ENOENT']],
    );
  });

  for (const compression of [false, true]) {
    test(`a writer waits for a client that does not read, until it leaves (compression: ${compression})`, async (t) => {
      const piece = randomBytes(MB / 2);
      const failure = deferred();
      let sent = piece.length;
      const endless = async (_, res) => {
        res.header('content-type', 'text/plain');
        for (; sent < 200 * MB; sent += piece.length) await res.write(piece);
      };
      const { connect } = await serve(t, (req, res) => endless(req, res).catch(failure.resolve), {
        compression,
      });
      const client = connect();
      await client.start('/', { headers: { 'accept-encoding': 'gzip' } }).head;
      assert.ok((await stalled(() => sent)) < 100 * MB);
      client.destroy();
      assert.equal((await failure.promise).code, 'CLIENT_GONE');
    });
  }

  test('a client that reads nothing is dropped, and the source is closed', async (t) => {
    const source = new Readable({ read: () => source.push(Buffer.alloc(MB)) });
    const { start, errors } = await serve(t, () => source, { limits: { idleTimeout: 400 } });
    await start('/').head;
    await new Promise((resolve) => source.on('close', resolve));
    assert.deepEqual(errors(), []);
  });

  test('an endless writer ends when a reading client leaves, after HEAD too', async (t) => {
    let failure;
    const { connect } = await serve(t, async (_, res) => {
      try {
        for (;;) await res.write(prose);
      } catch (error) {
        failure.resolve(error);
      }
    });
    for (const method of ['GET', 'HEAD']) {
      failure = deferred();
      const client = connect();
      const { out, head } = client.start('/', { method });
      if (!out.writableEnded) out.end();
      (await head).body.resume();
      client.destroy();
      assert.equal((await failure.promise).code, 'CLIENT_GONE');
    }
  });

  test('sendFile: type, ETag, ranges, a not-found file, and nothing outside the root', async (t) => {
    const root = join(folder, 'public');
    const { call, errors } = await serve(t, (req, res) => {
      if (req.path === '/plain') return void res.sendFile(join(folder, req.query.name));
      return res.sendFile(req.query.name, { root, notFound: join(folder, 'missing.html') });
    });
    const file = (name, options, path = '/') =>
      call(`${path}?name=${encodeURIComponent(name)}`, options);
    const name = 'a + ü%.txt';
    const { text, headers } = await file(name);
    assert.deepEqual([text, headers['content-type']], ['0123456789', 'text/plain; charset=utf-8']);
    assert.equal((await file(name, { method: 'HEAD' })).headers['content-length'], '10');
    assert.equal((await file(name, { headers: { 'if-none-match': headers.etag } })).status, 304);
    const part = await file(name, { headers: { range: 'bytes=2-4' } });
    assert.deepEqual([part.status, part.text], [206, '234']);
    const beyond = await file(name, { headers: { range: 'bytes=20-' } });
    assert.deepEqual([beyond.status, beyond.headers['content-range']], [416, 'bytes */10']);
    assert.deepEqual([(await file('empty.css')).status], [200]);
    for (const other of ['none', '../secret.txt', join(folder, 'secret.txt'), '.env', '', 'a\0b']) {
      const missing = await file(other, { headers: { range: 'bytes=0-1' } });
      assert.deepEqual([missing.status, missing.text], [404, 'Not here'], other);
    }
    assert.equal((await file('secret.txt', {}, '/plain')).text, 'secret');
    assert.equal((await file('public', {}, '/plain')).status, 404);
    assert.deepEqual(errors(), []);
  });

  test('server-sent events keep text as text, and close when the client leaves', async (t) => {
    const opened = deferred();
    const { connect } = await serve(t, (_, res) => {
      opened.resolve(res.sse({ retry: 500, heartbeatInterval: 20 }));
    });
    const client = connect();
    const { headers, body } = await client.start('/', { headers: { 'last-event-id': '7' } }).head;
    const events = await opened.promise;
    assert.match(headers['content-type'], /^text\/event-stream/);
    assert.equal(events.lastEventId, '7');
    assert.throws(() => events.send('x', { event: 'a\ndata: b' }), { code: 'INVALID_ARGUMENT' });
    await events.send('a\r\n\revent: b');
    await events.send({ n: 1 }, { event: 'count', id: 8 });
    assert.equal(
      (await readUntil(body, /1\}\n\n:\n\n/)).replaceAll(/^:\n\n/gm, ''),
      'retry: 500\n\ndata: a\ndata: \ndata: event: b\n\nevent: count\nid: 8\ndata: {"n":1}\n\n',
    );
    client.destroy();
    await new Promise((resolve) => events.onClose(resolve));
    await assert.rejects(events.send('late'), { code: 'CLIENT_GONE' });
  });

  test('an event stream that falls far behind is cut off', async (t) => {
    const opened = deferred();
    const { start } = await serve(t, (_, res) => opened.resolve(res.sse({ maxBufferedBytes: MB })));
    await start('/').head;
    const events = await opened.promise;
    for (let sent = 0; sent < 100 * MB && !events.signal.aborted; sent += prose.length)
      events.send(prose);
    assert.ok(events.signal.aborted);
  });

  test('compression is negotiated, and spares what it should', async (t) => {
    const typed = (res) => res.header('content-type', 'text/plain');
    const { call } = await serve(
      t,
      byPath({
        whole: (_, res) => res.header('etag', '"1"') && prose,
        large: () => prose.repeat(20),
        stream: (_, res) => typed(res) && Readable.from([prose, prose]),
        file: (_, res) => res.sendFile(join(folder, 'public/prose.html')),
        small: () => 'tiny',
        image: (_, res) => res.header('content-type', 'image/png') && prose,
        fixed: (_, res) => res.header('cache-control', 'no-transform') && prose,
        off: (_, res) => res.compress(false) && prose,
      }),
      { compression: true },
    );
    const ask = (path, accepted, more) =>
      call(path, { headers: { 'accept-encoding': accepted, ...more } });
    const unpack = { gzip: gunzipSync, deflate: inflateSync, br: brotliDecompressSync };
    for (const [path, times] of Object.entries({ whole: 1, large: 20, stream: 2, file: 1 })) {
      for (const encoding of Object.keys(unpack)) {
        const { headers, bytes } = await ask(`/${path}`, encoding);
        assert.deepEqual(
          [headers['content-encoding'], headers.vary],
          [encoding, 'accept-encoding'],
        );
        assert.equal(unpack[encoding](bytes).toString(), prose.repeat(times));
        assert.ok(bytes.length < 500);
      }
    }
    const choices = {
      ...{ 'gzip, br': 'br', 'br;q=0.5, GZIP': 'gzip', '*, br;q=0': 'gzip', zstd: undefined },
      ...{ 'gzip;q=0': undefined, 'gzip;q=0.1, identity': undefined },
    };
    for (const [accepted, chosen] of Object.entries(choices)) {
      const { headers } = await ask('/whole', accepted);
      assert.equal(headers['content-encoding'], chosen, accepted);
      assert.deepEqual([headers.etag, headers.vary], [chosen ? 'W/"1"' : '"1"', 'accept-encoding']);
    }
    for (const path of ['/small', '/image', '/fixed', '/off', '/file']) {
      const { headers } = await ask(path, 'gzip', { range: 'bytes=0-2000' });
      assert.equal(headers['content-encoding'], undefined, path);
    }
  });

  test('a compressed event does not wait for the next', async (t) => {
    const { start } = await serve(t, (_, res) => res.compress().sse().send('now'));
    const { body } = await start('/', { headers: { 'accept-encoding': 'gzip' } }).head;
    assert.match(
      await readUntil(body.pipe(createGunzip({ finishFlush: constants.Z_SYNC_FLUSH })), /now\n\n/),
      /data: now/,
    );
  });
});
