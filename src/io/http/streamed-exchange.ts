import type { Socket } from 'node:net';
import { type Duplex, Readable } from 'node:stream';
import { HttpError } from '../../base/errors/index.js';
import { BODY_STEP, Body, tooLarge, tooSlow } from './body.js';
import {
  clientGone,
  type Exchange,
  type HttpVersion,
  lengthMismatch,
  type ResponseHead,
  safeToQueue,
} from './exchange.js';
import { BAD_HOST, isHost, namesBadHost } from './host.js';
import { malformed } from './http1/head.js';
import { respond, sendRefusal } from './respond.js';
import type { HttpServer } from './server.js';
import { hasNoBody } from './status.js';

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
export abstract class StreamedExchange implements Exchange {
  readonly method: string;
  readonly target: string;
  readonly version: HttpVersion;
  readonly upgradable: boolean;
  begun = false;
  finished = false;
  protected readonly body: Body | undefined;
  readonly #headers: string[];
  readonly #source: Readable | undefined;
  readonly #length: number;
  readonly #aborter = new AbortController();
  readonly #blocked = new Set<(error?: Error) => void>();
  #listeners: ((complete: boolean) => void)[] = [];
  #outcome: boolean | undefined;
  #awaitsContinue: boolean;
  #bodiless = false;
  #remaining: number | undefined;
  #since: number;

  constructor(
    readonly server: HttpServer,
    readonly socket: Socket,
    { method, target, version, headers, source, upgradable }: ParsedRequest,
  ) {
    this.method = method;
    this.target = target;
    this.version = version;
    this.upgradable = upgradable;
    this.#headers = headers;
    this.#source = source;
    this.#since = server.now;
    this.#length = Number(this.headerValues('content-length')?.[0] ?? -1);
    this.#awaitsContinue = source !== undefined && this.#expectation() === '100-continue';
    this.body = source && new Body(this.#largestBody, this.#length, () => source.resume());
  }

  /** `fields` are those of the head and its framing. With `last`, no body follows. */
  protected abstract writeHead(head: ResponseHead, fields: string[], last: boolean): void;
  protected abstract writeContinue(): void;
  /** Returns false if the caller should wait for `flushed`. */
  protected abstract writeChunk(
    chunk: Uint8Array,
    flushed: (error?: Error | null) => void,
  ): boolean;
  protected abstract writeEnd(last: string | Uint8Array, trailers?: readonly string[]): void;
  protected abstract reset(): void;
  abstract closeAfter(): void;
  abstract takeSocket(head?: ResponseHead): Duplex;
  /** Called when the rest of a body is no longer wanted, or no longer bearable. */
  protected abstract stopBody(): void;

  get signal(): AbortSignal {
    return this.#aborter.signal;
  }

  /** Checks the limits, and runs the handler. */
  start(): void {
    const refusal = this.#hostFault() ?? this.#fault();
    if (refusal) {
      this.refuse(refusal);
      return;
    }
    this.#since = this.server.now;
    this.#source?.on('data', (chunk) => this.#onData(chunk)).on('end', () => this.endBody());
    respond(this, this.server.handler, this.server.report);
  }

  refuse(error: HttpError): void {
    this.body?.fail(error);
    if (this.begun) this.abort();
    else sendRefusal(this, error);
    this.stopBody();
  }

  checkTime(now: number, slack: number): void {
    const { body } = this;
    if (!body || body.complete || body.failed) return;
    if (body.full || this.#awaitsContinue) this.#since = now;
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

  readBody(limit: number): Promise<Buffer> {
    return this.#invited(this.body?.read(limit) ?? Promise.resolve(Buffer.alloc(0)));
  }

  streamBody(limit: number): Readable {
    return this.#invited(this.body?.stream(limit) ?? Readable.from([], { objectMode: false }));
  }

  send(head: ResponseHead, body: string | Uint8Array, type: string | undefined): void {
    if (this.finished) return;
    this.#head(head, Buffer.byteLength(body), type);
    this.writeEnd(this.#bodiless ? '' : body);
    this.settle(true);
  }

  begin(head: ResponseHead, length: number | undefined): void {
    if (this.finished) return;
    this.#head(head, length, undefined);
    this.#remaining = this.#bodiless ? undefined : length;
  }

  write(chunk: Uint8Array, done: (error?: Error) => void): void {
    if (this.#remaining !== undefined) this.#remaining -= chunk.length;
    if ((this.#remaining ?? 0) < 0) this.#breakOff('longer');
    if (this.finished) {
      done(clientGone());
      return;
    }
    const release = (error?: Error | null): void => {
      if (this.#blocked.delete(waiter)) done(error ? clientGone() : undefined);
    };
    const waiter = (error?: Error): void => done(error);
    const queued = safeToQueue(chunk, this.socket);
    // With nothing to send, an endless writer would have the thread to itself.
    if (this.#bodiless) setImmediate(done);
    else if (this.writeChunk(queued, release) && queued !== chunk) done();
    else this.#blocked.add(waiter);
  }

  end(trailers: readonly string[] | undefined): void {
    if (this.#remaining) this.#breakOff('shorter');
    if (this.finished) return;
    this.writeEnd('', this.#bodiless ? undefined : trailers);
    this.settle(true);
  }

  abort(): void {
    if (this.finished) return;
    this.reset();
    this.leave();
  }

  onDone(listener: (complete: boolean) => void): void {
    if (this.#outcome === undefined) this.#listeners.push(listener);
    else listener(this.#outcome);
  }

  abortSignal(reason: Error = clientGone()): void {
    if (!this.finished) this.#aborter.abort(reason);
  }

  /** Nothing more of this exchange will reach the client. */
  leave(): void {
    if (this.body && !this.body.complete) this.body.fail(clientGone());
    if (!this.finished) this.abortSignal();
    this.settle(false);
    for (const waiter of this.#blocked) waiter(clientGone());
    this.#blocked.clear();
  }

  protected endBody(): void {
    this.body?.end();
  }

  protected settle(complete: boolean): void {
    if (this.finished) return;
    this.finished = true;
    this.#outcome = complete;
    for (const listener of this.#listeners.splice(0)) {
      try {
        listener(complete);
      } catch (error) {
        this.server.report(error);
      }
    }
    this.body?.discardUnread();
  }

  get #largestBody(): number {
    return Math.max(this.server.limits.maxBodyBytes, this.server.limits.maxStreamedBodyBytes);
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
    return this.#length > this.#largestBody ? tooLarge(this.#largestBody) : undefined;
  }

  #onData(chunk: Buffer): void {
    const body = this.body as Body;
    if (body.failed) return;
    if ((body.size % BODY_STEP) + chunk.length >= BODY_STEP) this.#since = this.server.now;
    body.push(chunk, 0, chunk.length);
    if (body.failed) this.stopBody();
    else if (body.full) this.#source?.pause();
  }

  #invited<Reader>(reader: Reader): Reader {
    if (this.#awaitsContinue && !this.finished && !this.body?.failed) {
      this.#awaitsContinue = false;
      // After the head it is too late to invite the body, but its clock still starts.
      if (!this.begun) this.writeContinue();
    }
    return reader;
  }

  #head(head: ResponseHead, length: number | undefined, type: string | undefined): void {
    const { body } = this;
    const fields = [...(head.headerList ?? [])];
    if (!hasNoBody(head.statusCode)) {
      if (type !== undefined) fields.push('content-type', type);
      if (length !== undefined) fields.push('content-length', String(length));
    }
    this.#bodiless = hasNoBody(head.statusCode) || this.method === 'HEAD';
    if (body && !body.complete && (this.#awaitsContinue || body.failed)) this.stopBody();
    this.begun = true;
    this.writeHead(head, fields, this.#bodiless);
  }

  #breakOff(how: string): void {
    if (this.finished) return;
    this.server.report(lengthMismatch(this, how));
    this.abort();
  }
}
