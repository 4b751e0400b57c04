import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { HttpError } from 'verticle/http';
import { certificates } from '../../support/certificates.js';
import { deferred } from '../../support/runtime.js';
import { ALL, aborted, onEach, stalled, whole } from './engines.js';

const MB = 2 ** 20;
const POST = { method: 'POST' };
const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');

onEach(ALL, (serve, way) => {
  test('a request tells its version, URL, headers, parameters and address', async (t) => {
    const { call, origin } = await serve(t, (req) => ({
      ...{ version: req.version, method: req.method, url: req.url, path: req.path },
      ...{ absolute: req.absoluteUrl, address: req.remoteAddress },
      ...{ query: req.query, all: req.queries('a'), values: req.headerValues('X-Tag') },
      ...{ joined: req.header('x-tag'), listed: req.headers['x-tag'], none: req.header('none') },
    }));
    const url = '/a%20b/c?a=1&a=2+3&__proto__=x&flag';
    const reply = await call(url, { method: 'DELETE', headers: { 'x-tag': ['one', 'two'] } });
    assert.deepEqual(reply.json(), {
      ...{ version: way.h2 ? '2.0' : '1.1', method: 'DELETE', url, path: '/a%20b/c' },
      ...{ absolute: origin + url, address: '127.0.0.1' },
      query: JSON.parse('{"a":"1","__proto__":"x","flag":""}'),
      ...{ all: ['1', '2 3'], values: ['one', 'two'], joined: 'one, two', listed: 'one, two' },
    });
    assert.equal((await call('/?a=%ff')).status, 400);
  });

  test('a body is read as bytes, text in its charset, or JSON', async (t) => {
    const { call } = await serve(t, async (req) => ({ value: await req[req.path.slice(1)]() }));
    const read = async (how, body, type = 'text/plain') => {
      const reply = await call(`/${how}`, { body, headers: { 'content-type': type } });
      return reply.status === 200 ? reply.json().value : reply.status;
    };
    assert.deepEqual((await read('bytes', Buffer.of(0, 255))).data, [0, 255]);
    assert.equal(await read('text', '\ufeffgrüß'), 'grüß');
    assert.equal(await read('text', Buffer.of(0xfc, 0x80), 'a/b; charset="windows-1252"'), 'ü€');
    assert.equal(await read('text', 'x', 'text/plain; charset=klingon'), 415);
    assert.deepEqual(await read('json', '\ufeff{"a":"é"}'), { a: 'é' });
    assert.deepEqual(await read('json', Buffer.from('\ufeff[1]', 'utf16le')), [1]);
    assert.equal(await read('json', ''), undefined);
    assert.equal(await read('json', '{'), 400);
  });

  test('a body of unknown length arrives whole, piece by piece', async (t) => {
    const { start } = await serve(t, async (req) => digest(await buffer(req.stream())));
    const pieces = Array.from({ length: 40 }, (_, at) => randomBytes(1 + at * 3001));
    const { out, head } = start('/', POST);
    for (const piece of pieces) out.write(piece);
    out.end();
    assert.equal((await whole(head)).text, digest(Buffer.concat(pieces)));
  });

  test('a request piped into its response goes no faster than the client reads', async (t) => {
    const { start } = await serve(t, (req) => req.stream(), {
      limits: { maxStreamedBodyBytes: Infinity },
    });
    const piece = randomBytes(MB / 4);
    let sent = 0;
    let enough = false;
    const { out, head } = start('/', POST);
    const endless = function* () {
      for (; !enough && sent < 200 * MB; sent += piece.length) yield piece;
    };
    Readable.from(endless(), { objectMode: false }).pipe(out);
    assert.ok((await stalled(() => sent)) < 100 * MB);
    enough = true;
    let received = 0;
    for await (const chunk of (await head).body) received += chunk.length;
    assert.equal(received, sent);
  });

  test('a body that nobody reads is dropped, and the connection goes on', async (t) => {
    const { call } = await serve(t, (req) => String(req.exchange.socket.remotePort));
    const first = await call('/', { body: Buffer.alloc(MB) });
    assert.equal((await call('/')).text, first.text);
  });

  test('100 Continue is sent when the handler reads, and not if it refuses', async (t) => {
    const { connect } = await serve(t, (req) => {
      if (req.path === '/refuse') throw new HttpError(403);
      return req.text({ maxBytes: 10 });
    });
    const offer = async (path, body) => {
      const headers = { expect: '100-continue', 'content-length': body.length };
      const { out, head } = connect().start(path, { ...POST, headers });
      let invited = false;
      out.on('continue', () => {
        invited = true;
        out.end(body);
      });
      const reply = await whole(head);
      return [reply.status, invited];
    };
    assert.deepEqual(await offer('/', 'hello'), [200, true]);
    assert.deepEqual(await offer('/refuse', 'hello'), [403, false]);
    assert.deepEqual(await offer('/', 'hello, at length'), [413, false]);
    assert.equal(
      (await connect().call('/', { body: 'x', headers: { expect: 'more' } })).status,
      417,
    );
  });

  test('the signal aborts when the client leaves, and only then', async (t) => {
    const [arrived, left] = [deferred(), deferred()];
    const signals = [];
    const { connect, errors, server } = await serve(t, async (req, res) => {
      signals.push(req.signal);
      if (req.path === '/quick') return 'done';
      arrived.resolve();
      await aborted(req.signal);
      res.onDone(left.resolve);
      throw req.signal.reason;
    });
    const client = connect();
    await client.call('/quick');
    client.start('/slow');
    await arrived.promise;
    client.destroy();
    await left.promise;
    await server.close();
    assert.deepEqual(
      signals.map((signal) => signal.aborted),
      [false, true],
    );
    assert.deepEqual(errors(), []);
  });

  for (const [how, read] of [
    ['whole', (req) => req.bytes()],
    ['as a stream', (req) => pipeline(req.stream(), buffer)],
  ]) {
    test(`half a body, read ${how}, is never taken for all of it`, async (t) => {
      const [arrived, outcome] = [deferred(), deferred()];
      const { start } = await serve(t, (req) => {
        arrived.resolve();
        return read(req).then(outcome.resolve, outcome.resolve);
      });
      const { out } = start('/', POST);
      out.write('half');
      await arrived.promise;
      out.destroy(new Error('Gone'));
      assert.match((await outcome.promise).code, /CLIENT_GONE|HTTP_400/);
    });
  }

  test('a head has room for 32 KB of tokens, and past its limits gets 431', async (t) => {
    const { connect } = await serve(t, (req) => String(req.header('authorization')?.length));
    const send = (headers) => connect().call('/', { headers });
    assert.equal((await send({ authorization: 'x'.repeat(32_768) })).text, '32768');
    assert.equal((await send({ a: 'x'.repeat(33_000), b: 'x'.repeat(33_000) })).status, 431);
    const many = (length) => Object.fromEntries(Array.from({ length }, (_, at) => [`h${at}`, '1']));
    assert.equal((await send(many(120))).status, 200);
    assert.equal((await send(many(130))).status, 431);
  });

  test('every limit can be turned off', async (t) => {
    const names =
      'maxHeadBytes maxHeaders maxBodyBytes headTimeout bodyTimeout idleTimeout maxPipelined maxConcurrentStreams';
    const limits = Object.fromEntries(names.split(' ').map((name) => [name, Infinity]));
    const { call } = await serve(t, (req) => req.text(), { limits });
    assert.equal((await call('/', { body: 'free' })).text, 'free');
  });

  test('too long a URL gets 414', async (t) => {
    const { call } = await serve(t, () => 'no', { limits: { maxHeadBytes: 1000 } });
    assert.equal((await call(`/${'x'.repeat(1100)}`)).status, 414);
  });

  test('too large a body gets 413, declared or not, whole or streamed', async (t) => {
    const limits = { maxBodyBytes: 1000, maxStreamedBodyBytes: 5000 };
    const { connect, errors } = await serve(
      t,
      async (req, res) => {
        res.header('x-handler', 'ran');
        return String((await (req.path === '/' ? req.bytes() : buffer(req.stream()))).length);
      },
      { limits },
    );
    const declared = async (path, size) =>
      (await connect().call(path, { body: 'x'.repeat(size) })).status;
    const chunked = async (path, size) => {
      const { out, head } = connect().start(path, POST);
      out.write(Buffer.alloc(size));
      out.end();
      const { status, headers } = await head;
      assert.equal(headers['x-handler'], 'ran');
      return status;
    };
    for (const send of [declared, chunked]) {
      const statuses = [send('/', 1000), send('/', 1001), send('/s', 5000), send('/s', 5001)];
      assert.deepEqual(await Promise.all([...statuses, send('/', MB)]), [200, 413, 200, 413, 413]);
    }
    assert.deepEqual(errors(), []);
  });

  test('a body that stops coming gets 408', async (t) => {
    const { start } = await serve(t, (req) => req.text(), { limits: { bodyTimeout: 80 } });
    const { out, head } = start('/', POST);
    out.write('some');
    assert.equal((await head).status, 408);
  });

  test('a slow handler meets no timeout, with a body waiting or not', async (t) => {
    const limits = { idleTimeout: 400, bodyTimeout: 400 };
    const { connect } = await serve(
      t,
      async (req) => {
        await new Promise((resolve) => setTimeout(resolve, 900));
        return String((await req.bytes()).length);
      },
      { limits },
    );
    const replies = [connect().call('/'), connect().call('/', { body: Buffer.alloc(MB) })];
    assert.deepEqual(
      (await Promise.all(replies)).map(({ text }) => text),
      ['0', String(MB)],
    );
  });

  test('an idle connection is closed', async (t) => {
    const closed = deferred();
    const { call } = await serve(
      t,
      (req) => void closed.resolve(once(req.exchange.socket, 'close')),
      {
        limits: { idleTimeout: 400 },
      },
    );
    assert.equal((await call('/')).status, 204);
    await closed.promise;
  });

  test('forwarded headers count only from a trusted proxy', async (t) => {
    const tell = (req) => `${req.remoteAddress} ${req.absoluteUrl}`;
    const headers = {
      'x-forwarded-for': '6.6.6.6, 203.0.113.9, 10.1.2.3',
      'x-forwarded-proto': 'https',
      'x-forwarded-host': 'shop.example',
      forwarded: 'for="made up, for="[2001:db8::1]:4711";proto=https;host=other.example',
    };
    const seen = async (options) => {
      const { call, origin } = await serve(t, tell, options);
      return (await call('/x', { headers })).text.replace(origin, 'own');
    };
    assert.equal(await seen({}), '127.0.0.1 own/x');
    assert.equal(await seen({ trustedProxies: ['10.0.0.0/8'] }), '127.0.0.1 own/x');
    assert.equal(await seen({ trustedProxies: ['127.0.0.1'] }), '10.1.2.3 https://shop.example/x');
    const trustedProxies = ['loopback', 'private'];
    assert.equal(await seen({ trustedProxies }), '203.0.113.9 https://shop.example/x');
    assert.equal(
      await seen({ trustedProxies, proxyHeaders: 'forwarded' }),
      '2001:db8::1 https://other.example/x',
    );
    await assert.rejects(seen({ trustedProxies: ['10.0.0.0/33'] }), /10\.0\.0\.0\/33/);
  });

  if (!way.secure) return;

  test('each request shows the client certificate', async (t) => {
    const { ca, client } = certificates();
    const { connect } = await serve(t, (req) => req.clientCertificate?.subject.CN ?? 'none', {
      tls: { ca, clientAuth: 'optional' },
    });
    const known = connect(client);
    assert.equal((await known.call('/')).text, 'client');
    assert.equal((await known.call('/')).text, 'client');
    assert.equal((await connect().call('/')).text, 'none');
  });
});
