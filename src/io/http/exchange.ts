import type { Socket } from 'node:net';
import type { Duplex, Readable } from 'node:stream';
import { VerticleError } from '../../base/errors/index.js';
import type { HttpServer } from './server.js';

export type HttpVersion = '1.0' | '1.1' | '2.0';

export interface ResponseHead {
  readonly statusCode: number;
  readonly statusMessage: string | undefined;
  /** Checked names, in lower case, and values, in turn. Framing is left to the engine. */
  readonly headerList: readonly string[] | undefined;
}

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

/** One request and its response, on some engine. `Request` and `Response` are built on this alone. */
export interface Exchange extends ResponseSink {
  readonly method: string;
  readonly target: string;
  readonly version: HttpVersion;
  readonly socket: Socket;
  readonly server: HttpServer;
  /** Whether it is a CONNECT or upgrade request. */
  readonly upgradable: boolean;
  /** Aborts when the client leaves before the response is complete. */
  readonly signal: AbortSignal;

  /** Every value of a header, whose name is given in lower case. */
  headerValues(name: string): string[] | undefined;
  /** Names as they were sent, and values, in turn. */
  rawHeaders(): string[];

  /** Either of these tells a client that waits for `100 Continue` to go on. Call one, once. */
  readBody(limit: number): Promise<Buffer>;
  streamBody(limit: number): Readable;

  /** Aborts `signal`. What the handler still sends is written. */
  abortSignal(reason?: Error): void;
  /** Breaks off, so that the client cannot take half a response for a whole one. */
  abort(): void;
  /** Closes the connection after this response. */
  closeAfter(): void;
  /** Called once, when the response has been handed to the connection or never will be. */
  onDone(listener: (complete: boolean) => void): void;
  /** Takes an upgradable request's connection out of HTTP. With no `head`, the answer is the caller's to write. */
  takeSocket(head?: ResponseHead): Duplex;
}

/** A stream makes its writer wait only from its high-water mark on, and keeps a smaller piece while the writer goes on. */
export function safeToQueue(chunk: Uint8Array, { writableHighWaterMark }: Socket): Uint8Array {
  return chunk.length < writableHighWaterMark ? Buffer.from(chunk) : chunk;
}

export function clientGone(): VerticleError {
  return new VerticleError('CLIENT_GONE', 'The client left before the exchange was complete.');
}

export function lengthMismatch({ method, target }: Exchange, how: string): VerticleError {
  const path = target.split('?')[0];
  const message = `The body of ${method} ${path} is ${how} than its Content-Length.`;
  return new VerticleError('LENGTH_MISMATCH', message);
}
