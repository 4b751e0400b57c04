import { Buffer } from 'node:buffer';
import type { Socket } from 'node:net';
import { Readable } from 'node:stream';
import type { Body } from '../body.js';
import {
  clientGone,
  type Exchange,
  type HttpVersion,
  lengthMismatch,
  type ResponseHead,
  safeToQueue,
} from '../exchange.js';
import { fieldLines, fieldOf } from '../fields.js';
import { resetConnection } from '../reset.js';
import type { HttpServer } from '../server.js';
import { hasNoBody, headText } from '../status.js';
import type { Http1Connection } from './connection.js';
import { findHeader, listHeaders, type RequestHead } from './head.js';
import { INLINE_BYTES } from './output.js';

const NO_BYTES = Buffer.alloc(0);

/** One request on an HTTP/1 connection, and the framing of its response. */
export class Http1Exchange implements Exchange {
  readonly method: string;
  readonly target: string;
  body: Body | undefined = undefined;
  /** The request behind this one in the pipeline. */
  next: Http1Exchange | undefined = undefined;
  /** Output that waits for the responses in front of it. */
  held: (string | Uint8Array)[] | undefined = undefined;
  /** Writers that wait for room. */
  blocked: ((error?: Error) => void)[] | undefined = undefined;
  dispatched = false;
  begun = false;
  finished = false;
  keepAlive: boolean;
  /** The client holds its body back until it is told to go on. */
  awaitsContinue: boolean;
  /** How the streamed body is framed: in chunks, not at all, or by a count of bytes to go. */
  #framing: 'chunks' | 'none' | 'close' | number = 'none';
  #outcome: boolean | undefined;
  #listeners: ((complete: boolean) => void)[] | undefined;
  #aborter: AbortController | undefined;

  constructor(
    private readonly connection: Http1Connection,
    readonly head: RequestHead,
  ) {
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

  get signal(): AbortSignal {
    this.#aborter ??= new AbortController();
    return this.#aborter.signal;
  }

  headerValues(name: string): string[] | undefined {
    return findHeader(this.head.text, name);
  }

  rawHeaders(): string[] {
    return listHeaders(this.head.text);
  }

  readBody(limit: number): Promise<Buffer> {
    const bytes = this.body?.read(limit) ?? Promise.resolve(NO_BYTES);
    this.#invite();
    return bytes;
  }

  streamBody(limit: number): Readable {
    const stream = this.body?.stream(limit) ?? Readable.from([], { objectMode: false });
    this.#invite();
    return stream;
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

  begin(head: ResponseHead, length: number | undefined): void {
    if (this.finished) return;
    const framing = length ?? (this.head.http11 ? 'chunks' : 'close');
    const bodiless = hasNoBody(head.statusCode);
    this.#framing = bodiless || this.method === 'HEAD' ? 'none' : framing;
    if (this.#framing === 'close') this.keepAlive = false;
    let text = this.#headText(head);
    if (framing === 'chunks' && !bodiless) text += 'transfer-encoding: chunked\r\n';
    else if (length !== undefined && !bodiless) text += `content-length: ${length}\r\n`;
    this.#emit(`${text}\r\n`);
    this.connection.flushSoon();
  }

  write(chunk: Uint8Array, done: (error?: Error) => void): void {
    const { connection } = this;
    const framing = this.#framing;
    if (typeof framing === 'number' && chunk.length > framing) this.#breakOff('longer');
    if (this.finished) {
      done(clientGone());
      return;
    }
    if (typeof framing === 'number') this.#framing = framing - chunk.length;
    if (chunk.length > 0 && framing !== 'none') {
      if (framing === 'chunks') this.#emit(`${chunk.length.toString(16)}\r\n`);
      this.#emit(chunk.length > INLINE_BYTES ? safeToQueue(chunk, this.socket) : chunk);
      if (framing === 'chunks') this.#emit('\r\n');
    }
    // With nothing to send, an endless writer would have the thread to itself.
    if (framing === 'none') setImmediate(done);
    else {
      connection.flushSoon();
      connection.pipeline.whenRoom(this, done);
    }
  }

  end(trailers: readonly string[] | undefined): void {
    if (typeof this.#framing === 'number' && this.#framing > 0) this.#breakOff('shorter');
    if (this.finished) return;
    if (this.#framing === 'chunks') this.#emit(`0\r\n${fieldLines(trailers)}\r\n`);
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

  onDone(listener: (complete: boolean) => void): void {
    if (this.#outcome !== undefined) listener(this.#outcome);
    else if (this.#listeners) this.#listeners.push(listener);
    else this.#listeners = [listener];
  }

  takeSocket(head?: ResponseHead): Socket {
    if (this.finished) throw clientGone();
    if (head) this.#emit(`${headText(head)}\r\n`);
    this.finished = true;
    const socket = this.connection.takeSocket();
    this.settle(true);
    return socket;
  }

  abortSignal(reason: Error = clientGone()): void {
    this.#aborter ??= new AbortController();
    this.#aborter.abort(reason);
  }

  /** Nothing more of this exchange will reach the client. */
  leave(): void {
    this.finished = true;
    this.abortSignal();
    this.body?.fail(clientGone());
    this.unblock(clientGone());
    this.settle(false);
  }

  unblock(error?: Error): void {
    const { blocked } = this;
    this.blocked = undefined;
    for (const done of blocked ?? []) done(error);
  }

  settle(complete: boolean): void {
    if (this.#outcome !== undefined) return;
    this.#outcome = complete;
    if (!this.#listeners) return;
    for (const listener of this.#listeners) {
      try {
        listener(complete);
      } catch (error) {
        this.server.report(error);
      }
    }
  }

  #emit(piece: string | Uint8Array): void {
    this.connection.pipeline.emit(this, piece);
  }

  #invite(): void {
    if (!this.awaitsContinue || this.body?.failed) return;
    this.awaitsContinue = false;
    // After the head it is too late to invite the body, but its clock still starts.
    if (this.begun) return;
    this.#emit('HTTP/1.1 100 Continue\r\n\r\n');
    this.connection.flushSoon();
  }

  #finish(): void {
    this.finished = true;
    this.connection.completed();
  }

  #breakOff(how: string): void {
    if (this.finished) return;
    this.server.report(lengthMismatch(this, how));
    this.abort();
  }

  #headText(head: ResponseHead): string {
    const { statusCode, statusMessage, headerList } = head;
    const { connection, body } = this;
    this.begun = true;
    // Whether a body that was never invited, or was refused, will still come cannot be known.
    const unframed = body !== undefined && !body.complete && (this.awaitsContinue || body.failed);
    if (unframed || connection.endsWith(this)) this.keepAlive = false;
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
