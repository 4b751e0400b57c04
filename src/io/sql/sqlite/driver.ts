import { resolve } from 'node:path';
import { CompiledQuery, type DatabaseConnection, type Dialect, type QueryResult } from 'kysely';
import { checkInteger } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { type Connector, DRIVER_BASE, dialectOf } from '../connector.js';
import { leaseThreads, SqliteClient } from './client.js';
import { IN_MEMORY } from './file.js';
import { isSelect, type Statement, type TransactionOptions } from './types.js';

export interface SqliteSettings {
  path: string;
  readers: number;
  transactionTimeout: number;
}

export async function openSqlite(
  ctx: AnyContext,
  { path, readers, transactionTimeout: timeout }: SqliteSettings,
  closed: AbortSignal,
): Promise<Connector> {
  // No second connection can see a database in memory.
  const leases = await (path === IN_MEMORY
    ? leaseThreads(ctx, path, 0)
    : leaseThreads(ctx, resolve(path), readers));
  const client = new SqliteClient(leases, closed);
  const connect = () => new SqliteConnection(client, timeout);
  return {
    kind: 'sqlite',
    dialect: sqliteDialect(connect, { timeout, changesSchema: false }),
    schemaDialect: sqliteDialect(connect, { timeout: 0, changesSchema: true }),
    execute: (query) => client.execute(query),
    release: () => client.close(),
  };
}

function sqliteDialect(connect: () => SqliteConnection, options: TransactionOptions): Dialect {
  return dialectOf('sqlite', {
    ...DRIVER_BASE,
    acquireConnection: async () => connect(),
    // One writer at a time meets every isolation level.
    async beginTransaction(connection: SqliteConnection, { accessMode }) {
      await connection.begin(options);
      if (accessMode !== 'read only') return;
      await connection.executeQuery(CompiledQuery.raw('pragma query_only = on'));
    },
    commitTransaction: (connection: SqliteConnection) => connection.end('commit'),
    rollbackTransaction: (connection: SqliteConnection) => connection.end('rollback'),
    releaseConnection: async (connection: SqliteConnection) => connection.release(),
  });
}

class SqliteConnection implements DatabaseConnection {
  #transaction: number | undefined;

  constructor(
    private readonly client: SqliteClient,
    private readonly streamTimeout: number,
  ) {}

  executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    return this.client.execute(query, this.#transaction);
  }

  async *streamQuery<Row>(
    query: CompiledQuery,
    chunkSize = 100,
  ): AsyncIterableIterator<QueryResult<Row>> {
    const { sql, parameters } = query;
    checkInteger('chunkSize', chunkSize, 1);
    // SQLite makes a whole write before it returns the first row.
    if (query.query.kind !== 'SelectQueryNode' && !isSelect(sql)) {
      yield await this.executeQuery(query);
      return;
    }
    const transaction = this.#transaction;
    const statement: Statement = transaction ? [sql, parameters, transaction] : [sql, parameters];
    yield* this.client.stream<Row>(statement, { chunkSize, timeout: this.streamTimeout });
  }

  async begin(options: TransactionOptions): Promise<void> {
    this.#transaction = await this.client.begin(options);
  }

  async end(ending: 'commit' | 'rollback'): Promise<void> {
    // Closing has rolled it back.
    const needed = ending === 'commit' || !this.client.closed.aborted;
    if (needed) await this.executeQuery(CompiledQuery.raw(ending));
    // `db.connection()` goes on after it.
    this.release();
    this.#transaction = undefined;
  }

  release(): void {
    this.client.end(this.#transaction);
  }
}
