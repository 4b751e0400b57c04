import {
  CompiledQuery,
  type ControlledTransaction,
  type DatabaseConnection,
  type Dialect,
  Kysely,
  PostgresAdapter,
  PostgresIntrospector,
  PostgresQueryCompiler,
  type QueryResult,
  SqliteAdapter,
  SqliteIntrospector,
  SqliteQueryCompiler,
} from 'kysely';
import type { User } from '../bus/index.js';
import { invalidArgument, VerticleError } from '../errors/index.js';
import { type Context, internals } from '../runtime/index.js';
import { type AnyTables, type Database, onlyReads } from '../sql/index.js';
import { type Entities, type RepositoriesOf, repositoriesOf } from './repository.js';

/** What a hook or an endpoint works with. All that it writes is one transaction. */
export interface Call<All extends Entities = Entities> {
  /** The service verticle's context. */
  readonly ctx: Context;
  readonly user: User | undefined;
  readonly repositories: RepositoriesOf<All>;
  /** For queries of your own, in the same transaction. */
  readonly db: Kysely<AnyTables>;
  /** Runs once the transaction has committed, and never if it is rolled back. */
  afterCommit(work: () => unknown): void;
}

export interface CallSetup {
  ctx: Context;
  db: Database;
  entities: Entities;
  user: User | undefined;
  /** Begin now. Otherwise the first write begins it, so that a call that reads holds no lock. */
  writes: boolean;
}

/** Commits what `work` wrote if it resolves, and rolls it back if it rejects. */
export async function inCall<T>(setup: CallSetup, work: (call: Call) => Promise<T>): Promise<T> {
  const { ctx, user, entities } = setup;
  const connection = new CallConnection(setup.db);
  const db = new Kysely<AnyTables>({ dialect: dialectOf(setup.db, connection) });
  const later: (() => unknown)[] = [];
  const afterCommit = (next: () => unknown): void => void later.push(next);
  let result: T;
  try {
    if (setup.writes) await connection.begin();
    result = await work({ ctx, user, db, afterCommit, repositories: repositoriesOf(entities, db) });
    await connection.commit();
  } catch (error) {
    await connection.rollback();
    throw error;
  }
  // The write stands, so the caller must not be told that it failed.
  for (const next of later) await Promise.resolve().then(next).catch(internals(ctx).report);
  return result;
}

class CallConnection implements DatabaseConnection {
  #transaction: Promise<ControlledTransaction<AnyTables>> | undefined;
  #state: 'open' | 'committed' | 'rolled back' = 'open';

  constructor(private readonly db: Database) {}

  begin(): Promise<ControlledTransaction<AnyTables>> {
    this.#transaction ??= this.db.startTransaction().execute();
    return this.#transaction;
  }

  async executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    if (this.#state === 'rolled back') {
      throw new VerticleError('TRANSACTION_ENDED', 'The call failed, and was rolled back.');
    }
    const alone = this.#state === 'committed' || (!this.#transaction && onlyReads(query));
    return (alone ? this.db : await this.begin()).executeQuery<Row>(query);
  }

  streamQuery(): never {
    throw invalidArgument('Results cannot be streamed here. Read them a page at a time.');
  }

  async commit(): Promise<void> {
    this.#state = 'committed';
    await (await this.#transaction)?.commit().execute();
  }

  async rollback(): Promise<void> {
    this.#state = 'rolled back';
    // The error that led here is the one to report.
    await this.#transaction?.then((open) => open.rollback().execute()).catch(() => {});
  }
}

/** A transaction begun inside a call is a savepoint of the call's own. */
function dialectOf({ kind }: Database, connection: CallConnection): Dialect {
  const run = (sql: string) => async (): Promise<void> => {
    await connection.executeQuery(CompiledQuery.raw(sql));
  };
  const nothing = async (): Promise<void> => {};
  const sqlite = kind === 'sqlite';
  return {
    createAdapter: () => (sqlite ? new SqliteAdapter() : new PostgresAdapter()),
    createQueryCompiler: () => (sqlite ? new SqliteQueryCompiler() : new PostgresQueryCompiler()),
    createIntrospector: (db) => new (sqlite ? SqliteIntrospector : PostgresIntrospector)(db),
    createDriver: () => ({
      init: nothing,
      destroy: nothing,
      acquireConnection: async () => connection,
      releaseConnection: nothing,
      beginTransaction: run('savepoint nested'),
      commitTransaction: run('release nested'),
      rollbackTransaction: run('rollback to nested'),
    }),
  };
}
