import { Writable } from 'node:stream';
import { checkInteger, VerticleError } from '../errors/index.js';
import type { Exchange, ResponseHead } from './exchange.js';
import { checkName, checkValue } from './fields.js';

export type HeaderValue = string | number | readonly string[];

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
  #state: 'open' | 'streaming' | 'ended' = 'open';
  #length: number | undefined;
  #trailers: string[] | undefined;
  #writable: Writable | undefined;
  #beforeHead: (() => void)[] | undefined;

  /** @internal */
  constructor(exchange: Exchange) {
    this.exchange = exchange;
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
    const list = this.headerList;
    let found: string | undefined;
    for (let at = 0; list && at < list.length; at += 2) {
      if (list[at] === lower)
        found = found === undefined ? list[at + 1] : `${found}, ${list[at + 1]}`;
    }
    return found;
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
    this.exchange.begin(head, this.#length);
    return this;
  }

  /** Sends a piece of the body. Await it, to go no faster than the client; it rejects once that has left. */
  write(chunk: string | Uint8Array): Promise<void> {
    const written = new Promise<void>((resolve, reject) => {
      this.#write(toBytes(chunk), (error) => (error ? reject(error) : resolve()));
    });
    // A client that leaves is no fault of a handler that did not wait for it.
    written.catch(() => undefined);
    return written;
  }

  end(last: string | Uint8Array = ''): void {
    if (this.#state === 'ended') return;
    if (this.#state === 'open' && !this.#trailers) {
      this.sendWhole(last, undefined);
      return;
    }
    this.#write(toBytes(last), () => undefined);
    this.#state = 'ended';
    this.exchange.end(this.#trailers);
  }

  /** The body as a stream. Ending it ends the response; destroying it breaks the response off. */
  stream(): Writable {
    if (this.#writable) return this.#writable;
    const writable = new Writable({
      write: (chunk, _encoding, done) => this.#write(chunk, done),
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

  /** @internal */
  sendWhole(body: string | Uint8Array, type: string | undefined): void {
    const head = this.#head();
    this.#state = 'ended';
    const { exchange } = this;
    if (this.#length !== undefined && body.length === 0 && exchange.method === 'HEAD') {
      exchange.begin(head, this.#length);
      exchange.end(undefined);
    } else {
      exchange.send(
        head,
        body,
        this.headerList && this.getHeader('content-type') ? undefined : type,
      );
    }
  }

  #write(chunk: Uint8Array, done: (error?: Error) => void): void {
    if (this.#state === 'ended') {
      done(new VerticleError('RESPONSE_SENT', 'The response has ended, so takes no more.'));
      return;
    }
    this.flushHeaders().exchange.write(chunk, done);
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

export function clientGone(): VerticleError {
  return new VerticleError('CLIENT_GONE', 'The client left before the exchange was complete.');
}

function toBytes(chunk: string | Uint8Array): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
}
