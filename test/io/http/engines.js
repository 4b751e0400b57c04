import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { describe } from 'node:test';
import tls from 'node:tls';
import { serveHttp } from 'verticle/http';
import { certificates } from '../../support/certificates.js';
import { runtimeFor } from '../../support/runtime.js';

const ignore = () => {};

export const HTTP1 = [
  { name: 'own engine', engine: 'own' },
  { name: 'own engine, TLS', engine: 'own', secure: true },
  { name: 'node engine', engine: 'node' },
  { name: 'node engine, TLS', engine: 'node', secure: true },
];
export const ALL = [
  ...HTTP1,
  { name: 'HTTP/2', engine: 'own', h2: true },
  { name: 'HTTP/2, TLS', engine: 'own', h2: true, secure: true },
];
export const PLAIN = ALL.filter(({ secure }) => !secure);

/** Runs a suite on each way of serving. It gets `serve(t, handler, options)`, and the way. */
export function onEach(ways, suite, concurrency = 4) {
  for (const way of ways) {
    describe(way.name, { concurrency, timeout: 120_000 }, () => {
      suite((t, handler, options) => serveOn(way, t, handler, options), way);
    });
  }
}

export async function serveOn(way, t, handler, { runtime, ...options } = {}) {
  const peers = [];
  t.after(() => peers.map((peer) => peer.destroy()));
  const { ctx, logs, logged } = await runtimeFor(t, runtime);
  const given = handler.withContext?.(ctx) ?? handler;
  const secure = way.secure ? { ...certificates().server, ...options.tls } : undefined;
  const server = await serveHttp(
    ctx,
    { port: 0, engine: way.engine, ...options, tls: secure },
    given,
  );
  const keep = (peer) => peers[peers.push(peer) - 1];
  const connect = (identity) => keep(clientFor(way, server.port, identity));
  let first;
  const client = () => {
    first ??= connect();
    return first;
  };
  return {
    ...{ ctx, logs, logged, server, connect },
    origin: `${way.secure ? 'https' : 'http'}://127.0.0.1:${server.port}`,
    errors: () => logs.filter(({ level }) => level === 'error').map(({ err }) => err),
    raw: (protocols) => keep(rawClient(way, server.port, protocols)),
    start: (...args) => client().start(...args),
    call: (...args) => client().call(...args),
  };
}

/**
 * A client on one connection. `start` gives the request's stream as `out`, and `head`, which resolves
 * to the status, the headers and the body's stream. `call` sends and reads all of it.
 */
export function clientFor(way, port, identity) {
  const options = way.secure ? { ca: certificates().ca, ...identity } : {};
  const client = (way.h2 ? http2Client : http1Client)(way.secure, port, options);
  client.call = async (path, { body, ...request } = {}) => {
    const method = request.method ?? (body === undefined ? 'GET' : 'POST');
    const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
    const { out, head } = client.start(path, {
      method,
      headers: { ...length, ...request.headers },
    });
    if (!out.writableEnded) out.end(body === undefined ? body : Buffer.from(body));
    return whole(head);
  };
  return client;
}

export async function whole(head) {
  const reply = await head;
  const bytes = await buffer(reply.body);
  return { ...reply, bytes, text: bytes.toString(), json: () => JSON.parse(bytes) };
}

function http1Client(secure, port, options) {
  const { Agent, request } = secure ? https : http;
  const agent = new Agent({ keepAlive: true, maxSockets: 1, ...options });
  const start = (path, { method = 'GET', headers } = {}) => {
    const out = request({ host: '127.0.0.1', port, path, method, headers, agent });
    const head = once(out.on('error', ignore), 'response').then(([body]) => ({
      status: body.statusCode,
      message: body.statusMessage,
      headers: body.headers,
      body: body.on('error', ignore),
      trailers: () => body.trailers,
      /** Whether the server has told the client to leave this connection. */
      last: body.headers.connection === 'close',
    }));
    head.catch(ignore);
    if (method === 'GET') out.end();
    else if (headers?.expect) out.flushHeaders();
    return { out, head };
  };
  return { start, destroy: () => agent.destroy() };
}

function http2Client(secure, port, options) {
  const url = `${secure ? 'https' : 'http'}://127.0.0.1:${port}`;
  const session = http2.connect(url, { ...options, maxSendHeaderBlockLength: 2 ** 20 });
  session.on('error', ignore);
  const start = (path, { method = 'GET', headers } = {}) => {
    const out = session.request({ ':path': path, ':method': method, ...headers });
    let trailers = {};
    out.on('error', ignore).on('trailers', (came) => {
      trailers = came;
    });
    const closed = once(out, 'close').then(() => Promise.reject(new Error('Closed')));
    const head = Promise.race([once(out, 'response'), closed]).then(([headers]) => ({
      status: headers[':status'],
      headers,
      body: out,
      trailers: () => trailers,
      last: session.closed,
    }));
    head.catch(ignore);
    return { out, head };
  };
  return { start, session, destroy: () => session.destroy() };
}

/** A bare connection. `until(pattern)` resolves to all that has come, once that matches; `ended` at its end. */
export function rawClient({ secure }, port, ALPNProtocols) {
  const address = { host: '127.0.0.1', port };
  const socket = secure
    ? tls.connect({ ...address, ca: certificates().ca, ALPNProtocols })
    : net.connect(address);
  let text = '';
  socket.setNoDelay().on('error', ignore);
  socket.on('data', (chunk) => {
    text += chunk.toString('latin1');
  });
  socket.ended = new Promise((resolve) => socket.on('close', () => resolve(text)));
  socket.until = (pattern) =>
    new Promise((resolve, reject) => {
      const look = () => pattern.test(text) && socket.off('data', look) && resolve(text);
      socket.on('data', look);
      look();
      socket.ended.then(() => reject(new Error(`It closed without ${pattern}:\n${text}`)));
    });
  return socket;
}

export const get = (path, ...headers) =>
  [`GET ${path} HTTP/1.1`, 'Host: x', ...headers, '', ''].join('\r\n');

export const post = (path, ...headers) => get(path, ...headers).replace('GET', 'POST');

export const closed = (stream) =>
  stream.destroyed || new Promise((resolve) => stream.once('close', resolve));

export const statusesIn = (text) =>
  [...text.matchAll(/HTTP\/1\.1 (\d+)/g)].map(([, code]) => +code);

/** Resolves to a count once it has begun to grow and stands still: back-pressure has no event. */
export async function stalled(count) {
  for (let before = -1, still = 0; ; before = count()) {
    await new Promise((resolve) => setTimeout(resolve, 40));
    still = count() > 0 && count() === before ? still + 1 : 0;
    if (still === 4) return before;
  }
}

export const aborted = (signal) => signal.aborted || once(signal, 'abort');
