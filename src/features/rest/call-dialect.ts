import {
  CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type IsolationLevel,
  Kysely,
  type TransactionSettings,
} from 'kysely';
import { invalidArgument } from '../../base/errors/index.js';
import { type AnyTables, dialectOf } from '../../io/sql/index.js';
import type { CallConnection } from './call-connection.js';

/** From the weakest. PostgreSQL has no level called `snapshot`, and says so itself. */
const LEVELS = [
  'read uncommitted',
  'read committed',
  'repeatable read',
  'serializable',
  'snapshot',
];

/** A call's `db`. */
export function kyselyOn(connection: CallConnection): Kysely<AnyTables> {
  return new Kysely({ dialect: dialectOf(connection.kind, new CallDriver(connection)) });
}

/** A transaction begun inside a call is a savepoint of the call's own. */
class CallDriver implements Driver {
  /** For each open savepoint, whether it has turned on SQLite's `query_only`. */
  readonly #restricts: boolean[] = [];

  constructor(private readonly connection: CallConnection) {}

  async init(): Promise<void> {}

  async destroy(): Promise<void> {}

  async acquireConnection(): Promise<DatabaseConnection> {
    return this.connection;
  }

  async releaseConnection(): Promise<void> {}

  async beginTransaction(_: unknown, settings: TransactionSettings): Promise<void> {
    const { isolationLevel, accessMode } = settings;
    const sqlite = this.connection.kind === 'sqlite';
    // SQLite's one writer meets every level.
    if (isolationLevel && !sqlite) await this.#isolate(isolationLevel);
    await this.#run('savepoint nested');
    const readOnly = accessMode === 'read only';
    this.#restricts.push(sqlite && readOnly && !this.#restricts.includes(true));
    // PostgreSQL lifts this by itself when the savepoint ends.
    if (readOnly) await this.#run(sqlite ? 'pragma query_only = on' : 'set transaction read only');
  }

  async commitTransaction(): Promise<void> {
    await this.#run('release nested');
    if (this.#restricts.pop()) await this.#run('pragma query_only = off');
  }

  /** It is released too, or the savepoint around it, which has the same name, could not be reached. */
  async rollbackTransaction(): Promise<void> {
    await this.#run('rollback to nested');
    await this.commitTransaction();
  }

  /** A level is the whole transaction's, and is fixed by its first statement. */
  async #isolate(level: IsolationLevel): Promise<void> {
    const { used } = this.connection;
    const [current] = await this.#run('show transaction_isolation');
    const now = current?.transaction_isolation as string;
    if (LEVELS.indexOf(now) >= LEVELS.indexOf(level)) return;
    if (used) {
      throw invalidArgument(
        `The isolation level cannot be set to ${level} here, because the call's transaction has ` +
          `run statements as ${now}. Set it before the call's first statement.`,
      );
    }
    await this.#run(`set transaction isolation level ${level}`);
  }

  async #run(sql: string): Promise<Record<string, unknown>[]> {
    return (await this.connection.executeQuery<Record<string, unknown>>(CompiledQuery.raw(sql)))
      .rows;
  }
}
