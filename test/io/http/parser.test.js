import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { test } from 'node:test';
import fc from 'fast-check';
import { serveHttp } from 'verticle/http';
import { runtimeFor } from '../../support/runtime.js';
import { conversations, converser } from './conversations.js';
import { compareFraming, mutatedStreams, validStreams } from './framing.js';

const post = (headers, body = '') => `POST / HTTP/1.1\r\nHost: a\r\n${headers}\r\n${body}`;
const chunked = (body) => post('Transfer-Encoding: chunked\r\n', body);

const REFUSED = {
  'two equal lengths': post('Content-Length: 1\r\nContent-Length: 1\r\n', 'a'),
  'a list of lengths': post('Content-Length: 1, 1\r\n', 'a'),
  'a signed length': post('Content-Length: +1\r\n', 'a'),
  'a length beside chunking': post(
    'Content-Length: 5\r\nTransfer-Encoding: chunked\r\n',
    '0\r\n\r\n',
  ),
  'chunking that is not last': post('Transfer-Encoding: chunked, gzip\r\n', '0\r\n\r\n'),
  'chunking in HTTP/1.0': 'POST / HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n',
  'no Host': 'GET / HTTP/1.1\r\n\r\n',
  'two Hosts': post('Host: a\r\n'),
  'a bare line feed after the request line': 'GET / HTTP/1.1\nHost: a\r\n\r\n',
  'a bare line feed after a header': post('A: b\nC: d\r\n'),
  'a bare line feed that ends the head': 'GET / HTTP/1.1\r\nHost: a\r\n\n',
  'a bare line feed in a chunk': chunked('1\na\r\n0\r\n\r\n'),
  'a bare carriage return': post('A: b\rC: d\r\n'),
  'a folded header': post('A: b\r\n c\r\n'),
  'a space before the colon': post('A : b\r\n'),
  'a zero byte in a value': post('A: b\0\r\n'),
  'a space in the target': 'GET /a b HTTP/1.1\r\nHost: a\r\n\r\n',
  'a chunk size that is no number': chunked('zz\r\na\r\n0\r\n\r\n'),
  'a chunk size with a prefix': chunked('0x1\r\na\r\n0\r\n\r\n'),
  'a chunk size that overflows': chunked('10000000000000001\r\na\r\n0\r\n\r\n'),
  'a chunk longer than its size': chunked('1\r\nabc\r\n0\r\n\r\n'),
  'a length in a trailer': chunked('0\r\nContent-Length: 1\r\n\r\n'),
};

test('a malformed request gets 400 and a closed connection, and what follows is not run', async (t) => {
  const { ctx } = await runtimeFor(t);
  const handled = [];
  const { port } = await serveHttp(ctx, { port: 0 }, async (req) => {
    await req.bytes();
    handled.push(req.path);
    return 'ok';
  });
  const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
  for (const [name, bytes] of Object.entries(REFUSED)) {
    await t.test(name, async () => {
      const socket = connect(port, '127.0.0.1').setEncoding('latin1');
      socket.write(get('/before') + bytes + get('/after'), 'latin1');
      const replies = (await socket.toArray()).join('');
      assert.deepEqual(replies.match(/HTTP\/1\.1 \d+/g), ['HTTP/1.1 200', 'HTTP/1.1 400']);
      assert.match(replies, /connection: close/);
      assert.deepEqual(handled.splice(0), ['/before']);
    });
  }
});

test('generated streams, cut at every point, are accepted and framed as node:http does', async () => {
  const property = fc.asyncProperty(validStreams, async (requests) => {
    const result = await compareFraming(requests.join(''));
    assert.equal(result.requests.length, requests.length);
  });
  await fc.assert(property, { seed: 9112, numRuns: 150 });
});

test('generated connections are answered in order, and end, on both engines', async (t) => {
  await fc.assert(fc.asyncProperty(conversations, await converser(t)), { seed: 9112, numRuns: 40 });
});

test('mutated streams are refused, or framed as node:http does', async () => {
  const outcomes = new Set();
  const property = fc.asyncProperty(mutatedStreams, async (stream) => {
    outcomes.add((await compareFraming(stream)).refused);
  });
  await fc.assert(property, { seed: 9112, numRuns: 500 });
  assert.equal(outcomes.size, 2);
});
