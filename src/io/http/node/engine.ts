import { createServer, IncomingMessage, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { HttpError } from '../../../base/errors/index.js';
import { choseHttp2, Http2Connection, PREFACE_START } from '../http2/connection.js';
import type { Handler } from '../respond.js';
import type { HttpServer } from '../server.js';
import { NodeConnection } from './connection.js';
import { hasBody } from './exchange.js';

/** Node would take any request that names an upgrade out of HTTP, and leave its body unparsed. */
class Incoming extends IncomingMessage {
  declare asksToUpgrade: boolean;

  get upgrade(): boolean {
    const may = this.method === 'CONNECT' || (this.httpVersion === '1.1' && !hasBody(this));
    return this.asksToUpgrade && may;
  }

  set upgrade(asked: boolean) {
    this.asksToUpgrade = asked;
  }
}

/** Serves HTTP/1 with `node:http`. */
export function nodeEngine(server: HttpServer, handler: Handler): (socket: Socket) => void {
  const connections = new WeakMap<Duplex, NodeConnection>();
  // Its own timeouts are off, because the server's clock keeps them.
  const http = createServer({
    IncomingMessage: Incoming,
    maxHeaderSize: Math.min(2 * server.limits.maxHeadBytes, 2 ** 30),
    requireHostHeader: false,
    insecureHTTPParser: false,
    keepAliveTimeout: 0,
  });
  Object.assign(http, { maxHeadersCount: 0, httpAllowHalfOpen: true });
  for (const event of ['request', 'checkContinue', 'checkExpectation']) {
    http.on(event, (request: IncomingMessage, response: ServerResponse) => {
      connections.get(request.socket)?.onRequest(request, response);
    });
  }
  for (const event of ['upgrade', 'connect']) {
    http.on(event, (request: IncomingMessage, socket: Duplex, rest: Buffer) => {
      if (rest.length > 0) socket.unshift(rest);
      connections.get(socket)?.onRequest(request, undefined);
    });
  }
  http.on('clientError', ({ code, message }: NodeJS.ErrnoException, socket) => {
    const status = code === 'HPE_HEADER_OVERFLOW' ? 431 : 400;
    if (code?.startsWith('HPE_')) connections.get(socket)?.refuse(new HttpError(status, message));
    else socket.destroy();
  });

  const serveHttp1 = (socket: Socket): void => {
    const connection = new NodeConnection(server, socket, handler);
    connections.set(socket, connection);
    let start = Buffer.alloc(0);
    const giveUp = (): void => connection.close();
    const sniff = (chunk: Buffer): void => {
      start = Buffer.concat([start, chunk]);
      const text = start.toString('latin1', 0, PREFACE_START.length);
      if (text !== PREFACE_START && PREFACE_START.startsWith(text)) return;
      socket.off('data', sniff).off('end', giveUp).pause().unshift(start);
      if (text === PREFACE_START && server.http2) {
        new Http2Connection(server, connection.takeSocket(), handler);
        server.forget(connection);
      } else {
        http.emit('connection', socket);
        socket.resume();
      }
    };
    socket.on('data', sniff).on('end', giveUp);
  };
  return (socket) =>
    choseHttp2(socket) ? new Http2Connection(server, socket, handler) : serveHttp1(socket);
}
