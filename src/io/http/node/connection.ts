import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { HttpError } from '../../../base/errors/index.js';
import { tooSlow } from '../body.js';
import type { Handler } from '../respond.js';
import type { HttpServer, ServerConnection } from '../server.js';
import { setReading } from '../socket.js';
import { LINGER, StallTimer } from '../stall-timer.js';
import { errorBody, headText, JSON_TYPE } from '../status.js';
import { NodeExchange } from './exchange.js';

/** One connection on `node:http`, held to the same order, limits and draining as on our own engine. */
export class NodeConnection implements ServerConnection {
  /** Parsed, and not yet answered in full, in order. */
  readonly #pipeline: NodeExchange[] = [];
  readonly #stall: StallTimer;
  /** The newest, whose body may still be arriving after its response. */
  #newest: NodeExchange | undefined;
  #state: 'open' | 'closing' | 'raw' = 'open';
  #fault: HttpError | undefined;
  #draining = false;
  #paused = false;
  /** What had been read when the last request was whole. More than that is the start of a head. */
  #readWhole = 0;
  #headBegun = false;
  #since: number;

  constructor(
    readonly server: HttpServer,
    readonly socket: Socket,
    private readonly handler: Handler,
  ) {
    this.#since = server.now;
    this.#stall = new StallTimer(socket, server.limits.idleTimeout);
    // Node closes as soon as the last response is out, and unread input would then reset the connection.
    socket.destroySoon = () => this.close();
    socket.on('error', () => undefined);
    socket.on('end', () => {
      for (const exchange of this.#pipeline) if (!exchange.finished) exchange.abortSignal();
    });
    socket.on('close', () => {
      for (const exchange of [...this.#pipeline.splice(0), this.#newest]) exchange?.leave();
      server.forget(this);
    });
    server.add(this);
  }

  onRequest(request: IncomingMessage, response: ServerResponse | undefined): void {
    const exchange = new NodeExchange(this, request, response);
    if (this.#state !== 'open' || this.#pipeline.at(-1)?.last) {
      // Node keeps each request that it parses, although this one will get no answer.
      this.#setPaused(this.#state === 'open');
      return;
    }
    this.#newest = exchange;
    this.#pipeline.push(exchange);
    this.#markWhole();
    request.on('end', () => this.#markWhole());
    response?.on('finish', () => this.#onSent(exchange));
    this.#advance();
  }

  /** Answers a fault in the input, after the requests before it. */
  refuse(error: HttpError): void {
    const newest = this.#newest;
    if (this.#fault || this.#state !== 'open') return;
    this.#fault = error;
    if (newest && !newest.request.complete) {
      newest.dispatched = true;
      newest.refuse(error);
    }
    this.#advance();
  }

  /** For an upgradable request that gets a plain answer after all. */
  responseTo(exchange: NodeExchange): ServerResponse {
    const response = new ServerResponse(exchange.request);
    response.assignSocket(this.socket);
    this.socket.on('drain', () => response.emit('drain'));
    return response.on('finish', () => this.#onSent(exchange));
  }

  endsWith(exchange: NodeExchange): boolean {
    return this.#draining && exchange === this.#newest;
  }

  takeSocket(): Socket {
    this.#state = 'raw';
    this.#pipeline.length = 0;
    Reflect.deleteProperty(this.socket, 'destroySoon');
    return this.socket;
  }

  /** Only the sending side, as on our own engine. */
  close(lingersFrom: number = this.server.now): void {
    const { socket } = this;
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    this.#since = lingersFrom;
    this.#setPaused(false);
    // A listener of our own takes the socket from Node's parser.
    socket
      .removeAllListeners('data')
      .on('data', () => undefined)
      .resume()
      .end();
    setReading(socket, true);
  }

  drain(closeIdle: boolean): void {
    this.#draining = true;
    if (closeIdle && this.#pipeline.length === 0 && !this.#receiving && !this.#inHead)
      this.close(this.#since);
  }

  checkTime(now: number, slack: number): void {
    const { socket } = this;
    const { headTimeout, idleTimeout } = this.server.limits;
    if (this.#state === 'raw') return;
    const unsent = socket.writableLength > 0;
    const halfClosed = socket.readableEnded && this.#pipeline[0]?.begun === true;
    this.#stall.check(now, slack, unsent, halfClosed);
    if (this.#newest?.dispatched) this.#newest.checkTime(now, slack);
    if (this.#newest?.last && this.#pipeline.length === 0) this.close();
    const busy = this.#state === 'open' && (this.#pipeline.length > 0 || this.#receiving);
    if (unsent || busy || (this.#inHead && !this.#headBegun)) this.#since = now;
    this.#headBegun = this.#inHead;
    const waited = now - this.#since - slack;
    if (this.#state === 'closing') {
      if (waited > LINGER) socket.destroy();
    } else if (this.#inHead) {
      if (waited > headTimeout) this.refuse(tooSlow('head'));
    } else if (waited > Math.min(idleTimeout, this.#newest ? Infinity : headTimeout)) this.close();
  }

  get #receiving(): boolean {
    return this.#newest?.request.complete === false;
  }

  get #inHead(): boolean {
    return this.socket.bytesRead > this.#readWhole;
  }

  #markWhole(): void {
    this.#readWhole = this.socket.bytesRead;
    this.#since = this.server.now;
  }

  #onSent(exchange: NodeExchange): void {
    this.#pipeline.shift();
    this.#since = this.server.now;
    if (exchange.last) this.close();
    else if (this.server.closesIdle) this.drain(true);
    this.#advance();
  }

  /** Starts each request whose turn has come. Only those that change nothing run beside others. */
  #advance(): void {
    const pipeline = this.#pipeline;
    const { maxPipelined } = this.server.limits;
    for (let at = 0; at < Math.min(pipeline.length, maxPipelined) && this.#state === 'open'; at++) {
      const exchange = pipeline[at] as NodeExchange;
      const runsBeside = /^(?:GET|HEAD)$/.test(exchange.method) && !exchange.upgradable;
      if (!exchange.dispatched && (at === 0 || runsBeside)) {
        exchange.dispatched = true;
        exchange.start(this.handler);
      }
      if (!runsBeside) break;
    }
    if (this.#state !== 'open') return;
    this.#setPaused(pipeline.at(-1)?.dispatched === false && !pipeline.at(-1)?.upgradable);
    if (this.#fault && pipeline.length === 0) this.#sendFault(this.#fault);
  }

  #sendFault(fault: HttpError): void {
    const body = errorBody(fault.status, fault);
    const headerList = ['content-type', JSON_TYPE, 'connection', 'close'];
    headerList.push('content-length', String(body.length));
    const head = headText({ statusCode: fault.status, statusMessage: undefined, headerList });
    if (this.socket.writable && !this.#receiving) {
      this.socket.write(`${head}${this.server.dateLine}\r\n${body}`);
    }
    this.close();
  }

  #setPaused(paused: boolean): void {
    if (paused === this.#paused) return;
    this.#paused = paused;
    // Node resumes after each request that it parses.
    if (paused) this.socket.on('resume', this.#pause).pause();
    else this.socket.off('resume', this.#pause).resume();
  }

  readonly #pause = (): void => void this.socket.pause();
}
