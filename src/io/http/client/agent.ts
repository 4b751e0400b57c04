import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectSecurely, createSecureContext } from 'node:tls';
import { checkDuration, checkInteger } from '../../../base/errors/index.js';
import { boundedCache, type Cache, Deadlines } from '../../../base/util/index.js';
import type { SocketWriter } from '../socket-writer.js';
import { ClientConnection, type ConnectionOwner } from './connection.js';
import type { HttpClientOptions } from './options.js';
import type { CallAgent, RunningCall } from './running-call.js';

const MAX_SESSIONS = 100;
const TCP_KEEP_ALIVE = 60_000;

/** A client's pools, and what their connections share. */
export class Agent implements CallAgent {
  readonly maxConnections: number;
  readonly keepAliveTimeout: number;
  readonly connectTimeout: number;
  readonly servername: string | undefined;
  readonly deadlines: Deadlines = new Deadlines();
  /** Every socket reads into it, so whoever keeps bytes copies them. */
  readonly readBuffer: Buffer = Buffer.allocUnsafeSlow(64 * 1024);
  readonly sessions: Cache<string, Buffer> = boundedCache({ max: MAX_SESSIONS });
  readonly #tls: ConnectionOptions;
  readonly #secured = new Map<boolean, ConnectionOptions>();
  readonly #pools = new Map<string, OriginPool>();
  #taken: ClientConnection[] = [];
  #polled: ClientConnection[] = [];
  #flushing: NodeJS.Immediate | undefined;

  constructor(
    options: HttpClientOptions,
    tls: ConnectionOptions,
    readonly writer: SocketWriter,
    readonly onFinished: (call: RunningCall) => void,
  ) {
    const { maxConnections = 128, keepAliveTimeout = 4000, connectTimeout = 10_000 } = options;
    this.maxConnections = checkInteger('maxConnections', maxConnections, 1);
    checkInteger('keepAliveTimeout', keepAliveTimeout, 1);
    this.keepAliveTimeout = (options.keepAlive ?? true) ? keepAliveTimeout : 0;
    this.connectTimeout = checkDuration('connectTimeout', connectTimeout);
    this.servername = tls.servername;
    this.#tls = tls;
  }

  poolFor(origin: string): OriginPool {
    let pool = this.#pools.get(origin);
    if (!pool) {
      pool = new OriginPool(this, origin);
      this.#pools.set(origin, pool);
    }
    return pool;
  }

  forget(pool: OriginPool): void {
    if (this.#pools.get(pool.origin) === pool) this.#pools.delete(pool.origin);
  }

  /** An anonymous connection shows no client certificate. */
  tlsFor(anonymous: boolean): ConnectionOptions {
    const { key, cert, pfx, ...shared } = this.#tls;
    const options = this.#secured.get(anonymous) ?? {
      secureContext: createSecureContext(anonymous ? shared : this.#tls),
      rejectUnauthorized: shared.rejectUnauthorized !== false,
      ALPNProtocols: ['http/1.1'],
    };
    this.#secured.set(anonymous, options);
    return options;
  }

  /**
   * Writes to a kept connection once the loop has polled its sockets again. If the server has closed
   * it, or sent something unasked, that shows first, and the call moves to another one unsent.
   */
  sendSoon(connection: ClientConnection): void {
    this.#taken.push(connection);
    this.#flushing ??= setImmediate(this.#flush);
  }

  close(): void {
    for (const pool of this.#pools.values()) pool.close();
    this.deadlines.close();
  }

  readonly #flush = (): void => {
    const due = this.#polled;
    this.#polled = this.#taken;
    this.#taken = [];
    this.#flushing = this.#polled.length > 0 ? setImmediate(this.#flush) : undefined;
    for (const connection of due) connection.onTurn();
  };
}

/** The connections to one origin, and the calls that wait for one. */
class OriginPool implements ConnectionOwner {
  readonly #secure: boolean;
  readonly #host: string;
  readonly #port: number;
  readonly #name: string;
  readonly #all = new Set<ClientConnection>();
  /** The last to be used is the first to be used again, so that those not needed run out. */
  readonly #unused: ClientConnection[] = [];
  readonly #waiting = new Set<RunningCall>();

  constructor(
    readonly agent: Agent,
    readonly origin: string,
  ) {
    const { protocol, hostname, port } = new URL(origin);
    this.#secure = protocol === 'https:';
    this.#host = hostname.replace(/^\[|\]$/g, '');
    this.#name = isIP(this.#host) ? '' : this.#host;
    this.#port = Number(port || (this.#secure ? 443 : 80));
  }

  dispatch(call: RunningCall): void {
    const unused = this.#unused;
    const identity = this.#secure ? `${call.call.anonymous} ${this.#nameFor(call)}` : '';
    let at = call.needsNewConnection ? -1 : unused.length - 1;
    while (at >= 0 && unused[at]?.identity !== identity) at--;
    if (at >= 0) {
      (at === unused.length - 1 ? unused.pop() : unused.splice(at, 1)[0])?.take(call);
    } else if (this.#all.size < this.agent.maxConnections || unused.length > 0) {
      try {
        this.#all.add(new ClientConnection(this, identity, call));
      } catch (error) {
        call.fail(error);
        queueMicrotask(this.#advance);
      }
      if (this.#all.size > this.agent.maxConnections) unused[0]?.close();
    } else call.queue = this.#waiting.add(call);
  }

  release(connection: ClientConnection): void {
    this.#unused.push(connection);
    this.#advance();
  }

  remove(connection: ClientConnection): void {
    if (!this.#all.delete(connection)) return;
    const at = this.#unused.indexOf(connection);
    if (at >= 0) this.#unused.splice(at, 1);
    // Not at once: the calls that wait may be about to end too, by the same timeout or signal.
    queueMicrotask(this.#advance);
  }

  close(): void {
    for (const connection of this.#all) connection.close();
  }

  connect(call: RunningCall, callback: OnReadOpts['callback'], onOpen: () => void): Socket {
    const { agent } = this;
    const options = {
      host: this.#host,
      port: this.#port,
      onread: { buffer: agent.readBuffer, callback },
    };
    let socket: Socket;
    if (this.#secure) {
      const { anonymous } = call.call;
      const servername = this.#nameFor(call);
      const key = `${this.origin} ${anonymous} ${servername}`;
      const secure = {
        ...agent.tlsFor(anonymous),
        servername,
        session: agent.sessions.get(key),
      };
      socket = connectSecurely({ ...options, ...secure }, onOpen)
        .on('session', (session) => agent.sessions.set(key, session))
        .on('error', () => agent.sessions.delete(key));
    } else socket = connect(options, onOpen);
    return socket.setNoDelay().setKeepAlive(true, TCP_KEEP_ALIVE);
  }

  /** The name that the server's certificate must have, or nothing for its address. */
  #nameFor({ call }: RunningCall): string {
    const named = call.headers.get('host')?.[0]?.replace(/^\[.*|:\d*$/, '');
    if (named && !isIP(named)) return named;
    return (!call.anonymous && this.agent.servername) || this.#name;
  }

  readonly #advance = (): void => {
    const { agent } = this;
    const waiting = this.#waiting;
    while (waiting.size > 0 && (this.#unused.length > 0 || this.#all.size < agent.maxConnections)) {
      const call = waiting.values().next().value as RunningCall;
      waiting.delete(call);
      this.dispatch(call);
    }
    if (this.#all.size === 0) agent.forget(this);
  };
}
