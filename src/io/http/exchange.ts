import type { Socket } from 'node:net';
import { type Duplex, Readable } from 'node:stream';
import { type HttpError, VerticleError } from '../../base/errors/index.js';
import type { Body } from './body.js';
import type { HttpServer } from './server.js';
import { errorBody, hasNoBody, JSON_TYPE, type ResponseHead } from './status.js';

export type HttpVersion = '1.0' | '1.1' | '2.0';

/** Where a response goes. */
export interface ResponseSink {
  /** A whole response. `type` is its content type, if the head has none. */
  send(head: ResponseHead, body: string | Uint8Array, type: string | undefined): void;
  /** Starts a streamed response, of the given length if that is known. */
  begin(head: ResponseHead, length: number | undefined): void;
  /** `done` is called when there is room for more and `chunk` is free again, or with an error if the client has left. */
  write(chunk: Uint8Array, done: (error?: Error) => void): void;
  end(trailers: readonly string[] | undefined): void;
}

/** One request and its response, as far as all engines agree. `Request` and `Response` are built on this alone. */
export abstract class Exchange implements ResponseSink {
  abstract readonly method: string;
  abstract readonly target: string;
  abstract readonly version: HttpVersion;
  abstract readonly socket: Socket;
  abstract readonly server: HttpServer;
  /** Whether it is a CONNECT or upgrade request. */
  abstract readonly upgradable: boolean;
  body: Body | undefined = undefined;
  /** The client holds its body back until it is told to go on. */
  awaitsContinue = false;
  dispatched = false;
  begun = false;
  finished = false;
  /** Of a streamed response: the bytes that its Content-Length still asks for, or that it takes none. */
  #remaining: number | 'bodiless' | undefined;
  #outcome: boolean | undefined;
  #listeners: ((complete: boolean) => void)[] | undefined;
  #aborter: AbortController | undefined;

  /** Every value of a header, whose name is given in lower case. */
  abstract headerValues(name: string): string[] | undefined;
  /** Names as they were sent, and values, in turn. */
  abstract rawHeaders(): string[];
  abstract send(head: ResponseHead, body: string | Uint8Array, type: string | undefined): void;
  /** Breaks off, so that the client cannot take half a response for a whole one. */
  abstract abort(): void;
  /** Closes the connection after this response. */
  abstract closeAfter(): void;
  /** Takes an upgradable request's connection out of HTTP. With no `head`, the answer is the caller's to write. */
  abstract takeSocket(head?: ResponseHead): Duplex;
  /** Lets the writers that wait for room go on. */
  abstract unblock(error?: Error): void;
  protected abstract writeContinue(): void;
  protected abstract beginStream(
    head: ResponseHead,
    length: number | undefined,
    bodiless: boolean,
  ): void;
  protected abstract writeStream(chunk: Uint8Array, done: (error?: Error) => void): void;
  protected abstract endStream(trailers: readonly string[] | undefined): void;

  /** Aborts when the client leaves before the response is complete. */
  get signal(): AbortSignal {
    this.#aborter ??= new AbortController();
    return this.#aborter.signal;
  }

  /** Whether the rest of the request will still come cannot be known, if it was never invited or was refused. */
  protected get bodyInDoubt(): boolean {
    const { body } = this;
    return body !== undefined && !body.complete && (this.awaitsContinue || body.failed);
  }

  /** This and `streamBody` tell a client that waits for `100 Continue` to go on. Call one, once. */
  readBody(limit: number): Promise<Buffer> {
    return this.invite(this.body?.read(limit) ?? Promise.resolve(Buffer.alloc(0)));
  }

  streamBody(limit: number): Readable {
    return this.invite(this.body?.stream(limit) ?? Readable.from([], { objectMode: false }));
  }

  begin(head: ResponseHead, length: number | undefined): void {
    if (this.finished) return;
    const bodiless = hasNoBody(head.statusCode) || this.method === 'HEAD';
    this.#remaining = bodiless ? 'bodiless' : length;
    this.beginStream(head, length, bodiless);
  }

  write(chunk: Uint8Array, done: (error?: Error) => void): void {
    if (typeof this.#remaining === 'number') {
      this.#remaining -= chunk.length;
      if (this.#remaining < 0) this.wrongLength('longer');
    }
    if (this.finished) done(clientGone());
    // With nothing to send, an endless writer would have the thread to itself.
    else if (this.#remaining === 'bodiless') setImmediate(done);
    else this.writeStream(chunk, done);
  }

  end(trailers: readonly string[] | undefined): void {
    const bodiless = this.#remaining === 'bodiless';
    if (!bodiless && this.#remaining) this.wrongLength('shorter');
    if (!this.finished) this.endStream(bodiless ? undefined : trailers);
  }

  /** Answers a fault in the request, in place of its handler. */
  refuse(error: HttpError): void {
    const head = { statusCode: error.status, statusMessage: undefined, headerList: undefined };
    this.body?.fail(error);
    if (this.begun) this.abort();
    else this.send(head, errorBody(error.status, error), JSON_TYPE);
  }

  /** What the handler still sends is written. */
  abortSignal(reason: Error = clientGone()): void {
    this.#aborter ??= new AbortController();
    this.#aborter.abort(reason);
  }

  /** Called once, when the response has been handed to the connection or never will be. */
  onDone(listener: (complete: boolean) => void): void {
    if (this.#outcome !== undefined) listener(this.#outcome);
    else if (this.#listeners) this.#listeners.push(listener);
    else this.#listeners = [listener];
  }

  /** Nothing more of this exchange will reach the client. */
  leave(): void {
    this.finished = true;
    if (this.#outcome === undefined) this.abortSignal();
    if (this.body && !this.body.complete) this.body.fail(clientGone());
    this.unblock(clientGone());
    this.settle(false);
  }

  settle(complete: boolean): void {
    if (this.#outcome !== undefined) return;
    this.finished = true;
    this.#outcome = complete;
    if (this.#listeners)
      for (const listener of this.#listeners) this.server.tell(listener, complete);
    this.body?.discardUnread();
  }

  // Not `#` methods, which would put one more field on each request.
  private invite<Reader>(reader: Reader): Reader {
    if (!this.awaitsContinue || this.body?.failed) return reader;
    this.awaitsContinue = false;
    // After the head it is too late to invite the body, but its clock still starts.
    if (!this.begun && !this.finished) this.writeContinue();
    return reader;
  }

  private wrongLength(how: string): void {
    if (this.finished) return;
    const path = this.target.split('?')[0];
    const message = `The body of ${this.method} ${path} is ${how} than its Content-Length.`;
    this.server.report(new VerticleError('LENGTH_MISMATCH', message));
    this.abort();
  }
}

/** A stream makes its writer wait only from its high-water mark on, and keeps a smaller piece while the writer goes on. */
export function safeToQueue(chunk: Uint8Array, { writableHighWaterMark }: Socket): Uint8Array {
  return chunk.length < writableHighWaterMark ? Buffer.from(chunk) : chunk;
}

export function clientGone(): VerticleError {
  return new VerticleError('CLIENT_GONE', 'The client left before the exchange was complete.');
}

/** A peer that leaves is no fault of a caller that did not wait for it. */
export function mayBeIgnored<T>(
  run: (resolve: (value: T) => void, reject: (error: Error) => void) => void,
): Promise<T> {
  const promise = new Promise<T>(run);
  promise.catch(() => undefined);
  return promise;
}
