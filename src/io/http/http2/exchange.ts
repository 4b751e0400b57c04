import type { OutgoingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { clientGone } from '../exchange.js';
import { fieldOf, fieldPairs } from '../fields.js';
import type { HttpServer } from '../server.js';
import type { ResponseHead } from '../status.js';
import { type ParsedRequest, StreamedExchange } from '../streamed-exchange.js';

/** HTTP/2 forbids these. */
const OF_A_CONNECTION = /^(?:connection|keep-alive|proxy-connection|upgrade|te|http2-settings)$/;

/** One stream of an HTTP/2 connection. */
export class Http2Exchange extends StreamedExchange {
  #trailers: readonly string[] = [];
  #bodyUnwanted = false;

  constructor(
    private readonly connection: { server: HttpServer; socket: Socket; goAway(): void },
    readonly stream: ServerHttp2Stream,
    rawHeaders: string[],
  ) {
    super(connection.server, connection.socket, requestOf(stream, rawHeaders));
    const leave = (): void => this.leave();
    stream.on('error', leave).on('aborted', leave).on('close', leave);
  }

  closeAfter(): void {
    this.connection.goAway();
  }

  takeSocket(head?: ResponseHead): Duplex {
    if (this.finished || this.stream.closed) throw clientGone();
    this.stream.respond({ ...headersOf(head?.headerList ?? []), ':status': 200 });
    this.begun = true;
    this.settle(true);
    return this.stream;
  }

  protected writeHead({ statusCode }: ResponseHead, fields: string[], last: boolean): void {
    const { stream } = this;
    if (stream.closed || stream.destroyed) return;
    const waitForTrailers = !last && fieldOf(fields, 'content-length') === undefined;
    const headers = headersOf(fields);
    headers[':status'] = statusCode;
    try {
      stream.respond(headers, { endStream: last, waitForTrailers });
    } catch (error) {
      // Such as a status above 599, which only HTTP/1 can carry.
      this.server.report(error);
      this.abort();
    }
    if (waitForTrailers) {
      stream.once('wantTrailers', () => stream.sendTrailers(headersOf(this.#trailers)));
    }
  }

  protected writeContinue(): void {
    if (!this.stream.closed) this.stream.additionalHeaders({ ':status': 100 });
  }

  protected writeChunk(chunk: Uint8Array, flushed: (error?: Error | null) => void): boolean {
    return this.stream.write(chunk, flushed);
  }

  protected writeEnd(last: string | Uint8Array, trailers: readonly string[] = []): void {
    this.#trailers = trailers;
    if (!this.stream.writableEnded) this.stream.end(last.length > 0 ? last : undefined);
    if (this.#bodyUnwanted) this.#closeOnceSent();
  }

  /** Not `close`, which would first end the body as if it were whole. */
  protected reset(): void {
    this.stream.destroy(clientGone());
  }

  /** Node also ends the body of a stream that was reset. */
  protected override endBody(): void {
    if (!this.stream.rstCode && !this.stream.destroyed) super.endBody();
  }

  protected stopBody(): void {
    if (this.#bodyUnwanted || !this.body) return;
    this.#bodyUnwanted = true;
    this.stream.resume();
    if (this.finished) this.#closeOnceSent();
  }

  /** A reset with no error, after a whole response, asks the client to stop sending (RFC 9113, 8.1). */
  #closeOnceSent(): void {
    const { stream } = this;
    const close = (): void => void setImmediate(() => stream.destroyed || stream.close());
    if (stream.writableFinished) close();
    else stream.once('finish', () => setImmediate(close));
  }
}

function requestOf(stream: ServerHttp2Stream, raw: string[]): ParsedRequest {
  const pseudo: Record<string, string | undefined> = {};
  const headers: string[] = [];
  for (const [name, value] of fieldPairs(raw)) {
    if (name.startsWith(':')) pseudo[name] = value;
    else if (name !== 'host' || !pseudo[':authority']) headers.push(name, value);
  }
  const { ':method': method = '', ':authority': authority, ':path': path } = pseudo;
  if (authority) headers.unshift('host', authority);
  const upgradable = method === 'CONNECT';
  const source = stream.endAfterHeaders || upgradable ? undefined : stream;
  return { method, target: path ?? authority ?? '', version: '2.0', headers, source, upgradable };
}

function headersOf(fields: readonly string[]): OutgoingHttpHeaders {
  const headers: Record<string, string | string[]> = Object.create(null);
  for (const [name, given] of fieldPairs(fields)) {
    const value = given.trim();
    const before = headers[name];
    if (name === 'set-cookie') headers[name] = [...(before ?? []), value];
    else if (!OF_A_CONNECTION.test(name)) headers[name] = before ? `${before}, ${value}` : value;
  }
  return headers;
}
