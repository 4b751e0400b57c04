// Feeds the same replies to the client's parser and to node:http, and compares what they read.
import assert from 'node:assert/strict';
import { request } from 'node:http';
import { Duplex } from 'node:stream';
import fc from 'fast-check';
import { importSource } from '../../support/source.js';
import { withoutRefusedExtension } from './framing.js';
import { applyEdit, editsWith, framedBodies } from './messages.js';

const { ReplyParser } = await importSource('io/http/client/parser.ts');
const pick = fc.constantFrom;
const FORGED = 'HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nforged';

const body = fc.oneof(
  fc.string().map((data) => ['', data]),
  ...framedBodies(FORGED, 'gzip, chunked'),
);
const header = pick(
  'Empty:\r\n',
  'Latin: \xe9\t \r\n',
  'Connection: keep-alive\r\n',
  'Connection: close\r\n',
  'Content-Lengths: 3\r\n',
  'X: Content-Length: 3\r\n',
);

export const validReplies = fc
  .tuple(
    pick('GET', 'GET', 'GET', 'HEAD'),
    pick('', '', '\r\n', 'HTTP/1.1 100 Continue\r\n\r\n', 'HTTP/1.1 103 Hints\r\nLink: a\r\n\r\n'),
    pick('1.1 200 OK', '1.1 200', '1.0 200 OK', '1.1 404 ', '1.1 204 None', '1.1 304 Same'),
    fc.array(header, { maxLength: 2 }),
    body,
  )
  .map(([method, before, status, headers, [framing, content]]) => {
    const rest = method === 'HEAD' || /[23]04/.test(status) ? '' : content;
    return {
      method,
      stream: `${before}HTTP/${status}\r\n${headers.join('')}${framing}\r\n${rest}`,
    };
  });

export const mutatedReplies = fc
  .tuple(validReplies, editsWith(FORGED))
  .map(([{ method, stream }, edits]) => ({ method, stream: edits.reduce(applyEdit, stream) }));

/** The whole reply that our parser finds in `pieces`, if any, and how many bytes it has. */
function ours(method, pieces) {
  const reply = { status: 0, names: [], body: '' };
  let [used, keepAlive] = [0, false];
  const parser = new ReplyParser({
    onHead(head) {
      reply.status = head.status;
      reply.names = head.text.match(/(?<=\n)[^:]+/g) ?? [];
      keepAlive = head.keepAlive;
    },
    onBody(bytes, start, end) {
      reply.body += bytes.toString('latin1', start, end);
    },
  });
  parser.expect(method === 'HEAD');
  try {
    // What lies beyond the end of a read is left from earlier ones.
    for (const piece of pieces)
      used += parser.feed(Buffer.from(piece + FORGED, 'latin1'), piece.length);
  } catch (error) {
    if (error.code !== 'EPROTO') throw error;
    return undefined;
  }
  return parser.done || parser.endsWithInput
    ? { reply, used, keepAlive, done: parser.done }
    : undefined;
}

async function nodes(method, stream, ends) {
  const socket = new Duplex({ read() {}, write: (_chunk, _encoding, done) => done() });
  const req = request({
    method,
    headers: { connection: 'keep-alive' },
    createConnection: () => socket,
  });
  let [came, body] = [undefined, ''];
  let fault;
  req.end().on('error', (error) => {
    fault ??= error;
  });
  req.on('response', (res) => {
    came = res.on('error', () => {}).setEncoding('latin1');
    res.on('data', (text) => {
      body += text;
    });
  });
  socket.push(Buffer.from(stream, 'latin1'));
  if (ends) socket.push(null);
  await new Promise(setImmediate);
  const names = came?.rawHeaders.filter((_, at) => at % 2 === 0);
  const reply = came?.complete ? { status: came.statusCode, names, body } : undefined;
  socket.destroy();
  const plainer = withoutRefusedExtension(stream, fault);
  if (plainer !== stream) return nodes(method, plainer, ends);
  return { reply, keepAlive: req.shouldKeepAlive };
}

/** We may refuse more than node:http, but whatever we accept, it reads alike and ends at the same byte. */
export async function compareReply({ method, stream }) {
  const result = ours(method, [stream]);
  const cuts = Array.from(stream, (_, at) => [stream.slice(0, at), stream.slice(at)]);
  for (const pieces of [...cuts, [...stream]]) assert.deepEqual(ours(method, pieces), result);
  if (!result) return undefined;
  const { reply, used, keepAlive, done } = result;
  const theirs = await nodes(method, stream.slice(0, used), !done);
  assert.deepEqual(reply, theirs.reply);
  if (keepAlive) assert.ok(theirs.keepAlive, 'We would keep a connection that node:http closes.');
  if (done) assert.equal((await nodes(method, stream.slice(0, used - 1), false)).reply, undefined);
  return result;
}
