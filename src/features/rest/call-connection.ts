import type { CompiledQuery, ControlledTransaction, DatabaseConnection, QueryResult } from 'kysely';
import { VerticleError } from '../../base/errors/index.js';
import type { AnyTables, Database, DatabaseKind } from '../../io/sql/index.js';
import { isPlainRead } from './plain-read.js';
import type { Runner } from './repository.js';

/** One call's way to the database. Its transaction begins with the first statement that needs one. */
export class CallConnection implements DatabaseConnection, Runner {
  #transaction: Promise<ControlledTransaction<AnyTables>> | undefined;
  #state: 'open' | 'committed' | 'rolled back' = 'open';
  /** Whether a statement has run in the transaction. */
  used = false;

  constructor(private readonly db: Database) {}

  get kind(): DatabaseKind {
    return this.db.kind;
  }

  begin(): Promise<ControlledTransaction<AnyTables>> {
    this.#transaction ??= this.db.startTransaction().execute();
    return this.#transaction;
  }

  read<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    return this.#isAlone(true) ? this.db.executeQuery<Row>(query) : this.#within(query);
  }

  executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    const alone = this.#isAlone(!this.#transaction && isPlainRead(this.kind, query));
    return alone ? this.db.executeQuery<Row>(query) : this.#within(query);
  }

  async *streamQuery<Row>(
    query: CompiledQuery,
    chunkSize = 100,
  ): AsyncIterableIterator<QueryResult<Row>> {
    // On PostgreSQL a stream keeps a connection. With a second for a write, calls would exhaust the pool.
    const reads = this.kind === 'sqlite' && query.query.kind === 'SelectQueryNode';
    const on = this.#isAlone(reads) ? this.db : await this.#enter();
    yield* on.getExecutor().stream<Row>(query, chunkSize);
  }

  async commit(): Promise<void> {
    this.#state = 'committed';
    if (this.#transaction) await (await this.#transaction).commit().execute();
  }

  async rollback(): Promise<void> {
    this.#state = 'rolled back';
    // The error that led here is the one to report.
    await this.#transaction?.then((open) => open.rollback().execute()).catch(() => {});
  }

  #isAlone(reads: boolean): boolean {
    return this.#state === 'open' ? reads && !this.#transaction : this.#state === 'committed';
  }

  #enter(): Promise<ControlledTransaction<AnyTables>> {
    if (this.#state === 'rolled back') {
      throw new VerticleError('TRANSACTION_ENDED', 'The call failed, and was rolled back.');
    }
    this.used = true;
    return this.begin();
  }

  async #within<Row>(query: CompiledQuery): Promise<QueryResult<Row>> {
    return (await this.#enter()).executeQuery<Row>(query);
  }
}
