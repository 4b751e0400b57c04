import {
  CompiledQuery,
  type DatabaseConnection,
  type Dialect,
  type Driver,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import { VerticleError } from '../../base/errors/index.js';

export type DatabaseKind = 'sqlite' | 'postgres';

/** One user's way to a database. */
export interface Connector {
  kind: DatabaseKind;
  /** For all that needs a connection: transactions, `db.connection()` and streams. */
  dialect: Dialect;
  /** For transactions that change the schema, and may take long. */
  schemaDialect: Dialect;
  /** Runs a statement that is in no transaction. */
  execute<Row>(query: CompiledQuery): Promise<QueryResult<Row>>;
  release(): Promise<void>;
}

export function databaseClosed(): VerticleError {
  return new VerticleError('DATABASE_CLOSED', 'The database is closed.');
}

export function dialectOf(kind: DatabaseKind, driver: Driver): Dialect {
  const sqlite = kind === 'sqlite';
  return {
    createDriver: () => driver,
    createAdapter: () => (sqlite ? new SqliteAdapter() : new PostgresAdapter()),
    createQueryCompiler: () => (sqlite ? new SqliteQueryCompiler() : new PostgresQueryCompiler()),
    createIntrospector: (db) => new (sqlite ? SqliteIntrospector : PostgresIntrospector)(db),
  };
}

const savepoint =
  (verb: string) =>
  async (connection: DatabaseConnection, name: string): Promise<void> => {
    await connection.executeQuery(CompiledQuery.raw(`${verb} "${name.replaceAll('"', '""')}"`));
  };

/** The part of a driver that is the same for every database. */
export const DRIVER_BASE: Pick<
  Driver,
  'init' | 'destroy' | 'savepoint' | 'rollbackToSavepoint' | 'releaseSavepoint'
> = {
  init: async () => {},
  destroy: async () => {},
  savepoint: savepoint('savepoint'),
  rollbackToSavepoint: savepoint('rollback to'),
  releaseSavepoint: savepoint('release'),
};
