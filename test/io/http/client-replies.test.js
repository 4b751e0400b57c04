import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { deflateRawSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { createHttpClient } from 'verticle/http';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { compareReply, mutatedReplies, validReplies } from './reply-framing.js';

const latin1 = (bytes) => Buffer.from(bytes).toString('latin1');
const sized = (body, ...headers) =>
  ['HTTP/1.1 200 OK', ...headers, `Content-Length: ${body.length}`, '', body].join('\r\n');
const chunked = (chunks, coding = 'chunked') =>
  `HTTP/1.1 200 OK\r\nTransfer-Encoding: ${coding}\r\n\r\n${chunks}`;
const FORGED = sized('forged');

/** A server that gives `answer` each request's path and socket, and writes what that returns. */
async function answering(t, answer, options) {
  const requests = [];
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => {});
    socket.on('data', (data) => {
      const [, method, path] = /^([A-Z]+) (\S+)/.exec(latin1(data)) ?? [];
      if (!method) return;
      requests.push({ method, path, socket });
      const reply = answer(path, socket);
      if (typeof reply === 'string') socket.write(reply, 'latin1');
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const { ctx } = await runtimeFor(t);
  const baseUrl = `http://127.0.0.1:${server.address().port}`;
  return { client: await createHttpClient(ctx, { baseUrl, ...options }), requests };
}

/** Gives a function that calls a server, which sends the given bytes and closes. */
async function replaying(t) {
  let next;
  const { client } = await answering(t, (_, socket) => socket.end(next, 'latin1'), {
    keepAlive: false,
  });
  return (reply, options) => {
    next = reply;
    return client.get('/', options);
  };
}

test('a reply is read as node:http reads it, however it is cut into pieces', async () => {
  const seeded = { numRuns: 300, seed: 9112 };
  const isRead = async (reply) => assert.ok(await compareReply(reply));
  await fc.assert(fc.asyncProperty(validReplies, isRead), seeded);
  const isReadOrRefused = async (reply) => void (await compareReply(reply));
  await fc.assert(fc.asyncProperty(mutatedReplies, isReadOrRefused), seeded);
});

test('what real servers and proxies write is read', async (t) => {
  const replyTo = await replaying(t);
  const gzip = latin1(gzipSync('ok'));
  for (const reply of [
    'HTTP/1.0 200 OK\r\n\r\nok',
    'HTTP/1.1 200\r\ncontent-length:2\r\n\r\nok',
    'HTTP/1.1 200 Tr\xe8s bien\r\nContent-Length: 002  \r\nEmpty:\r\nName: K\xf6ln\r\n\r\nok',
    `\r\n${sized('ok')}`,
    `HTTP/1.1 102 Processing\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n${sized('ok')}`,
    `HTTP/1.1 100 Continue\r\n\r\n${sized('ok')}`,
    sized('ok', `Set-Cookie: a=${'x'.repeat(60_000)}`),
    chunked('0000000000000001\r\no\r\n1;a=b\r\nk\r\n000\r\nSum: 1\r\n\r\n', 'Chunked'),
    chunked('2\r\nok\r\n0\r\n\r\n', 'chunked\r\nTransfer-Encoding: chunked'),
    chunked(`${gzip.length.toString(16)}\r\n${gzip}\r\n0\r\n\r\n`, 'gzip, chunked'),
    chunked('ok', 'identity'),
    sized(gzip, 'Content-Encoding: GZIP'),
    sized(gzip, 'Content-Encoding: identity, gzip'),
    sized(gzip, 'Content-Encoding: deflate'),
    sized(`${gzip}\0\0`, 'Content-Encoding: gzip'),
    sized(latin1(gzipSync('o')) + latin1(gzipSync('k')), 'Content-Encoding: gzip'),
    sized(latin1(gzipSync(gzipSync('ok'))), 'Content-Encoding: gzip', 'Content-Encoding: gzip'),
    sized(latin1(deflateRawSync('ok')), 'Content-Encoding: deflate'),
    sized('ok', 'Content-Encoding: UTF-8'),
    sized(gzip, 'Content-Encoding: UTF-8', 'Content-Encoding: gzip'),
  ]) {
    const shown = JSON.stringify(reply.slice(0, 120));
    assert.equal(await (await replyTo(reply)).text(), 'ok', shown);
    const streamed = await replyTo(reply, { stream: true });
    assert.equal(String(await buffer(streamed.stream())), 'ok', shown);
  }
  const nothing = 'HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n';
  assert.equal(await (await replyTo(nothing)).json(), undefined);
  assert.equal(await (await replyTo(nothing, { stream: true })).json(), undefined);
});

test('a reply whose end is in doubt is refused, with the cause', async (t) => {
  const replyTo = await replaying(t);
  for (const [reply, message] of [
    ['SSH-2.0-OpenSSH\r\n', /does not start with HTTP/],
    ['HTTP/1.1 20 OK\r\n\r\n', /status line/],
    ['HTTP/1.1 200 OK\nContent-Length: 0\n\n', /bare line feed/],
    ['HTTP/1.1 101 Switching\r\nUpgrade: x\r\nConnection: upgrade\r\n\r\n', /switch of protocols/],
    [sized('ok', 'A: b', ' c'), /folded header/],
    [sized('ok', 'A : b'), /header name/],
    [sized('ok', 'A: \0'), /control character in the header A/],
    [sized('ok', 'Content-Length: 2'), /two lengths/],
    [sized('ok', 'Transfer-Encoding: chunked'), /length beside Transfer-Encoding/],
    [sized('ok', `A: ${'x'.repeat(65_536)}`), /over 64 KiB/],
    ['HTTP/1.1 200 OK\r\nContent-Length: +2\r\n\r\nok', /bad Content-Length/],
    [chunked('0x2\r\nok\r\n0\r\n\r\n'), /chunk size/],
    [chunked('2 \r\nok\r\n0\r\n\r\n'), /chunk size/],
    [chunked('1\r\nok\r\n0\r\n\r\n'), /longer than its size/],
    [chunked('0\r\nContent-Length: 2\r\n\r\n'), /trailer/],
    [chunked(`0\r\n${'A: b\r\n'.repeat(12_000)}\r\n`), /over 64 KiB/],
    [chunked('2\r\nok\r\n'), /closed before the whole reply/],
    [sized('ok').slice(0, -1), /closed before the whole reply/],
    [sized('ok', 'Content-Encoding: gzip'), /header check/],
  ]) {
    await assert.rejects(replyTo(reply), { code: 'CALL_FAILED', message });
  }
});

test('json() and text() heed the charset and a byte-order mark', async (t) => {
  const replyTo = await replaying(t);
  const typed = (body, charset) =>
    replyTo(sized(latin1(body), `Content-Type: application/json${charset}`));
  const utf16 = Buffer.from('"Köln"', 'utf16le');
  for (const [body, charset, expected = 'Köln'] of [
    [Buffer.from('"Köln"', 'latin1'), '; charset=iso-8859-1'],
    [Buffer.from('"Köln"', 'latin1'), ';Charset="Latin-1"'],
    [Buffer.from('"\x80"', 'latin1'), '; charset=windows-1252', '€'],
    [Buffer.from('22d2bb22', 'hex'), '; charset=GBK', '一'],
    [Buffer.from('"Köln"'), '; charset=utf8mb4'],
    [Buffer.from('\ufeff"Köln"'), ''],
    [Buffer.from('\ufeff"Köln"', 'utf16le').swap16(), '; charset=utf-16'],
    [utf16, '; charset=utf-16le'],
    [Buffer.from('"a"', 'utf16le'), '; charset=utf-16le', 'a'],
  ]) {
    const reply = await typed(body, charset);
    assert.deepEqual([await reply.json(), await reply.text()], [expected, `"${expected}"`]);
  }
  assert.equal(await (await typed('"Köln"', '; charset=iso-8859-1')).json(), 'Köln');
  await assert.rejects((await typed(utf16, '; charset=x')).json(), /unknown charset/);
  const packed = await replyTo(sized('\x28\xb5\x2f\xfd', 'Content-Encoding: zstd'));
  await assert.rejects(packed.text(), { code: 'BAD_REPLY', message: /still packed: zstd/ });
});

test('a Location is followed as a browser follows it', async (t) => {
  let locations;
  const { client } = await answering(t, (path) => {
    if (path !== '/a/start') return sized(path);
    return sized('Moved', ...locations.map((to) => `Location: ${to}`)).replace('200', '302');
  });
  for (const [given, expected] of [
    [['next'], '/a/next'],
    [['../b c?d=e#part'], '/b%20c?d=e'],
    [['?page=2'], '/a/start?page=2'],
    [[latin1('/Köln')], '/K%C3%B6ln'],
    [['/K\xf6ln'], '/K%F6ln'],
    [['/same', '/same'], '/same'],
    [['/one', '/other'], 'Moved'],
    [['http://'], 'Moved'],
    [[], 'Moved'],
  ]) {
    locations = given;
    assert.equal(await (await client.get('/a/start')).text(), expected);
  }
});

test('a connection that may hold bytes of one call serves no other', async (t) => {
  const firsts = {
    '/early': sized('ok'),
    '/surplus': sized('ok') + FORGED,
    '/head': sized(FORGED).replace(FORGED, ''),
    '/empty': `HTTP/1.1 204 None\r\nContent-Length: ${FORGED.length}\r\n\r\n`,
    '/closing': sized('ok', 'Connection: x, Close'),
    '/half': sized(`ok${FORGED}`).replace(FORGED, ''),
  };
  const { client, requests } = await answering(
    t,
    (path, socket) => {
      if (path === '/next') return socket.spoilt ? FORGED : sized('mine');
      socket.spoilt = true;
      return firsts[path];
    },
    { maxConnections: 1 },
  );
  const unfinished = async function* () {
    yield 'piece';
    await new Promise(() => {});
  };
  for (const first of [
    () => client.get('/surplus'),
    () => client.head('/head'),
    () => client.get('/empty'),
    () => client.get('/closing'),
    () => client.get('/half', { stream: true }).then((reply) => reply.stream().destroy()),
    () => assert.rejects(client.get('/half', { maxReplyBytes: 1 }), { code: 'REPLY_TOO_LARGE' }),
    () => assert.rejects(client.get('/silent', { timeout: 20 }), { code: 'CALL_TIMEOUT' }),
    () => client.post('/early', { body: unfinished() }),
  ]) {
    const [, next] = await Promise.all([first(), client.get('/next')]);
    assert.equal(await next.text(), 'mine', String(first));
  }
  // Bytes that nobody asked for have come, but have not been read yet.
  requests.at(-1).socket.write(FORGED);
  assert.equal(await (await client.post('/next')).text(), 'mine');
});

test('calls that share connections each get their own reply, while others are broken off', async (t) => {
  const bodyOf = (path) => path.repeat(1 + ((path.slice(1) * 7919) % 9000));
  const aborters = new Map();
  const { client } = await answering(
    t,
    (path, socket) => {
      const reply = sized(bodyOf(path));
      const cut = (path.slice(1) * 31) % reply.length;
      socket.write(reply.slice(0, cut));
      aborters.get(path)?.abort('Mine');
      setImmediate(() => socket.write(reply.slice(cut)));
    },
    { maxConnections: 4 },
  );
  const calls = Array.from({ length: 300 }, (_, n) => {
    if (n % 5 === 0) aborters.set(`/${n}`, new AbortController());
    const options = { stream: n % 3 === 0, signal: aborters.get(`/${n}`)?.signal };
    return client.get(`/${n}`, options).then((reply) => reply.bytes(), String);
  });
  for (const [n, body] of (await Promise.all(calls)).entries()) {
    assert.equal(String(body), n % 5 === 0 ? 'Mine' : bodyOf(`/${n}`));
  }
});

test('only a call that changes nothing goes again when a kept connection closes under it', async (t) => {
  for (const close of ['end', 'resetAndDestroy']) {
    const { client, requests } = await answering(t, (path, socket) => {
      if (socket.used || path === '/never') return socket[close]();
      socket.used = true;
      return sized('ok');
    });
    const sent = (path) => requests.filter((request) => request.path === path).length;
    await Promise.all([client.get('/'), client.get('/'), client.get('/'), client.get('/')]);
    assert.equal(await (await client.get('/again')).text(), 'ok');
    const closed = { code: 'CALL_FAILED', message: /the connection closed before a reply/ };
    await assert.rejects(client.post('/pay', { json: 1 }), closed);
    await assert.rejects(client.get('/never'), closed);
    assert.deepEqual(['/again', '/pay', '/never'].map(sent), [2, 1, 2]);
  }
});

test('an unused connection is closed in time, by our own limit or that of the server', async (t) => {
  for (const [keepAliveTimeout, ...headers] of [[10], [600_000, 'Keep-Alive: timeout=1']]) {
    const closed = deferred();
    const answer = (_, socket) => socket.once('close', closed.resolve) && sized('ok', ...headers);
    const { client } = await answering(t, answer, { keepAliveTimeout });
    const reply = await client.get('/');
    await closed.promise;
    assert.equal(await reply.text(), 'ok');
  }
});
