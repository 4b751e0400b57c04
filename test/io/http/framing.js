// Feeds the same byte streams to our parser and to node:http, and compares how they cut them.
import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { importSource } from '../../support/source.js';
import { applyEdit, editsWith, framedBodies } from './messages.js';

const { RequestParser } = await importSource('io/http/http1/parser.ts');
const { limitsOf } = await importSource('io/http/limits.ts');
const limits = limitsOf();
const pick = fc.constantFrom;
const SMUGGLED = 'GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n';

const body = fc.oneof(fc.constant(['', '']), ...framedBodies(SMUGGLED));
const header = pick(
  'Accept: */*\r\n',
  'Empty:\r\n',
  'Latin: \xe9\t \r\n',
  'Connection: keep-alive\r\n',
  'Content-Lengths: 3\r\n',
  'X: Content-Length: 3\r\n',
);
const request = fc
  .tuple(
    pick('GET', 'POST', 'PUT', 'DELETE', 'HEAD', 'OPTIONS'),
    pick('/', '/a/b?c=d', '/%20', 'http://a/b'),
    fc.array(header, { maxLength: 2 }),
    body,
    pick('a', 'a:80', '[::1]'),
    pick('', '', '\r\n'),
  )
  .map(
    ([method, target, headers, [framing, content], host, gap]) =>
      `${method} ${target} HTTP/1.1\r\nHost: ${host}\r\n${headers.join('')}${framing}\r\n${content}${gap}`,
  );

export const validStreams = fc.array(request, { minLength: 1, maxLength: 3 });

export const mutatedStreams = fc
  .tuple(validStreams, editsWith('Host: b\r\n', ' HTTP/1.0\r\n'))
  .map(([requests, edits]) => edits.reduce(applyEdit, requests.join('')));

/** The whole requests that our parser finds in `pieces`, and the status with which it gave up. */
function ours(pieces) {
  const requests = [];
  let current;
  let open = true;
  const parser = new RequestParser(
    {
      wantsRequest: () => open,
      onHead(head) {
        current = { method: head.method, target: head.target, body: '' };
        open = head.keepAlive;
        if (!head.chunked && head.length <= 0) requests.push(current);
      },
      onBody(bytes, start, end) {
        current.body += bytes.toString('latin1', start, end);
      },
      onBodyEnd: () => requests.push(current),
    },
    limits,
  );
  try {
    for (const piece of pieces) parser.feed(Buffer.from(piece, 'latin1'), piece.length);
    return { requests, refused: false, finished: !parser.inBody && !parser.hasKept };
  } catch (error) {
    if (!error.status) throw error;
    return { requests, refused: true, finished: false };
  }
}

/** RFC 9112, 7.1.1, of which node:http takes only a part. */
const EXTENDED_SIZE =
  /^([\da-f]+)(?:[ \t]*;[ \t]*[\w!#-'*+.^`|~-]+(?:[ \t]*=[ \t]*(?:[\w!#-'*+.^`|~-]+|"(?:[^"\\\r\n]|\\.)*"))?)+(?=\r\n)/i;

/** Drops the chunk extension at which node:http gave up, if the grammar allows it. */
export function withoutRefusedExtension(stream, fault) {
  if (!/chunk (?:size|ext)/i.test(fault?.reason)) return stream;
  const start = stream.lastIndexOf('\n', fault.bytesParsed - 1) + 1;
  return stream.slice(0, start) + stream.slice(start).replace(EXTENDED_SIZE, '$1');
}

async function nodes(stream) {
  const seen = [];
  let fault;
  const server = createServer((req) => {
    const entry = { req, body: '' };
    seen.push(entry);
    req.setEncoding('latin1').on('data', (text) => {
      entry.body += text;
    });
    req.on('error', () => {});
  }).on('clientError', (error) => {
    fault ??= error;
  });
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  server.emit('connection', socket);
  socket.push(Buffer.from(stream, 'latin1'));
  await new Promise(setImmediate);
  const whole = seen.filter(({ req }) => req.complete);
  socket.destroy();
  const plainer = withoutRefusedExtension(stream, fault);
  if (plainer !== stream) return nodes(plainer);
  return whole.map(({ req, body }) => ({ method: req.method, target: req.url, body }));
}

/** We may refuse sooner than node:http, but whatever we accept, it frames in the same way. */
export async function compareFraming(stream) {
  const result = ours([stream]);
  const theirs = await nodes(stream);
  const expected = result.finished ? theirs : theirs.slice(0, result.requests.length);
  assert.deepEqual(result.requests, expected);

  const cuts = Array.from(stream, (_, at) => [stream.slice(0, at), stream.slice(at)]);
  for (const pieces of [...cuts, [...stream]]) {
    const { requests, refused, finished } = ours(pieces);
    assert.deepEqual(requests, result.requests);
    assert.equal(finished, result.finished);
    // A fault in a line that has not ended yet may be found only once it does.
    if (stream.endsWith('\n')) assert.equal(refused, result.refused);
  }
  return result;
}
