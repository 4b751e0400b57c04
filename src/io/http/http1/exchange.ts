import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import { clientGone, Exchange, type HttpVersion, safeToQueue } from '../exchange.js';
import { fieldLines, fieldOf } from '../fields.js';
import type { HttpServer } from '../server.js';
import { resetConnection } from '../socket.js';
import { hasNoBody, headText, type ResponseHead } from '../status.js';
import { findHeader, listHeaders, type RequestHead } from './head.js';
import { INLINE_BYTES, type Output } from './output.js';

/** What an exchange needs of its connection. */
export interface ExchangeOwner {
  readonly server: HttpServer;
  readonly socket: Socket;
  readonly pipeline: { readonly first: Http1Exchange | undefined; readonly output: Output };
  flushSoon(): void;
  /** An exchange has all of its response, or has been broken off. */
  completed(): void;
  /** Whether the connection is to close after this exchange's response. */
  endsWith(exchange: Http1Exchange): boolean;
  takeSocket(): Socket;
}

/** One request on an HTTP/1 connection, and the framing of its response. */
export class Http1Exchange extends Exchange {
  readonly method: string;
  readonly target: string;
  /** The request behind this one in the pipeline. */
  next: Http1Exchange | undefined = undefined;
  /** Output that waits for the responses in front of it. */
  held: (string | Uint8Array)[] | undefined = undefined;
  /** Writers that wait for room. */
  blocked: ((error?: Error) => void)[] | undefined = undefined;
  keepAlive: boolean;
  /** What ends a streamed body of unknown length. */
  #framing: 'chunks' | 'close' | undefined;

  constructor(
    private readonly connection: ExchangeOwner,
    readonly head: RequestHead,
  ) {
    super();
    this.method = head.method;
    this.target = head.target;
    this.keepAlive = head.keepAlive;
    this.awaitsContinue = head.expectsContinue && (head.chunked || head.length > 0);
  }

  get version(): HttpVersion {
    return this.head.http11 ? '1.1' : '1.0';
  }

  get socket(): Socket {
    return this.connection.socket;
  }

  get server(): HttpServer {
    return this.connection.server;
  }

  get upgradable(): boolean {
    return this.head.upgrade;
  }

  headerValues(name: string): string[] | undefined {
    return findHeader(this.head.text, name);
  }

  rawHeaders(): string[] {
    return listHeaders(this.head.text);
  }

  send(head: ResponseHead, body: string | Uint8Array, type: string | undefined): void {
    if (this.finished) return;
    let text = this.#headText(head);
    if (hasNoBody(head.statusCode)) this.#emit(`${text}\r\n`);
    else {
      const length = typeof body === 'string' ? Buffer.byteLength(body) : body.length;
      text += this.server.framing.of(type, length);
      if (this.method === 'HEAD') this.#emit(text);
      else if (typeof body === 'string' && body.length === length) this.#emit(text + body);
      else {
        this.#emit(text);
        this.#emit(typeof body === 'string' ? Buffer.from(body) : body);
      }
    }
    this.#finish();
  }

  abort(): void {
    if (this.finished) return;
    this.keepAlive = false;
    if (this.#framing === 'close') resetConnection(this.socket);
    this.leave();
    this.connection.completed();
  }

  closeAfter(): void {
    this.keepAlive = false;
  }

  takeSocket(head?: ResponseHead): Socket {
    if (this.finished) throw clientGone();
    if (head) this.#emit(`${headText(head)}\r\n`);
    this.finished = true;
    const socket = this.connection.takeSocket();
    this.settle(true);
    return socket;
  }

  unblock(error?: Error): void {
    const { blocked } = this;
    this.blocked = undefined;
    for (const done of blocked ?? []) done(error);
  }

  protected writeContinue(): void {
    this.#emit('HTTP/1.1 100 Continue\r\n\r\n');
    this.connection.flushSoon();
  }

  protected beginStream(head: ResponseHead, length: number | undefined, bodiless: boolean): void {
    const { http11 } = this.head;
    if (length === undefined && !bodiless) this.#framing = http11 ? 'chunks' : 'close';
    if (this.#framing === 'close') this.keepAlive = false;
    let line = http11 ? 'transfer-encoding: chunked\r\n' : '';
    if (length !== undefined) line = `content-length: ${length}\r\n`;
    this.#emit(`${this.#headText(head)}${hasNoBody(head.statusCode) ? '' : line}\r\n`);
    this.connection.flushSoon();
  }

  protected writeStream(chunk: Uint8Array, done: (error?: Error) => void): void {
    const { socket, pipeline } = this.connection;
    if (chunk.length > 0) {
      if (this.#framing === 'chunks') this.#emit(`${chunk.length.toString(16)}\r\n`);
      this.#emit(chunk.length > INLINE_BYTES ? safeToQueue(chunk, socket) : chunk);
      if (this.#framing === 'chunks') this.#emit('\r\n');
    }
    this.connection.flushSoon();
    if (this === pipeline.first && socket.writable && !socket.writableNeedDrain) done();
    else if (this.blocked) this.blocked.push(done);
    else this.blocked = [done];
  }

  protected endStream(trailers: readonly string[] | undefined): void {
    if (this.#framing === 'chunks') this.#emit(`0\r\n${fieldLines(trailers)}\r\n`);
    this.#finish();
  }

  #emit(piece: string | Uint8Array): void {
    const { pipeline } = this.connection;
    if (this.held) this.held.push(piece);
    else if (this === pipeline.first) pipeline.output.add(piece);
    else this.held = [piece];
  }

  #finish(): void {
    this.finished = true;
    this.connection.completed();
  }

  #headText(head: ResponseHead): string {
    const { statusCode, statusMessage, headerList } = head;
    const { connection } = this;
    this.begun = true;
    if (this.bodyInDoubt || connection.endsWith(this)) this.keepAlive = false;
    const { server } = connection;
    let text: string;
    if (headerList && fieldOf(headerList, 'date') !== undefined) text = headText(head);
    else if (statusCode !== 200 || statusMessage !== undefined)
      text = headText(head) + server.dateLine;
    else text = headerList ? server.okHead + fieldLines(headerList) : server.okHead;
    if (!this.keepAlive) return `${text}connection: close\r\n`;
    return this.head.http11 ? text : `${text}connection: keep-alive\r\n`;
  }
}
