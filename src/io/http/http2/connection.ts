import type { ServerHttp2Session, ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import type { Handler } from '../respond.js';
import type { HttpServer, ServerConnection } from '../server.js';
import { LINGER, StallTimer } from '../stall-timer.js';
import { Http2Exchange } from './exchange.js';
import { quietMoment } from './goaway.js';

/** How a client that knows beforehand that we speak HTTP/2 begins. No HTTP/1 method does. */
export const PREFACE_START = 'PRI';

/** What a client may send ahead, for one request and for all. Node's 64 KiB would slow every upload. */
const STREAM_WINDOW = 256 * 1024;
const CONNECTION_WINDOW = 4 * 1024 * 1024;
/** Node counts unsent responses, and past this many MB refuses every new request. */
const SESSION_MEMORY = 1024;
/** In a reload, an idle client that asks within this time is told to leave with its reply, and so cannot cross it. */
const RELOAD_TIMEOUT = 1000;
/** The longest that requests wait while a GOAWAY looks for its moment. */
const LONGEST_HOLD = 1000;
/** The most that the answer to a ping or to settings takes on the wire. */
const ACK_BYTES = 64;

export function choseHttp2(socket: Socket): boolean {
  return Reflect.get(socket, 'alpnProtocol') === 'h2';
}

/** One HTTP/2 connection, on `node:http2`. */
export class Http2Connection implements ServerConnection {
  readonly #session: ServerHttp2Session;
  readonly #exchanges = new Set<Http2Exchange>();
  readonly #stall: StallTimer;
  #idleTimeout: number;
  #draining = false;
  #since: number;
  #activity = 0;
  /** Since the last tick. They must not keep a client that reads no response. */
  #acks = 0;
  /** Requests that start only after the GOAWAY, so that their replies set off no more. */
  #held: Map<ServerHttp2Stream, string[]> | undefined;

  constructor(
    readonly server: HttpServer,
    readonly socket: Socket,
    private readonly handler: Handler,
  ) {
    const { maxHeadBytes, maxHeaders, maxConcurrentStreams, headTimeout, idleTimeout } =
      server.limits;
    this.#since = server.now;
    this.#stall = new StallTimer(socket, idleTimeout);
    this.#idleTimeout = Math.min(headTimeout, idleTimeout);
    socket.allowHalfOpen = false;
    socket.on('error', () => undefined).on('close', () => server.forget(this));
    // Node would only reset a stream at its limits. With room above ours, the client gets a status.
    const maxHeaderListSize = Math.min(2 * maxHeadBytes + 64 * maxHeaders, 2 ** 24);
    this.#session = process.getBuiltinModule('node:http2').performServerHandshake(socket, {
      settings: {
        maxConcurrentStreams,
        initialWindowSize: STREAM_WINDOW,
        maxHeaderListSize,
      },
      maxHeaderListPairs: Math.min(2 * maxHeaders + 4, 2 ** 16),
      maxSendHeaderBlockLength: maxHeaderListSize,
      maxSessionMemory: SESSION_MEMORY,
    });
    this.#session.setLocalWindowSize(CONNECTION_WINDOW);
    this.#session.on('error', () => undefined).on('stream', this.#onStream as () => void);
    for (const event of ['ping', 'remoteSettings']) this.#session.on(event, () => this.#acks++);
    server.add(this);
  }

  /** Running requests finish, and the client takes new ones to a new connection. */
  goAway(): void {
    this.#session.close();
    const held = this.#held ?? [];
    this.#held = undefined;
    for (const [stream, raw] of held)
      if (!stream.closed && !stream.destroyed) this.#run(stream, raw);
  }

  drain(closeIdle: boolean): void {
    this.#draining = true;
    this.#since = this.server.now;
    this.#idleTimeout = RELOAD_TIMEOUT;
    if (closeIdle || this.#exchanges.size > 0) this.#leave();
  }

  checkTime(now: number, slack: number): void {
    let unsent = false;
    for (const exchange of this.#exchanges) {
      exchange.checkTime(now, slack);
      unsent ||= exchange.stream.writableLength > 0;
      this.#since = now;
    }
    const idle = now - this.#since - slack;
    this.#stall.check(now, slack, unsent, false, this.#acks * ACK_BYTES);
    this.#acks = 0;
    const leaving = this.#session.closed || this.#session.destroyed;
    if (leaving && idle > LINGER) this.socket.destroy();
    else if (!leaving && idle > this.#idleTimeout) {
      this.#since = now;
      this.#leave();
    }
  }

  #leave(): void {
    if (this.#held || this.#session.closed || this.#session.destroyed) return;
    this.#held = new Map();
    const timer = setTimeout(() => this.goAway(), LONGEST_HOLD);
    void quietMoment(this.#session, this.socket, () => this.#activity).then(() => {
      clearTimeout(timer);
      this.goAway();
    });
  }

  readonly #onStream = (stream: ServerHttp2Stream, _: unknown, __: number, raw: string[]): void => {
    this.#activity++;
    if (this.#draining) this.#leave();
    const held = this.#held;
    if (held) {
      held.set(stream, raw);
      stream.on('error', () => undefined).once('close', () => held.delete(stream));
    } else this.#run(stream, raw);
  };

  #run(stream: ServerHttp2Stream, raw: string[]): void {
    const exchange = new Http2Exchange(this, stream, raw);
    this.#exchanges.add(exchange);
    this.#idleTimeout = this.server.limits.idleTimeout;
    stream.once('close', () => {
      this.#exchanges.delete(exchange);
      this.#activity++;
      this.#since = this.server.now;
    });
    exchange.start(this.handler);
  }
}
