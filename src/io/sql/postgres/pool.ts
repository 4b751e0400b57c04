import { setMaxListeners } from 'node:events';
import { VerticleError } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import { databaseClosed } from '../connector.js';
import { PostgresConnection, type PostgresConnectionOwner } from './connection.js';
import { CONNECT_TIMEOUT, type OpenSocket } from './login.js';
import { PendingQuery } from './pending-query.js';
import type { Pg } from './pg.js';
import { statementCache } from './statement.js';

/** Times are in milliseconds. This much work on a connection is reason to use another. */
const EASY_LOAD = 2;
const MAX_IN_FLIGHT = 256;
/** Nothing is written behind a statement that takes this long. */
const SLOW = 10;
/** Reads that are behind one that takes this long are also sent on another connection. */
const STUCK = 100;
const IDLE_TIMEOUT = 10_000;
const TOO_MANY_CONNECTIONS = '53300';

/** Wants a connection to itself, until it gives it back. */
interface Borrower {
  settled: boolean;
  resolve(connection: PostgresConnection): void;
  reject(error: unknown): void;
}

interface Waiter {
  wish: PendingQuery | Borrower;
  closed: AbortSignal | undefined;
  since: number;
}

/**
 * The connections of one thread. Only quick plain reads share one. All else could wait for a lock whose
 * holder waits for what is behind it, and could not be sent again, so it has a connection to itself.
 */
export class PostgresPool implements PostgresConnectionOwner {
  readonly statementOf: ReturnType<typeof statementCache> = statementCache();
  roundTrip: number = Number.POSITIVE_INFINITY;
  queryTimeout = 0;
  readonly #all = new Set<PostgresConnection>();
  /** The last one in is used first, so that a caller who awaits each statement stays in one session. */
  readonly #idle: { connection: PostgresConnection; since: number }[] = [];
  /** Those that are busy, and take more. */
  readonly #shared: PostgresConnection[] = [];
  readonly #lent = new Set<PostgresConnection>();
  readonly #waiting = new Fifo<Waiter>();
  readonly #ending = new AbortController();
  readonly #sweeper = setInterval(() => this.#closeIdle(), IDLE_TIMEOUT / 2).unref();
  #opening = 0;
  /** As last read: it is too costly to read for each statement. */
  #limit = 0;
  /** The server's last word, while it has no room for a further connection. */
  #refusal: Error | undefined = undefined;
  #watch: NodeJS.Timeout | undefined = undefined;
  #retryAt = 0;

  constructor(
    readonly pg: Pg,
    private readonly login: (cancel: AbortSignal) => Promise<OpenSocket>,
    private readonly readLimit: () => number,
  ) {
    setMaxListeners(0, this.#ending.signal);
  }

  /** While it waits, it fails once `closed` aborts and `dropClosed` is called. */
  submit(wish: PendingQuery | Borrower, closed?: AbortSignal): void {
    // Nobody passes a waiter, except one for whom a connection is being opened.
    if (this.#waiting.length <= this.#opening && this.#place(wish)) return;
    this.#waiting.push({ wish, closed, since: performance.now() });
    this.#grow();
    this.#keepWatch();
  }

  borrow(closed: AbortSignal): Promise<PostgresConnection> {
    return new Promise((resolve, reject) =>
      this.submit({ settled: false, resolve, reject }, closed),
    );
  }

  giveBack(connection: PostgresConnection): void {
    if (!this.#lent.delete(connection)) return;
    if (connection.inTransaction || connection.inFlight > 0) connection.close(databaseClosed());
    else this.drained(connection);
  }

  dropClosed(): void {
    for (const waiter of this.#waiting.takeAll()) {
      if (waiter.closed?.aborted) waiter.wish.reject(waiter.closed.reason);
      else this.#waiting.push(waiter);
    }
  }

  end(): void {
    this.#ending.abort();
    clearInterval(this.#sweeper);
    clearTimeout(this.#watch);
    for (const { wish } of this.#waiting.takeAll()) wish.reject(databaseClosed());
    for (const connection of this.#all) connection.close(databaseClosed());
  }

  drained(connection: PostgresConnection): void {
    if (this.#lent.has(connection)) return;
    this.#unshare(connection);
    this.#idle.push({ connection, since: performance.now() });
    this.#serveWaiters();
  }

  lost(connection: PostgresConnection): void {
    this.#all.delete(connection);
    this.#lent.delete(connection);
    this.#unshare(connection);
    const at = this.#idle.findIndex((idle) => idle.connection === connection);
    if (at >= 0) this.#idle.splice(at, 1);
    this.#grow();
  }

  #place(wish: PendingQuery | Borrower): boolean {
    const cost = wish instanceof PendingQuery ? this.#costIfShared(wish) : undefined;
    const shared = cost === undefined ? undefined : this.#sharedFor(cost);
    if (shared) {
      shared.pipeline(wish as PendingQuery);
      this.#keepWatch();
      return true;
    }
    const connection = this.#idle.pop()?.connection;
    if (!connection) return false;
    if (!(wish instanceof PendingQuery)) {
      this.#lent.add(connection);
      wish.resolve(connection);
    } else if (cost === undefined || connection.pooled || connection.inTransaction) {
      connection.send(wish);
    } else {
      this.#shared.push(connection);
      connection.pipeline(wish);
    }
    return true;
  }

  /** Nothing for a request that must have a connection to itself. */
  #costIfShared({ statement, step }: PendingQuery): number | undefined {
    const { cost, plainRead, preparable } = statement;
    if (cost === undefined || cost >= SLOW || step) return undefined;
    // With one connection, all wait for each other anyway.
    return plainRead || (preparable && this.#limit === 1) ? cost : undefined;
  }

  /** The first with little to do. Else, if no other connection is to be had, the one with the least. */
  #sharedFor(cost: number): PostgresConnection | undefined {
    let best: PostgresConnection | undefined;
    for (const connection of this.#shared) {
      if (connection.inFlight >= MAX_IN_FLIGHT || connection.busyFor >= SLOW) continue;
      if (connection.load + cost <= EASY_LOAD) return connection;
      if (!best || connection.load < best.load) best = connection;
    }
    return best && this.#idle.length === 0 && !this.#hasRoom() ? best : undefined;
  }

  #unshare(connection: PostgresConnection): void {
    const at = this.#shared.indexOf(connection);
    if (at >= 0) this.#shared.splice(at, 1);
  }

  #serveWaiters(): void {
    for (let first = this.#waiting.peek(); first; first = this.#waiting.peek()) {
      if (!first.wish.settled && !this.#place(first.wish)) break;
      this.#waiting.shift();
    }
    this.#grow();
  }

  #hasRoom(): boolean {
    if (this.#refusal && (this.#opening > 0 || performance.now() < this.#retryAt)) return false;
    return this.#all.size + this.#opening < this.#limit;
  }

  #grow(): void {
    if (this.#waiting.length > 0) this.#limit = this.readLimit();
    while (this.#opening < this.#waiting.length && this.#hasRoom()) void this.#open();
  }

  async #open(): Promise<void> {
    this.#opening++;
    try {
      const open = await this.login(this.#ending.signal).finally(() => this.#opening--);
      if (this.#ending.signal.aborted) return void open.socket.destroy();
      this.#refusal = undefined;
      this.roundTrip = Math.min(this.roundTrip, open.roundTrip);
      this.queryTimeout = open.queryTimeout;
      const connection = new PostgresConnection(this, open);
      this.#all.add(connection);
      this.drained(connection);
    } catch (error) {
      if ((error as { code?: unknown }).code === TOO_MANY_CONNECTIONS) {
        this.#refusal = error as Error;
        this.#retryAt = performance.now() + 5 * STUCK;
      } else this.#waiting.shift()?.wish.reject(error);
      this.#serveWaiters();
    }
  }

  #keepWatch(): void {
    // After the loop has polled, so that a reply which waits to be read is not taken for a slow server.
    this.#watch ??= setTimeout(() => setImmediate(() => this.#look()), STUCK / 2);
  }

  #look(): void {
    this.#watch = undefined;
    this.#limit = this.readLimit();
    for (const connection of this.#shared.filter(({ busyFor }) => busyFor >= STUCK)) {
      this.#unshare(connection);
      const [stuck, ...behind] = connection.requests();
      if (stuck) stuck.statement.cost = STUCK;
      // The first answer counts.
      for (const request of behind) if (request.statement.plainRead) this.submit(request);
    }
    const oldest = performance.now() - CONNECT_TIMEOUT;
    while ((this.#waiting.peek()?.since ?? oldest) < oldest) {
      const message = `No connection to PostgreSQL came free within ${CONNECT_TIMEOUT / 1000} s.`;
      const timedOut = new VerticleError('DATABASE_UNAVAILABLE', message);
      this.#waiting.shift()?.wish.reject(this.#refusal ?? timedOut);
    }
    this.#serveWaiters();
    if (this.#waiting.length > 0 || this.#shared.length > 0) this.#keepWatch();
  }

  #closeIdle(): void {
    const oldest = performance.now() - IDLE_TIMEOUT;
    for (const { connection } of this.#idle.filter(({ since }) => since < oldest)) {
      connection.close(databaseClosed());
    }
  }
}
