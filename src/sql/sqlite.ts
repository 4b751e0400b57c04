import { resolve } from 'node:path';
import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import type { Bus, Message } from '../bus/index.js';
import { invalidArgument, ReplyError } from '../errors/index.js';
import { type AnyContext, internals } from '../runtime/index.js';
import type { Backend } from './backend.js';
import { IN_MEMORY, type Outcome } from './sqlite-file.js';
import {
  addressesOf,
  type Begin,
  type Ending,
  type SqliteAddresses,
  type SqliteServiceConfig,
} from './sqlite-protocol.js';

/** No timeout: a write that timed out in the queue would still be made. */
const OPTIONS = { localOnly: true, timeout: 0 };

export interface SqliteSettings {
  path: string;
  readers: number;
  transactionTimeout: number;
}

export async function openSqlite(
  ctx: AnyContext,
  { path, readers, transactionTimeout: timeout }: SqliteSettings,
  closed: AbortSignal,
): Promise<Backend> {
  const at = await startSqlite(ctx, path, readers);
  const alone = new Connection(ctx.bus, at);
  return {
    kind: 'sqlite',
    dialect: sqliteDialect(ctx.bus, at, { timeout, changesSchema: false }, closed),
    schemaDialect: sqliteDialect(ctx.bus, at, { timeout: 0, changesSchema: true }, closed),
    execute: (query) => alone.executeQuery(query),
    release: async () => {},
  };
}

/** Starts the threads of a file, once for this node. */
async function startSqlite(
  ctx: AnyContext,
  file: string,
  readers: number,
): Promise<SqliteAddresses> {
  const path = file === IN_MEMORY ? file : resolve(file);
  const start = (name: string, role: SqliteServiceConfig['role']) =>
    internals(ctx).startService(
      `SQLite ${name} of ${path}`,
      new URL('./sqlite-service.js', import.meta.url),
      { thread: 'own', config: { path, role } },
    );
  await Promise.all([
    start('writer', 'writer'),
    ...Array.from({ length: path === IN_MEMORY ? 0 : readers }, (_, index) =>
      start(`reader ${index + 1}`, 'reader'),
    ),
  ]);
  return addressesOf(path);
}

/** Once `closed` aborts, transactions that are open, or that get their turn later, are let go. */
function sqliteDialect(bus: Bus, at: SqliteAddresses, begin: Begin, closed: AbortSignal): Dialect {
  const open = new Set<Connection>();
  closed.addEventListener('abort', () => {
    for (const connection of open) connection.release();
  });
  const savepoint =
    (verb: string) =>
    async (connection: DatabaseConnection, name: string): Promise<void> => {
      await connection.executeQuery(CompiledQuery.raw(`${verb} "${name.replaceAll('"', '""')}"`));
    };
  const driver: Driver = {
    init: async () => {},
    acquireConnection: async () => new Connection(bus, at),
    async beginTransaction(connection: Connection) {
      await connection.begin(begin);
      open.add(connection);
      closed.throwIfAborted();
    },
    commitTransaction: (connection: Connection) => connection.end('commit'),
    rollbackTransaction: (connection: Connection) => connection.end('rollback'),
    savepoint: savepoint('savepoint'),
    rollbackToSavepoint: savepoint('rollback to'),
    releaseSavepoint: savepoint('release'),
    async releaseConnection(connection: Connection) {
      open.delete(connection);
      connection.release();
    },
    destroy: async () => {},
  };
  return {
    createDriver: () => driver,
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}

/** Errs towards writing: a `with` may hold a write, and `for update` takes locks. */
export function onlyReads({ sql }: CompiledQuery): boolean {
  return /^\s*select\b/i.test(sql) && !/\bfor (?:no key |key )?(?:update|share)\b/i.test(sql);
}

class Connection implements DatabaseConnection {
  #held: Message<number> | undefined;

  constructor(
    private readonly bus: Bus,
    private readonly at: SqliteAddresses,
  ) {}

  executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    const { sql, parameters } = query;
    const address = this.#held ? this.at.within : onlyReads(query) ? this.at.read : this.at.write;
    const statement = this.#held ? [sql, parameters, this.#held.body] : [sql, parameters];
    return this.bus.request<Outcome<Row>>(address, statement, OPTIONS).then(resultOf, rethrow);
  }

  streamQuery(): never {
    throw invalidArgument('SQLite results cannot be streamed. Read them a page at a time.');
  }

  async begin(begin: Begin): Promise<void> {
    this.#held = await this.bus.request<number>(this.at.begin, begin, OPTIONS).catch(rethrow);
  }

  async end(ending: Ending): Promise<void> {
    await this.executeQuery(CompiledQuery.raw(ending));
  }

  /** Lets the next writer in. What is not committed by now is rolled back. */
  release(): void {
    this.#held?.reply(undefined);
  }
}

function resultOf<Row>({ body }: Message<Outcome<Row>>): QueryResult<Row> {
  const { rows, changes, lastId = 0 } = body;
  if (changes === undefined) return body;
  return { rows, numAffectedRows: BigInt(changes), insertId: BigInt(lastId) };
}

/** Callers want the database's own error, not the bus's wrapper. */
function rethrow(error: unknown): never {
  throw error instanceof ReplyError && error.cause ? error.cause : error;
}
