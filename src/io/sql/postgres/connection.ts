import { randomUUID } from 'node:crypto';
import type { QueryResult } from 'kysely';
import type { DatabaseError } from 'pg';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { boundedCache, Fifo } from '../../../base/util/index.js';
import type { OpenSocket } from './login.js';
import { PendingQuery } from './pending-query.js';
import type { Pg } from './pg.js';
import { MessageReader, readError, readParameterTypes } from './reader.js';
import { RowDecoder } from './rows.js';
import { Statement } from './statement.js';
import { MessageWriter } from './writer.js';

const MAX_PREPARED = 256;
/** The server keeps the types that it chose for the values, also after a column's type has changed. */
const PREPARED_LIFETIME = 60_000;
/** Errors that can mean that a prepared statement is gone, or no longer fits its tables. */
const MAYBE_OUTDATED = /^(?:0A000|26000|42|22)/;
const FENCE = 'verticle_bind';
const COUNTED = /^(?:INSERT \d+|UPDATE|DELETE|MERGE) (\d+)$/;

/** The types of the server's messages. */
const BOUND = 0x32;
const COMPLETE = 0x43;
const ROW = 0x44;
const ERROR = 0x45;
const COPY_IN = 0x47;
const ROW_DESCRIPTION = 0x54;
const READY = 0x5a;
const PARAMETER_TYPES = 0x74;
const IDLE = 0x49;

interface Prepared {
  name: string;
  decoder: RowDecoder | undefined;
}

/** A request that is on its way, and what has come of it so far. */
class Flight {
  prepared: Prepared | undefined = undefined;
  /** It relies on an earlier request to have prepared its statement, and has not been bound yet. */
  unproven = false;
  /** How many of the two statements around its Bind have yet to complete. */
  fences = 0;
  rows: unknown[] = [];
  /** Of the last statement that completed, such as `UPDATE 2`. A select leaves it empty. */
  tag = '';
  completed = 0;
  failure: { error: unknown } | undefined = undefined;

  constructor(
    readonly request: PendingQuery,
    readonly cost: number,
    /** When a reply can be back at the earliest. */
    readonly dueAt: number,
  ) {}
}

export interface PostgresConnectionOwner {
  readonly pg: Pg;
  /** The least that was measured, in milliseconds. */
  readonly roundTrip: number;
  /** All that was sent has been answered. */
  drained(connection: PostgresConnection): void;
  lost(connection: PostgresConnection): void;
}

/** Sends requests one behind the other, and gives each its own reply. Each ends in a Sync, so it fails alone. */
export class PostgresConnection {
  readonly pooled: boolean;
  /** The milliseconds that the server should need for what is in flight. */
  load = 0;
  inTransaction = false;
  /** Why it is of no more use. */
  lostBy: Error | undefined = undefined;
  readonly #owner: PostgresConnectionOwner;
  readonly #open: OpenSocket;
  readonly #flights = new Fifo<Flight>();
  readonly #out = new MessageWriter();
  /** Should a pooler go unnoticed, a name is missing there, but never means another statement. */
  readonly #prefix = randomUUID().slice(0, 8);
  readonly #toClose: string[] = [];
  readonly #prepared = boundedCache<Statement, Prepared>({
    max: MAX_PREPARED,
    dispose: ({ name }) => void this.#toClose.push(name),
  });
  #names = 0;
  #preparedSince = 0;
  #decoder: RowDecoder | undefined = undefined;
  #batchAt = 0;
  #readAt = 0;
  #answeredAt = 0;

  constructor(owner: PostgresConnectionOwner, open: OpenSocket) {
    this.#owner = owner;
    this.#open = open;
    this.pooled = open.pooled;
    const reader = new MessageReader((type, bytes, start, end) => {
      if (!this.lostBy) this.#take(type, bytes, start, end);
    });
    open.readWith((bytes, length) => {
      this.#readAt = performance.now();
      try {
        reader.read(bytes, length);
      } catch (cause) {
        this.destroy(connectionLost(cause));
      }
      return true;
    });
    open.socket.on('error', (error) => this.destroy(error));
    open.socket.on('close', () => this.destroy(connectionLost()));
  }

  get inFlight(): number {
    return this.#flights.length;
  }

  /** The milliseconds that the server has spent on the first request in flight. */
  get busyFor(): number {
    const first = this.#flights.peek();
    if (!first) return 0;
    const now = this.#out.isEmpty ? performance.now() : this.#batchAt;
    return now - Math.max(first.dueAt, this.#answeredAt);
  }

  /** What is in flight, in order. */
  requests(): PendingQuery[] {
    const flights = this.#flights.takeAll();
    for (const flight of flights) this.#flights.push(flight);
    return flights.map(({ request }) => request);
  }

  /** It leaves at the end of this turn of the loop, in one write with those that follow. */
  pipeline(request: PendingQuery): void {
    if (this.#out.isEmpty) setImmediate(this.#flush);
    this.#write(request, true);
  }

  send(request: PendingQuery, mayPrepare = true): void {
    this.#write(request, mayPrepare);
    this.#flush();
  }

  /** Says goodbye if it is idle. The server rolls back what is not committed. */
  close(reason: Error): void {
    if (this.inFlight === 0) {
      this.#out.terminate();
      this.#flush();
    }
    this.destroy(reason);
  }

  destroy(reason: Error): void {
    if (this.lostBy) return;
    this.lostBy = reason;
    this.#open.socket.destroy();
    for (const { request, failure } of this.#flights.takeAll()) {
      request.reject(failure?.error ?? reason);
    }
    this.#owner.lost(this);
  }

  readonly #flush = (): void => {
    if (!this.#out.isEmpty && !this.lostBy) this.#open.socket.write(this.#out.take());
  };

  #write(request: PendingQuery, mayPrepare: boolean): void {
    const { statement, values, step } = request;
    const out = this.#out;
    if (out.isEmpty) this.#beginBatch();
    const flight = new Flight(request, statement.cost ?? 0, this.#batchAt + this.#owner.roundTrip);
    this.#flights.push(flight);
    this.load += flight.cost;
    // Only the simple protocol takes several statements in one text.
    if (!step && values.length === 0 && !statement.preparable) return void out.query(statement.sql);

    const mayKeep = mayPrepare && !step && !this.pooled;
    const keep = mayKeep && statement.preparable && statement.cost !== undefined;
    flight.prepared = keep ? this.#prepared.get(statement) : undefined;
    flight.unproven = flight.prepared !== undefined;
    if (keep && !flight.prepared) {
      flight.prepared = { name: `${this.#prefix}_${this.#names++}`, decoder: undefined };
      this.#prepared.set(statement, flight.prepared);
    }
    while (this.#toClose.length > 0) out.close('S', this.#toClose.pop() as string);

    if (step?.step === 'close') out.close('P', step.portal);
    else if (step?.step === 'fetch') {
      out.describe('P', step.portal);
      out.execute(step.portal, step.maxRows);
    } else if (flight.unproven && this.inTransaction) {
      // An outdated statement fails as it is bound, which a transaction survives only in a savepoint.
      // That ends before the statement runs, so the server needs no subtransaction for its writes.
      flight.fences = 2;
      out.command(`savepoint ${FENCE}`);
      out.bind('', flight.prepared?.name as string, values);
      out.command(`release ${FENCE}`);
      out.execute('', 0);
    } else {
      const name = flight.prepared?.name ?? '';
      if (!flight.unproven) {
        out.parse(name, statement.sql);
        out.describe('S', name);
      }
      if (step?.step !== 'describe') {
        out.bind(step?.portal ?? '', name, values);
        out.execute(step?.portal ?? '', step?.maxRows ?? 0);
      }
    }
    out.sync();
  }

  #beginBatch(): void {
    this.#batchAt = performance.now();
    if (this.#batchAt - this.#preparedSince < PREPARED_LIFETIME) return;
    this.#preparedSince = this.#batchAt;
    this.#prepared.clear();
  }

  #take(type: number, bytes: Buffer, start: number, end: number): void {
    const flight = this.#flights.peek();
    const { pg } = this.#owner;
    if (!flight) {
      // Unasked, the server sends notices, and the reason why it hangs up.
      if (type === ERROR) this.destroy(readError(pg, bytes, start, end));
      return;
    }
    switch (type) {
      case ROW:
        if (flight.failure) break;
        try {
          flight.rows.push((this.#decoder as RowDecoder).decode(bytes, start));
        } catch (error) {
          flight.failure = { error };
        }
        break;
      case BOUND:
        if (flight.fences === 2) break;
        if (flight.unproven) this.#decoder = flight.prepared?.decoder;
        flight.unproven = false;
        break;
      case COMPLETE:
        if (flight.fences > 0) {
          flight.fences--;
          break;
        }
        flight.completed++;
        // No tag that starts with an S says anything that is passed on.
        if (bytes[start] !== 0x53) flight.tag = bytes.toString('latin1', start, end - 1);
        break;
      case READY:
        this.inTransaction = bytes[start] !== IDLE;
        this.#land(flight);
        break;
      case ROW_DESCRIPTION:
        this.#decoder = new RowDecoder(pg, bytes, start);
        if (flight.prepared) flight.prepared.decoder = this.#decoder;
        break;
      case PARAMETER_TYPES:
        if (flight.request.step?.step === 'describe')
          flight.rows = readParameterTypes(bytes, start);
        break;
      case ERROR:
        flight.failure ??= { error: readError(pg, bytes, start, end) };
        break;
      case COPY_IN:
        this.#out.copyFail('No source stream defined');
        this.#flush();
        break;
    }
  }

  #land(flight: Flight): void {
    const { request, failure } = flight;
    this.#flights.shift();
    this.load = this.inFlight === 0 ? 0 : this.load - flight.cost;
    request.statement.took(Math.max(0, this.#readAt - Math.max(flight.dueAt, this.#answeredAt)));
    this.#answeredAt = this.#readAt;

    if (!failure) request.resolve(resultOf(flight));
    else if (flight.unproven && !request.settled && mayBeOutdated(failure.error)) {
      // It failed before it began to run, so it is safe to ask again from the text.
      this.#prepared.delete(request.statement);
      if (flight.fences > 0) this.#write(undoFence(), false);
      this.send(request, false);
    } else request.reject(failure.error);
    if (this.inFlight === 0) this.#owner.drained(this);
  }
}

function mayBeOutdated(error: unknown): boolean {
  return MAYBE_OUTDATED.test(`${(error as DatabaseError).code}`);
}

function undoFence(): PendingQuery {
  const undo = new PendingQuery(
    new Statement(`rollback to ${FENCE}; release ${FENCE}`),
    [],
    undefined,
  );
  // If it fails, so does the statement behind it.
  undo.result.catch(() => {});
  return undo;
}

/** As Kysely's own driver shapes it. */
function resultOf({ rows, tag, completed }: Flight): QueryResult<unknown> {
  if (completed > 1) return { numAffectedRows: undefined, rows: [] };
  if (tag === 'COMMIT' || tag === 'ROLLBACK') return { rows: [{ command: tag }] };
  const count = tag && COUNTED.exec(tag)?.[1];
  return { numAffectedRows: count ? BigInt(count) : undefined, rows };
}

function connectionLost(cause?: unknown): Error {
  const message = `Connection terminated unexpectedly${cause ? `: ${messageOf(cause)}` : '.'}`;
  return new VerticleError('DATABASE_UNAVAILABLE', message, cause ? { cause } : undefined);
}
