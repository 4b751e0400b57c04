import { type Duplex, type Readable, Writable } from 'node:stream';
import {
  checkInteger,
  HttpError,
  invalidArgument,
  VerticleError,
} from '../../base/errors/index.js';
import type { DrainNotice } from '../../core/runtime/index.js';
import { type CompressionOptions, Compressor, checkCompression } from './compression.js';
import { EventStream, type EventStreamOptions } from './events.js';
import { clientGone, type Exchange, mayBeIgnored, type ResponseSink } from './exchange.js';
import { checkName, checkValue, encodeLocation, fieldOf } from './fields.js';
import { openFile, type SendFileOptions } from './file.js';
import type { Request } from './request.js';
import type { ResponseHead } from './status.js';

export type HeaderValue = string | number | readonly string[];

/** They describe the body that was meant, not the error that goes out in its place. */
const BODY_HEADERS = ['type', 'length', 'encoding', 'disposition', 'range'];

/** An HTTP response. A handler that returns its result needs it only for the status and headers. */
export class Response {
  /** Change it with `status`. */
  statusCode = 200;
  /** @internal */
  statusMessage: string | undefined = undefined;
  /** @internal */
  headerList: string[] | undefined = undefined;
  /** @internal Whether a handler has chosen the status. */
  hasStatus = false;
  /** @internal */
  readonly exchange: Exchange;
  /** @internal */
  readonly request: Request;
  /** @internal Gives the result, if the handler and its middleware give none of their own. */
  prepared: (() => unknown) | undefined = undefined;
  #sink: ResponseSink;
  #state: 'open' | 'streaming' | 'ended' = 'open';
  #length: number | undefined;
  #trailers: string[] | undefined;
  #writable: Writable | undefined;
  #beforeHead: (() => void)[] | undefined;

  /** @internal */
  constructor(exchange: Exchange, request: Request) {
    this.request = request;
    this.exchange = exchange;
    this.#sink = exchange;
  }

  get headersSent(): boolean {
    return this.#state !== 'open';
  }

  /** Whether the handler has taken the sending into its own hands. */
  get begun(): boolean {
    return this.#state !== 'open' || this.#writable !== undefined;
  }

  get ended(): boolean {
    return this.#state === 'ended';
  }

  status(code: number, message?: string): this {
    this.#checkOpen();
    this.statusCode = checkInteger('A status', code, 200, 999);
    this.statusMessage =
      message === undefined ? message : checkValue('the status message', message);
    this.hasStatus = true;
    return this;
  }

  /** Sets a header, in place of any of that name. */
  header(name: string, value: HeaderValue): this {
    return this.removeHeader(name).appendHeader(name, value);
  }

  appendHeader(name: string, value: HeaderValue): this {
    this.#checkOpen();
    if (typeof value === 'object' && value !== null) {
      for (const item of value) this.appendHeader(name, item);
      return this;
    }
    const lower = checkName(name);
    const text = checkValue(lower, value);
    // These three frame the message, so the engine writes them itself.
    if (lower === 'content-length') this.#length = checkInteger(lower, Number(text), 0);
    else if (lower === 'connection') {
      if (/\bclose\b/i.test(text)) this.closeConnection();
    } else if (lower !== 'transfer-encoding') {
      this.headerList ??= [];
      this.headerList.push(lower, text);
    }
    return this;
  }

  getHeader(name: string): string | undefined {
    const lower = name.toLowerCase();
    if (lower === 'content-length') return this.#length?.toString();
    return fieldOf(this.headerList, lower);
  }

  removeHeader(name: string): this {
    this.#checkOpen();
    const lower = name.toLowerCase();
    if (lower === 'content-length') this.#length = undefined;
    const list = this.headerList;
    for (let at = (list?.length ?? 0) - 2; at >= 0; at -= 2) {
      if (list?.[at] === lower) list.splice(at, 2);
    }
    return this;
  }

  /** Follows a streamed body of unknown length. */
  trailer(name: string, value: string): this {
    this.#trailers ??= [];
    this.#trailers.push(checkName(name), checkValue(name, value));
    return this;
  }

  /** Closes the connection after this response. */
  closeConnection(): this {
    this.exchange.closeAfter();
    return this;
  }

  /** Sets the status and `Location`. What a URL cannot hold is percent-encoded. */
  redirect(location: string | URL, status: 301 | 302 | 303 | 307 | 308 = 302): this {
    return this.status(status).header('location', encodeLocation(String(location)));
  }

  /** Makes a file the body, with its type, ETag and ranges. It rejects with 404 if there is none. */
  sendFile(path: string | URL, options: SendFileOptions = {}): Promise<this> {
    const body = this.#openFile(path, options);
    this.prepared = () => body;
    return mayBeIgnored((resolve, reject) => {
      body.then(
        () => resolve(this),
        (error) => {
          this.prepared = undefined;
          reject(error);
        },
      );
    });
  }

  /** Begins a stream of server-sent events. */
  sse(options: EventStreamOptions = {}): EventStream {
    return new EventStream(this, options);
  }

  /** Compresses the body, if its type and size are worth it and the client agrees. `false` undoes that. */
  compress(options: CompressionOptions | false = {}): this {
    this.#checkOpen();
    const { exchange } = this;
    this.#sink = options
      ? new Compressor(exchange, checkCompression(options, exchange.server.ctx))
      : exchange;
    return this;
  }

  /** Answers CONNECT with 200, or an upgrade with 101, and gives the connection for another protocol. */
  takeSocket(): Duplex {
    const { exchange } = this;
    const connects = exchange.method === 'CONNECT';
    const head = this.switchProtocols(connects ? 200 : 101);
    if (!connects) {
      this.headerList = [...(head.headerList ?? []), 'connection', 'upgrade'];
      const [asked = ''] = exchange.headerValues('upgrade') ?? [];
      if (!this.getHeader('upgrade')) this.headerList.push('upgrade', asked.replace(/,.*/, ''));
    }
    const socket = exchange.takeSocket(head);
    return socket.once(
      'close',
      exchange.server.onShutdown(() => socket.end()),
    );
  }

  /** For a response that would never end by itself: called when the server begins to drain. */
  onShutdown(listener: (notice: DrainNotice) => void): this {
    return this.onDone(this.exchange.server.onShutdown(listener));
  }

  /** The last moment to change the status or the headers. */
  beforeHead(listener: () => void): this {
    this.#beforeHead ??= [];
    this.#beforeHead.push(listener);
    return this;
  }

  /** Called once the response is out (`complete`), or the client has left. */
  onDone(listener: (complete: boolean) => void): this {
    this.exchange.onDone(listener);
    return this;
  }

  /** Sends the head now, ahead of a streamed body. */
  flushHeaders(): this {
    if (this.#state !== 'open') return this;
    const head = this.#head();
    this.#state = 'streaming';
    this.#sink.begin(head, this.#length);
    return this;
  }

  /** Sends a piece of the body. Await it, to go no faster than the client and to use `chunk` again. It rejects once the client has left. */
  write(chunk: string | Uint8Array): Promise<void> {
    const bytes = toBytes(chunk);
    this.flushHeaders();
    return mayBeIgnored((resolve, reject) => {
      this.writeThen(bytes, (error) => (error ? reject(error) : resolve()));
    });
  }

  end(last: string | Uint8Array = ''): void {
    if (this.#state === 'ended') return;
    if (this.#state === 'open' && !this.#trailers) {
      this.sendWhole(last, undefined);
      return;
    }
    this.writeThen(toBytes(last), () => undefined);
    this.#state = 'ended';
    this.#sink.end(this.#trailers);
  }

  /** The body as a stream. Ending it ends the response; destroying it breaks the response off. */
  stream(): Writable {
    if (this.#writable) return this.#writable;
    const writable = new Writable({
      write: (chunk, _encoding, done) => this.writeThen(chunk, done),
      final: (done) => {
        this.end();
        done();
      },
      destroy: (error, done) => {
        if (this.#state === 'streaming' || (this.#state === 'open' && !error))
          this.exchange.abort();
        done(error);
      },
    });
    this.#writable = writable.on('error', () => undefined);
    this.onDone((complete) => complete || writable.destroy(clientGone()));
    return writable;
  }

  /** @internal Makes this the response to an error, which is a 500 unless it is `known`. */
  resetFor(known: HttpError | undefined): this {
    for (const name of BODY_HEADERS) this.removeHeader(`content-${name}`);
    for (const [name, value] of Object.entries(known?.headers ?? {})) this.header(name, value);
    return this.status(known?.status ?? 500);
  }

  /** @internal */
  sendWhole(body: string | Uint8Array, type: string | undefined): void {
    const head = this.#head();
    this.#state = 'ended';
    const sink = this.#sink;
    if (this.#length !== undefined && body.length === 0 && this.exchange.method === 'HEAD') {
      sink.begin(head, this.#length);
      sink.end(undefined);
    } else sink.send(head, body, fieldOf(this.headerList, 'content-type') ? undefined : type);
  }

  /** @internal Ends the response, for a caller that takes the connection over. */
  switchProtocols(status: number): ResponseHead {
    if (!this.exchange.upgradable || this.begun) {
      throw new VerticleError(
        'NOT_UPGRADABLE',
        'Only the socket of a CONNECT or upgrade request can be taken, before any response.',
      );
    }
    this.statusCode = status;
    const head = this.#head();
    this.#state = 'ended';
    return head;
  }

  /** @internal */
  writeThen(chunk: Uint8Array, done: (error?: Error) => void): void {
    const paced = (error?: Error): void => this.exchange.server.resumeWriter(() => done(error));
    if (this.#state !== 'ended') this.flushHeaders().#sink.write(chunk, paced);
    else paced(new VerticleError('RESPONSE_SENT', 'The response has ended, so takes no more.'));
  }

  async #openFile(path: string | URL, options: SendFileOptions): Promise<Readable | undefined> {
    const file = await openFile(this.exchange, path, options, this.statusCode === 200);
    if (!file) {
      if (options.notFound === undefined) throw new HttpError(404);
      return this.status(404).#openFile(options.notFound, {});
    }
    if (file.statusCode !== 200 || !this.hasStatus) this.status(file.statusCode);
    for (const [name, value] of Object.entries(file.headers)) {
      if (name !== 'Content-Type' || !this.getHeader(name)) this.header(name, value);
    }
    return file.statusCode === 304 ? undefined : file.stream;
  }

  #head(): ResponseHead {
    const listeners = this.#beforeHead;
    if (listeners) {
      this.#beforeHead = undefined;
      for (const listener of listeners) listener();
    }
    return this;
  }

  #checkOpen(): void {
    if (this.#state === 'open') return;
    throw new VerticleError('RESPONSE_SENT', 'The head has been sent. Set it before writing.');
  }
}

function toBytes(chunk: string | Uint8Array): Uint8Array {
  if (chunk instanceof Uint8Array) return chunk;
  if (typeof chunk === 'string') return Buffer.from(chunk);
  throw invalidArgument(`A piece of a body is text or bytes, not ${typeof chunk}.`);
}
