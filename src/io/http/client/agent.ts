import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { checkDuration, checkInteger } from '../../../base/errors/index.js';
import { boundedCache, type Cache, Deadlines } from '../../../base/util/index.js';
import type { ClientConnection } from './connection.js';
import type { HttpClientOptions } from './options.js';
import { Pool } from './pool.js';

const MAX_SESSIONS = 100;

/** A client's pools, and what their connections share. */
export class Agent {
  readonly maxConnections: number;
  /** 0 if connections are not kept. */
  readonly keepAliveTimeout: number;
  readonly connectTimeout: number;
  readonly servername: string | undefined;
  readonly deadlines: Deadlines = new Deadlines();
  /** Every socket reads into it, so whoever keeps bytes copies them. */
  readonly readBuffer: Buffer = Buffer.allocUnsafeSlow(64 * 1024);
  readonly sessions: Cache<string, Buffer> = boundedCache({ max: MAX_SESSIONS });
  readonly #tls: ConnectionOptions;
  readonly #secured = new Map<boolean, ConnectionOptions>();
  readonly #pools = new Map<string, Pool>();
  #taken: ClientConnection[] = [];
  #polled: ClientConnection[] = [];
  #flushing: NodeJS.Immediate | undefined;

  constructor(options: HttpClientOptions, tls: ConnectionOptions) {
    const { maxConnections = 128, keepAliveTimeout = 4000, connectTimeout = 10_000 } = options;
    this.maxConnections = checkInteger('maxConnections', maxConnections, 1);
    checkInteger('keepAliveTimeout', keepAliveTimeout, 1);
    this.keepAliveTimeout = options.keepAlive === false ? 0 : keepAliveTimeout;
    this.connectTimeout = checkDuration('connectTimeout', connectTimeout);
    this.servername = tls.servername;
    this.#tls = tls;
  }

  poolFor(origin: string): Pool {
    let pool = this.#pools.get(origin);
    if (!pool) {
      pool = new Pool(this, origin);
      this.#pools.set(origin, pool);
    }
    return pool;
  }

  forget(pool: Pool): void {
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
