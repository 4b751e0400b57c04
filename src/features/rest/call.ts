import type { User } from '../../base/identity/index.js';
import { type Context, errorReporter } from '../../core/runtime/index.js';
import type { AnyTables, Database, Kysely } from '../../io/sql/index.js';
import { CallConnection } from './call-connection.js';
import { kyselyOn } from './call-dialect.js';
import { type Entities, type RepositoriesOf, repositoriesOn } from './repository.js';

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
  db: Database;
  repositories: RepositoriesOf<Entities>;
}

/** Commits what `work` wrote if it resolves, and rolls it back if it rejects. */
export async function inCall<T>(
  ctx: Context,
  setup: CallSetup,
  user: User | undefined,
  work: (call: Call, connection: CallConnection) => Promise<T>,
): Promise<T> {
  const connection = new CallConnection(setup.db);
  const later: (() => unknown)[] = [];
  let db: Kysely<AnyTables> | undefined;
  const call: Call = {
    ctx,
    user,
    repositories: repositoriesOn(setup.repositories, connection),
    afterCommit: (next) => void later.push(next),
    get db() {
      db ??= kyselyOn(connection);
      return db;
    },
  };
  let result: T;
  try {
    result = await work(call, connection);
    await connection.commit();
  } catch (error) {
    await connection.rollback();
    throw error;
  }
  // The write stands, so the caller must not be told that it failed.
  for (const next of later) await Promise.resolve().then(next).catch(errorReporter(ctx));
  return result;
}
