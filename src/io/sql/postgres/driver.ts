import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type QueryResult,
  type TransactionSettings,
} from 'kysely';
import { checkInteger, invalidArgument, VerticleError } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { type Connector, DRIVER_BASE, dialectOf } from '../connector.js';
import type { PostgresConnection } from './connection.js';
import { cannotConnect } from './login.js';
import { DESCRIBE, PendingQuery, type PortalStep, type Step } from './pending-query.js';
import { loadPg } from './pg.js';
import type { PostgresPool } from './pool.js';
import { joinPool, type PostgresSettings } from './pools.js';
import { isAmbiguousDay, parametersOf, withLocalDays } from './types.js';

const COMMIT = CompiledQuery.raw('commit');

type Send = (request: PendingQuery) => void;

export async function openPostgres(
  ctx: AnyContext,
  settings: PostgresSettings,
  closed: AbortSignal,
): Promise<Connector> {
  const { pool, leave } = joinPool(ctx, await loadPg(), settings);
  try {
    pool.giveBack(await pool.borrow(closed));
  } catch (cause) {
    leave();
    throw cannotConnect(cause);
  }
  const dialect = dialectOf('postgres', driverOf(pool, settings.transactionTimeout, closed));
  const submit: Send = (request) => {
    if (closed.aborted) request.reject(closed.reason);
    else pool.submit(request, closed);
  };
  return {
    kind: 'postgres',
    dialect,
    schemaDialect: dialect,
    execute: (query) => run(pool, submit, query.sql, query.parameters),
    release: async () => leave(),
  };
}

function run(
  pool: PostgresPool,
  send: Send,
  sql: string,
  values: readonly unknown[],
  step?: Step,
): Promise<QueryResult<never>> {
  if (!values.some(isAmbiguousDay)) return ask(pool, send, sql, values, step);
  return ask(pool, send, sql, [], DESCRIBE).then(({ rows: types }) =>
    ask(pool, send, sql, withLocalDays(values, types), step),
  );
}

function ask(
  pool: PostgresPool,
  send: Send,
  sql: string,
  values: readonly unknown[],
  step: Step | undefined,
): Promise<QueryResult<never>> {
  let request: PendingQuery;
  try {
    request = new PendingQuery(pool.statementOf(sql), parametersOf(pool.pg, values), step);
  } catch (error) {
    return Promise.reject(error);
  }
  send(request);
  if (pool.queryTimeout === 0) return request.result;
  const giveUp = (): void => request.reject(new Error('Query read timeout'));
  const timer = setTimeout(giveUp, pool.queryTimeout);
  return request.result.finally(() => clearTimeout(timer));
}

/** One user's view of the pool. What it still holds when it closes is disconnected, which rolls back. */
function driverOf(pool: PostgresPool, transactionTimeout: number, closed: AbortSignal): Driver {
  const held = new Set<PostgresConnection>();
  closed.addEventListener('abort', () => {
    pool.dropClosed();
    for (const connection of held) connection.close(closed.reason);
  });
  return {
    ...DRIVER_BASE,
    async acquireConnection() {
      const connection = await pool.borrow(closed);
      if (closed.aborted) pool.giveBack(connection);
      closed.throwIfAborted();
      held.add(connection);
      return new Borrowed(pool, connection, transactionTimeout);
    },
    async releaseConnection({ connection }: Borrowed) {
      held.delete(connection);
      pool.giveBack(connection);
    },
    beginTransaction: (on: Borrowed, settings) => on.begin(settings),
    commitTransaction: async (on: Borrowed) => void (await on.executeQuery(COMMIT)),
    rollbackTransaction: (on: Borrowed) => on.rollback(),
  };
}

class Borrowed implements DatabaseConnection {
  #streams = 0;
  /** A stream has begun a transaction of its own, which no other statement must join. */
  #reserved = false;

  constructor(
    private readonly pool: PostgresPool,
    readonly connection: PostgresConnection,
    private readonly transactionTimeout: number,
  ) {}

  executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    if (this.#reserved) return Promise.reject(streamIsOpen());
    return sql === 'commit' ? this.#commit() : this.#run(sql, parameters);
  }

  async *streamQuery<Row>(query: CompiledQuery, size = 100): AsyncGenerator<QueryResult<Row>> {
    const maxRows = checkInteger('The chunk size of a stream', size, 1, 2 ** 31 - 1);
    const portal = `stream_${this.#streams++}`;
    const take = (step: PortalStep['step']): Promise<QueryResult<Row>> =>
      this.#run(query.sql, step === 'open' ? query.parameters : [], { step, portal, maxRows });
    // A portal lasts only as long as its transaction.
    const ownTransaction = !this.connection.inTransaction;
    if (ownTransaction) await this.begin({});
    else if (this.#reserved) throw streamIsOpen();
    this.#reserved = ownTransaction;
    let failed = false;
    try {
      for (let { rows } = await take('open'); rows.length > 0; { rows } = await take('fetch')) {
        const isLast = rows.length < maxRows;
        yield { rows };
        if (isLast) break;
      }
    } catch (error) {
      failed = true;
      throw error;
    } finally {
      this.#reserved = false;
      if (ownTransaction) await (failed ? this.rollback() : this.#commit());
      else if (!failed) await take('close');
    }
  }

  async begin({ isolationLevel, accessMode }: TransactionSettings): Promise<void> {
    const isolation = isolationLevel ? ` isolation level ${isolationLevel}` : '';
    const begin = `begin${isolation} ${accessMode ?? ''}`.trimEnd();
    // A pooler passes on no setting of the session.
    const timed = this.connection.pooled && this.transactionTimeout > 0;
    const timeout = `set local idle_in_transaction_session_timeout = ${Math.ceil(this.transactionTimeout)}`;
    await this.executeQuery(CompiledQuery.raw(timed ? `${begin}; ${timeout}` : begin));
  }

  /** It never fails, since the error that led here is the one to report. Disconnecting rolls back too. */
  async rollback(): Promise<void> {
    await this.#run('rollback', []).catch((error) => this.connection.destroy(error));
  }

  async #commit(): Promise<QueryResult<never>> {
    const result = await this.#run('commit', []);
    // After a statement has failed, PostgreSQL answers a commit by rolling back, with no error.
    if ((result.rows[0] as { command?: string } | undefined)?.command !== 'ROLLBACK') return result;
    const message = 'The transaction was rolled back, because one of its statements failed.';
    throw new VerticleError('TRANSACTION_ENDED', message);
  }

  #run(sql: string, values: readonly unknown[], step?: Step): Promise<QueryResult<never>> {
    return run(this.pool, this.#send, sql, values, step);
  }

  readonly #send: Send = (request) => {
    const { lostBy: cause, inTransaction } = this.connection;
    if (!cause) this.connection.send(request);
    else if (!inTransaction || (cause as VerticleError).code === 'DATABASE_CLOSED') {
      request.reject(cause);
    } else {
      const message = `The transaction was rolled back: ${cause.message}`;
      request.reject(new VerticleError('TRANSACTION_ENDED', message, { cause }));
    }
  };
}

function streamIsOpen(): Error {
  return invalidArgument(
    'A stream is open on this connection. To run statements beside it, open it in a transaction.',
  );
}
