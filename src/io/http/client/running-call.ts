import { AsyncResource } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { Readable } from 'node:stream';
import { VerticleError } from '../../../base/errors/index.js';
import type { Deadlines, Expiring, TimeoutList } from '../../../base/util/index.js';
import { BufferList } from '../buffer-list.js';
import { copyOf } from '../socket.js';
import { codingsOf, unpackSmall, unpackStream } from '../unpack.js';
import { type Call, describe, failureOf, headOf, redirected } from './call.js';
import type { ReplyHead } from './head.js';
import type { CallOptions, Settings } from './options.js';
import { collect, Reply, tooLarge } from './reply.js';

/** What a packed body may have beyond twice the limit of what comes out of it. */
const PACKING_SLACK = 64 * 1024;
const MAX_CODINGS = 3;

/** What a call needs of its client. */
export interface CallAgent {
  readonly deadlines: Deadlines;
  /** 0 if connections are not kept. */
  readonly keepAliveTimeout: number;
  poolFor(origin: string): { dispatch(call: RunningCall): void };
  onFinished(call: RunningCall): void;
}

/** A call from its start, through redirects and a repeat, until its reply has been read. */
export class RunningCall implements Expiring {
  due = 0;
  timeoutList: TimeoutList | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;

  /** The request that is under way, its head as text, and its body. */
  call: Call;
  head = '';
  content: Uint8Array | Readable | undefined = undefined;
  /** The caller's context, for the code behind its streams: the socket has that of another call. */
  scope: AsyncResource | undefined = undefined;
  connection: { pause(): void; resume(): void; leave(): void } | undefined = undefined;
  /** The calls among which it waits for a connection. */
  queue: Set<RunningCall> | undefined = undefined;

  readonly #first: Call;
  readonly #signal: AbortSignal | undefined;
  readonly #streams: boolean;
  readonly #asksFirst: boolean;
  #redirects = 0;
  #repeated = false;
  #finished = false;
  /** Where the reply that is being read sends us. */
  #next: Call | undefined;
  #reply: Reply | undefined;
  #codings: string[] | undefined;
  #stream: Readable | undefined;
  readonly #body = new BufferList();
  #maxSize = 0;

  constructor(
    private readonly agent: CallAgent,
    call: Call,
    readonly settings: Settings,
    options: CallOptions,
    private readonly resolve: (reply: Reply) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    this.call = this.#first = call;
    this.#signal = options.signal ?? undefined;
    this.#streams = Boolean(options.stream);
    this.#asksFirst = Boolean(options.expectContinue);
  }

  get expectsContinue(): boolean {
    return this.#asksFirst && this.call.payload !== undefined;
  }

  get needsNewConnection(): boolean {
    return this.#repeated || this.expectsContinue;
  }

  /** A call that changes nothing may go twice. Its second connection is new, so there is no third. */
  get mayRepeat(): boolean {
    const { method, payload } = this.call;
    return /^(?:GET|HEAD|OPTIONS)$/.test(method) && (payload?.repeatable ?? true);
  }

  start(): void {
    const { timeout } = this.settings;
    if (timeout > 0) this.agent.deadlines.start(this, Math.ceil(timeout));
    if (this.#signal) {
      // One signal, such as a request's, may be given to any number of calls.
      setMaxListeners(0, this.#signal);
      this.#signal.addEventListener('abort', this);
    }
    this.#send(this.call, false);
  }

  /** Looks for a connection. */
  dispatch(): void {
    if (!this.#finished) this.agent.poolFor(this.call.origin).dispatch(this);
  }

  repeat(): void {
    this.#send(this.call, true);
  }

  onHead(head: ReplyHead): void {
    const { maxRedirects, maxReplyBytes, decompress } = this.settings;
    this.#next = maxRedirects > 0 ? redirected(this.call, head) : undefined;
    if (this.#next) {
      // By then, a body that came with its head has been read, and its connection is free.
      queueMicrotask(() => this.#follow());
      return;
    }
    const packed = decompress && head.codings !== '' && head.length !== 0;
    // A coding that is unknown leaves the body alone.
    const named = packed ? codingsOf(head.codings, MAX_CODINGS) : undefined;
    const codings = named?.length ? named : undefined;
    const reply = new Reply(this.call, head, codings !== undefined, maxReplyBytes);
    this.#reply = reply;
    this.#codings = codings;
    if (this.#streams && head.length !== 0) {
      this.timeoutList?.remove(this);
      this.#openStream(reply);
      this.resolve(reply);
      return;
    }
    const limit = codings ? 2 * maxReplyBytes + PACKING_SLACK : maxReplyBytes;
    this.#maxSize = head.length < 0 ? limit : head.length;
    if (this.#maxSize > limit) this.abort(tooLarge(this.call, maxReplyBytes));
  }

  /** The bytes are lent. */
  onBody(bytes: Buffer, start: number, end: number): void {
    if (this.#next) return;
    const size = this.#body.length + end - start;
    if (this.#stream) {
      if (!this.#push(copyOf(bytes, start, end))) this.connection?.pause();
    } else if (size > this.#maxSize) this.abort(tooLarge(this.call, this.settings.maxReplyBytes));
    else this.#body.add(bytes, start, end);
  }

  onEnd(trailers: string): void {
    const reply = this.#reply;
    if (!reply) return;
    reply.setTrailers(trailers);
    if (this.#stream) {
      this.#push(null);
      return;
    }
    const came = this.#body.take();
    const { maxReplyBytes } = this.settings;
    const body = this.#codings ? unpackSmall(came, this.#codings) : came;
    if (!body) {
      const source = this.#openStream(reply);
      this.#push(came);
      this.#push(null);
      collect(source, this.call, maxReplyBytes).then(
        (bytes) => this.#deliver(reply, bytes),
        this.reject,
      );
    } else if (body.length > maxReplyBytes) this.abort(tooLarge(this.call, maxReplyBytes));
    else this.#deliver(reply, body);
  }

  /** For the signal. */
  handleEvent(): void {
    this.abort(this.#signal?.reason);
  }

  expire(): void {
    const message = `${describe(this.#first)} took longer than ${this.settings.timeout} ms.`;
    this.abort(new VerticleError('CALL_TIMEOUT', message));
  }

  fail(cause: unknown): void {
    // A fault in the body of a redirect costs only its connection.
    if (!this.#next) this.abort(failureOf(this.call, cause));
  }

  abort(reason: unknown): void {
    if (this.#finished) return;
    this.#finish();
    this.reject(reason);
    if (this.#stream) this.#reply?.breakOff(reason);
  }

  #send(call: Call, repeated: boolean): void {
    this.#leave();
    this.call = call;
    this.#repeated = repeated;
    this.head = headOf(call, this.agent.keepAliveTimeout > 0, this.expectsContinue);
    this.content = call.payload?.open();
    if (this.#streams || this.content instanceof Readable)
      this.scope ??= new AsyncResource('HttpClientCall');
    this.dispatch();
  }

  #follow(): void {
    const next = this.#next as Call;
    const { maxRedirects } = this.settings;
    this.#next = undefined;
    if (this.#finished) return;
    if (this.#redirects++ < maxRedirects) this.#send(next, false);
    else {
      const message = `${describe(this.#first)} was redirected more than ${maxRedirects} times.`;
      this.abort(new VerticleError('TOO_MANY_REDIRECTS', message));
    }
  }

  #openStream(reply: Reply): Readable {
    this.#stream = new Readable({
      highWaterMark: 64 * 1024,
      read: () => this.connection?.resume(),
    });
    this.#stream.on('error', () => undefined);
    const source = this.#codings ? unpackStream(this.#stream, this.#codings) : this.#stream;
    reply.setBody(source);
    return source.once('close', () => this.#finish());
  }

  #push(piece: Buffer | null): boolean {
    const push = (): boolean => (this.#stream as Readable).push(piece);
    return this.scope ? this.scope.runInAsyncScope(push) : push();
  }

  #deliver(reply: Reply, body: Buffer): void {
    reply.setBody(body);
    this.#finish();
    this.resolve(reply);
  }

  #leave(): void {
    this.queue?.delete(this);
    this.connection?.leave();
    if (this.content instanceof Readable) this.content.destroy();
  }

  #finish(): void {
    if (this.#finished) return;
    this.#finished = true;
    this.timeoutList?.remove(this);
    this.#signal?.removeEventListener('abort', this);
    this.#leave();
    this.agent.onFinished(this);
  }
}
