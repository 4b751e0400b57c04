import type { Socket } from 'node:net';
import { HttpError } from '../../../base/errors/index.js';
import { BODY_STEP, Body, largestBody, tooLarge, tooSlow } from '../body.js';
import { Http2Connection, PREFACE_START } from '../http2/connection.js';
import type { Handler } from '../respond.js';
import type { HttpServer, ServerConnection } from '../server.js';
import { copyOf, handOn, heedHighWaterMark, setReading } from '../socket.js';
import { LINGER, StallTimer } from '../stall-timer.js';
import { type ExchangeOwner, Http1Exchange } from './exchange.js';
import { RequestHead } from './head.js';
import { type ParserEvents, RequestParser } from './parser.js';
import { Pipeline } from './pipeline.js';

/** Reading goes on this far past a request that must wait, to notice a client that leaves. */
const READ_AHEAD = 16 * 1024;

/** One HTTP/1 connection: its input, its flow control, and its end. */
export class Http1Connection implements ExchangeOwner, ParserEvents, ServerConnection {
  readonly pipeline: Pipeline;
  readonly #parser: RequestParser;
  readonly #stall: StallTimer;
  /** The exchange whose body is arriving. */
  #receiving: Http1Exchange | undefined;
  /** `last`: no further request is parsed. `closing`: input is dropped. `raw`: no longer HTTP. */
  #state: 'open' | 'last' | 'closing' | 'raw' = 'open';
  /** Set while the parser or the pipeline is being worked on, which ends with a flush. */
  #busy = false;
  #flushScheduled = false;
  #paused = false;
  #inputEnded = false;
  #endAfterPipeline = false;
  #served = false;
  /** When the wait for input began, by the server's coarse clock. */
  #since: number;
  /** Until its first bytes show that it is not HTTP/2. */
  #undecided: boolean;

  constructor(
    readonly server: HttpServer,
    readonly socket: Socket,
    private readonly handler: Handler,
  ) {
    this.#parser = new RequestParser(this, server.limits);
    this.pipeline = new Pipeline(server, socket, handler);
    this.#stall = new StallTimer(socket, server.limits.idleTimeout);
    this.#undecided = server.http2;
    this.#since = server.now;
    // A connection that fails is closed, and its exchanges learn of it by that.
    socket
      .on('error', () => undefined)
      .on('end', this.#onEnd)
      .on('drain', this.#onDrain);
    socket.on('close', () => {
      if (this.#state !== 'raw') this.#state = 'closing';
      this.#dropPipeline();
      server.forget(this);
    });
    server.add(this);
  }

  /** Takes lent bytes. Returns false if reading should stop. */
  readonly read = (bytes: Buffer, length: number): boolean => {
    if (this.#state === 'raw') return handOn(this.socket, copyOf(bytes, 0, length));
    if (this.#state === 'closing') return true;
    if (this.#undecided && this.#switchesToHttp2(bytes, length)) return true;
    const { inHead } = this.#parser;
    this.#work(bytes, length);
    if (!inHead && this.#parser.inHead) this.#since = this.server.now;
    return !this.#paused;
  };

  wantsRequest(): boolean {
    return this.#state === 'open' && !this.socket.writableNeedDrain && this.pipeline.hasRoom;
  }

  onHead(head: RequestHead): void {
    const exchange = new Http1Exchange(this, head);
    if (head.chunked || head.length > 0) {
      const limit = largestBody(this.server.limits);
      if (head.length > limit) throw tooLarge(limit);
      exchange.body = new Body(limit, head.length, this.#onDrain);
      this.#receiving = exchange;
    }
    this.#since = this.server.now;
    if (this.#inputEnded) exchange.abortSignal();
    if (!head.keepAlive) this.#state = 'last';
    this.pipeline.start(exchange);
  }

  onBody(bytes: Buffer, start: number, end: number): void {
    const body = this.#receiving?.body;
    if (!body) return;
    if ((body.size % BODY_STEP) + end - start >= BODY_STEP) this.#since = this.server.now;
    body.push(bytes, start, end);
    if (!body.failed) return;
    // Its reader has the error, and answers. Nothing more is parsed.
    this.#receiving?.closeAfter();
    this.#receiving = undefined;
    this.#state = 'closing';
  }

  onBodyEnd(): void {
    this.#receiving?.body?.end();
    this.#receiving = undefined;
    this.#since = this.server.now;
  }

  completed(): void {
    this.#advance();
    if (this.#busy) return;
    // Its neighbours in the pipeline are likely to finish in this same turn.
    if (this.pipeline.first) this.flushSoon();
    else this.#work();
  }

  flushSoon(): void {
    if (this.#busy || this.#flushScheduled) return;
    this.#flushScheduled = true;
    process.nextTick(() => {
      this.#flushScheduled = false;
      this.#work();
    });
  }

  endsWith(exchange: Http1Exchange): boolean {
    return this.#endAfterPipeline && exchange === this.pipeline.last && !this.#parser.hasKept;
  }

  takeSocket(): Socket {
    this.#state = 'raw';
    this.pipeline.takeAll();
    this.pipeline.output.flush();
    this.socket.off('end', this.#onEnd).off('drain', this.#onDrain);
    if (!this.#busy) this.#work();
    return heedHighWaterMark(this.socket);
  }

  drain(closeIdle: boolean): void {
    this.#endAfterPipeline = true;
    const idle = !this.pipeline.first && !this.#receiving && !this.#parser.hasKept;
    // It lingers only for what is left of the time since its last response.
    if (closeIdle && idle && this.#state === 'open') this.#close(this.#since);
  }

  checkTime(now: number, slack: number): void {
    const { limits } = this.server;
    if (this.#state === 'raw') return;
    const waited = now - this.#since - slack;
    const unsent = this.socket.writableLength > 0;
    this.#stall.check(now, slack, unsent, this.#inputEnded && this.pipeline.first?.begun === true);
    if (unsent) this.#since = now;
    else if (this.#state === 'closing') {
      if (!this.pipeline.first && waited > LINGER) this.socket.destroy();
    } else if (this.#paused || !this.#parser.needsInput || this.#receiving?.awaitsContinue) {
      this.#since = now;
    } else if (this.#receiving) {
      if (waited > limits.bodyTimeout) this.#timeOut('body');
    } else if (this.#parser.inHead) {
      if (waited > limits.headTimeout) this.#timeOut('head');
    } else if (this.pipeline.first) this.#since = now;
    else if (waited > Math.min(limits.idleTimeout, this.#served ? Infinity : limits.headTimeout)) {
      this.#close();
    }
  }

  /** Parses new bytes, or those that had to wait; then writes, and starts or stops reading. */
  #work(bytes?: Buffer, length = 0): void {
    if (this.#busy) return;
    const parser = this.#parser;
    this.#busy = true;
    if (bytes) this.#parse(bytes, length);
    this.pipeline.output.flush();
    while (!parser.needsInput && parser.hasKept && this.wantsRequest()) {
      this.#parse(undefined, 0);
      this.pipeline.output.flush();
    }
    this.#busy = false;
    if (this.#state === 'raw') {
      if (parser.hasKept) this.socket.unshift(parser.takeKept());
      this.#setPaused(false);
      return;
    }
    if (this.#inputEnded && parser.needsInput && this.#receiving) {
      this.#refuse(new HttpError(400, 'The request ended before its body did.'));
      this.pipeline.output.flush();
    }
    const done = this.#state === 'last' || (this.#inputEnded && parser.needsInput);
    if (!this.pipeline.first && (done || this.#state === 'closing')) this.#close();
    else
      this.#setPaused(
        (!parser.needsInput && this.#hasReadAhead) || this.#receiving?.body?.full === true,
      );
  }

  /** What follows an upgrade could not be handed on once the end of the input had been read. */
  get #hasReadAhead(): boolean {
    return this.#parser.keptLength > (this.pipeline.last?.upgradable ? 0 : READ_AHEAD);
  }

  #parse(bytes: Buffer | undefined, length: number): void {
    try {
      if (bytes) this.#parser.feed(bytes, length);
      else this.#parser.resume();
    } catch (error) {
      if (!(error instanceof HttpError)) this.server.report(error);
      this.#refuse(error instanceof HttpError ? error : new HttpError(500));
    }
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    setReading(this.socket, !paused);
  }

  #advance(): void {
    const { pipeline } = this;
    for (let sent = pipeline.takeAnswered(); sent; sent = pipeline.takeAnswered()) {
      const more = this.#parser.hasKept;
      this.#served = true;
      if (!more) this.#since = this.server.now;
      if (sent.keepAlive && !(this.server.closesIdle && !pipeline.first && !more)) continue;
      if (this.#state === 'open') this.#state = 'last';
      this.#dropPipeline();
    }
  }

  #dropPipeline(): void {
    for (const exchange of this.pipeline.takeAll()) exchange.leave();
    if (this.#state === 'closing') this.#receiving?.leave();
  }

  /** Answers a fault in the input, after the requests before it, and reads no further. */
  #refuse(error: HttpError): void {
    let exchange = this.#receiving;
    this.#receiving = undefined;
    this.#state = 'closing';
    this.#parser.takeKept();
    if (!exchange) {
      exchange = new Http1Exchange(this, new RequestHead());
      this.pipeline.add(exchange);
    }
    exchange.keepAlive = false;
    exchange.refuse(error);
  }

  #timeOut(part: string): void {
    this.#refuse(tooSlow(part));
    this.#work();
  }

  /** Only the sending side: late input on a closed socket would reset it, and lose what is unread (RFC 9112, 9.6). */
  #close(lingersFrom = this.server.now): void {
    const { socket } = this;
    this.#state = 'closing';
    this.#receiving?.leave();
    this.#setPaused(false);
    if (socket.writableEnded) return;
    this.#since = lingersFrom;
    socket.end();
  }

  #switchesToHttp2(bytes: Buffer, length: number): boolean {
    const kept = this.#parser.takeKept();
    const needed = PREFACE_START.length - kept.length;
    const start = kept.toString('latin1') + bytes.toString('latin1', 0, Math.min(length, needed));
    this.#undecided = PREFACE_START.startsWith(start);
    if (start !== PREFACE_START) {
      if (kept.length > 0) this.#parser.feed(kept, kept.length);
      return false;
    }
    this.takeSocket()
      .pause()
      .push(Buffer.concat([kept, bytes.subarray(0, length)]));
    new Http2Connection(this.server, this.socket, this.handler);
    this.server.forget(this);
    return true;
  }

  readonly #onEnd = (): void => {
    this.#inputEnded = true;
    for (const exchange of this.pipeline.all()) exchange.abortSignal();
    this.#work();
  };

  readonly #onDrain = (): void => {
    if (!this.socket.writableNeedDrain) this.pipeline.first?.unblock();
    this.#work();
  };
}
