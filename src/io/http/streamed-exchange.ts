import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { HttpError } from '../../base/errors/index.js';
import { BODY_STEP, Body, largestBody, tooLarge, tooSlow } from './body.js';
import { clientGone, Exchange, type HttpVersion, safeToQueue } from './exchange.js';
import { BAD_HOST, isHost, namesBadHost } from './host.js';
import { malformed } from './http1/head.js';
import { type Handler, respond } from './respond.js';
import type { HttpServer } from './server.js';
import { hasNoBody, type ResponseHead } from './status.js';

/** A request as one of Node's own engines has parsed it. */
export interface ParsedRequest {
  method: string;
  target: string;
  version: HttpVersion;
  headers: string[];
  /** Its body, if it has one. */
  source: Readable | undefined;
  upgradable: boolean;
}

/** What the engines on `node:http` and `node:http2` share: the limits, the body, and the response's course. */
export abstract class StreamedExchange extends Exchange {
  readonly method: string;
  readonly target: string;
  readonly version: HttpVersion;
  readonly upgradable: boolean;
  readonly #headers: string[];
  readonly #source: Readable | undefined;
  readonly #length: number;
  readonly #blocked = new Set<(error?: Error) => void>();
  #since: number;

  constructor(
    readonly server: HttpServer,
    readonly socket: Socket,
    { method, target, version, headers, source, upgradable }: ParsedRequest,
  ) {
    super();
    this.method = method;
    this.target = target;
    this.version = version;
    this.upgradable = upgradable;
    this.#headers = headers;
    this.#source = source;
    this.#since = server.now;
    this.#length = Number(this.headerValues('content-length')?.[0] ?? -1);
    this.awaitsContinue = source !== undefined && this.#expectation() === '100-continue';
    this.body = source && new Body(largestBody(server.limits), this.#length, () => source.resume());
  }

  /** `fields` are those of the head and its framing. With `last`, no body follows. */
  protected abstract writeHead(head: ResponseHead, fields: string[], last: boolean): void;
  /** Returns false if the caller should wait for `flushed`. */
  protected abstract writeChunk(
    chunk: Uint8Array,
    flushed: (error?: Error | null) => void,
  ): boolean;
  protected abstract writeEnd(last: string | Uint8Array, trailers?: readonly string[]): void;
  protected abstract reset(): void;
  /** Called when the rest of a body is no longer wanted, or no longer bearable. */
  protected abstract stopBody(): void;

  /** Checks the limits, and runs the handler. */
  start(handler: Handler): void {
    const refusal = this.#hostFault() ?? this.#fault();
    if (refusal) {
      this.refuse(refusal);
      return;
    }
    this.#since = this.server.now;
    this.#source?.on('data', (chunk) => this.#onData(chunk)).on('end', () => this.endBody());
    respond(this, handler);
  }

  override refuse(error: HttpError): void {
    super.refuse(error);
    this.stopBody();
  }

  checkTime(now: number, slack: number): void {
    const { body } = this;
    if (!body || body.complete || body.failed) return;
    if (body.full || this.awaitsContinue) this.#since = now;
    else if (now - this.#since - slack > this.server.limits.bodyTimeout)
      this.refuse(tooSlow('body'));
  }

  headerValues(name: string): string[] | undefined {
    const list = this.#headers;
    const values = list.filter((_, at) => at % 2 === 1 && list[at - 1]?.toLowerCase() === name);
    return values.length > 0 ? values : undefined;
  }

  rawHeaders(): string[] {
    return this.#headers;
  }

  send(head: ResponseHead, body: string | Uint8Array, type: string | undefined): void {
    if (this.finished) return;
    const bodiless = hasNoBody(head.statusCode) || this.method === 'HEAD';
    this.beginStream(head, Buffer.byteLength(body), bodiless, type);
    this.writeEnd(bodiless ? '' : body);
    this.settle(true);
  }

  abort(): void {
    if (this.finished) return;
    this.reset();
    this.leave();
  }

  unblock(error?: Error): void {
    for (const waiter of this.#blocked) waiter(error);
    this.#blocked.clear();
  }

  protected beginStream(
    head: ResponseHead,
    length: number | undefined,
    bodiless: boolean,
    type?: string,
  ): void {
    const fields = [...(head.headerList ?? [])];
    if (!hasNoBody(head.statusCode)) {
      if (type !== undefined) fields.push('content-type', type);
      if (length !== undefined) fields.push('content-length', String(length));
    }
    if (this.bodyInDoubt) this.stopBody();
    this.begun = true;
    this.writeHead(head, fields, bodiless);
  }

  protected writeStream(chunk: Uint8Array, done: (error?: Error) => void): void {
    const waiter = (error?: Error): void => done(error);
    const release = (error?: Error | null): void => {
      if (this.#blocked.delete(waiter)) done(error ? clientGone() : undefined);
    };
    const queued = safeToQueue(chunk, this.socket);
    if (this.writeChunk(queued, release) && queued !== chunk) done();
    else this.#blocked.add(waiter);
  }

  protected endStream(trailers: readonly string[] | undefined): void {
    this.writeEnd('', trailers);
    this.settle(true);
  }

  protected endBody(): void {
    this.body?.end();
  }

  #expectation(): string | undefined {
    return this.version === '1.0' ? undefined : this.headerValues('expect')?.join().toLowerCase();
  }

  #hostFault(): HttpError | undefined {
    const hosts = this.headerValues('host') ?? (this.version === '1.1' ? [] : ['']);
    if (hosts.length !== 1) return malformed('it needs exactly one Host');
    return hosts.every(isHost) && !namesBadHost(this.target) ? undefined : malformed(BAD_HOST);
  }

  #fault(): HttpError | undefined {
    const { maxHeadBytes, maxHeaders } = this.server.limits;
    const size = this.#headers.reduce((sum, item) => sum + item.length + 2, this.target.length);
    if (this.target.length > maxHeadBytes) return new HttpError(414);
    if (size > maxHeadBytes) return new HttpError(431, `The head is over ${maxHeadBytes} bytes.`);
    if (this.#headers.length > 2 * maxHeaders) {
      return new HttpError(431, `There are more than ${maxHeaders} headers.`);
    }
    if ((this.#expectation() || '100-continue') !== '100-continue') return new HttpError(417);
    const limit = largestBody(this.server.limits);
    return this.#length > limit ? tooLarge(limit) : undefined;
  }

  #onData(chunk: Buffer): void {
    const body = this.body as Body;
    if (body.failed) return;
    if ((body.size % BODY_STEP) + chunk.length >= BODY_STEP) this.#since = this.server.now;
    body.push(chunk, 0, chunk.length);
    if (body.failed) this.stopBody();
    else if (body.full) this.#source?.pause();
  }
}
