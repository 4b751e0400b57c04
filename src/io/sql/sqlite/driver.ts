import { resolve } from 'node:path';
import {
  CompiledQuery,
  type Dialect,
  type Driver,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import { type AnyContext, holdServices, startService } from '../../../core/runtime/index.js';
import { type Backend, DRIVER_BASE } from '../backend.js';
import { Connection, SqliteClient } from './client.js';
import { IN_MEMORY } from './file.js';
import { addressesOf, type Begin, type SqliteServiceConfig } from './types.js';

export interface SqliteSettings {
  path: string;
  readers: number;
  transactionTimeout: number;
}

export async function openSqlite(
  ctx: AnyContext,
  { path: file, readers: wanted, transactionTimeout: timeout }: SqliteSettings,
  closed: AbortSignal,
): Promise<Backend> {
  const path = file === IN_MEMORY ? file : resolve(file);
  const readers = path === IN_MEMORY ? 0 : wanted;
  const letGo = await startSqlite(ctx, path, readers);
  const client = new SqliteClient(ctx.bus, addressesOf(path), timeout, closed, readers);
  const alone = new Connection(client);
  return {
    kind: 'sqlite',
    dialect: sqliteDialect(client, { timeout, changesSchema: false }),
    schemaDialect: sqliteDialect(client, { timeout: 0, changesSchema: true }),
    execute: (query) => alone.executeQuery(query),
    release: () => client.settled().then(letGo),
  };
}

/** Starts the threads of a file, unless they run. They end once all have called what this gives. */
async function startSqlite(
  ctx: AnyContext,
  path: string,
  readers: number,
): Promise<() => Promise<void>> {
  // A database in memory would lose its data with its thread, so that stays.
  const group = path === IN_MEMORY ? undefined : `SQLite ${path}`;
  const letGo = group ? await holdServices(ctx, group) : async () => {};
  const start = (name: string, role: SqliteServiceConfig['role']) =>
    startService(
      ctx,
      `SQLite ${name} of ${path}`,
      new URL('./service.js', import.meta.url),
      {
        thread: 'own',
        config: { path, role },
        group,
      },
    );
  try {
    await Promise.all([
      start('writer', 'writer'),
      ...Array.from({ length: readers }, (_, index) => start(`reader ${index + 1}`, 'reader')),
    ]);
  } catch (error) {
    await letGo();
    throw error;
  }
  return letGo;
}

function sqliteDialect(client: SqliteClient, begin: Begin): Dialect {
  const driver: Driver = {
    ...DRIVER_BASE,
    acquireConnection: async () => new Connection(client),
    // One writer at a time meets every isolation level.
    async beginTransaction(connection: Connection, { accessMode }) {
      await connection.begin(begin);
      if (accessMode !== 'read only') return;
      await connection.executeQuery(CompiledQuery.raw('pragma query_only = on'));
    },
    commitTransaction: (connection: Connection) => connection.end('commit'),
    rollbackTransaction: (connection: Connection) => connection.end('rollback'),
    releaseConnection: async (connection: Connection) => connection.release(),
  };
  return {
    createDriver: () => driver,
    createAdapter: () => new SqliteAdapter(),
    createQueryCompiler: () => new SqliteQueryCompiler(),
    createIntrospector: (db) => new SqliteIntrospector(db),
  };
}
