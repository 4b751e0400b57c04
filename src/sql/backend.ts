import type { CompiledQuery, Dialect, QueryResult } from 'kysely';

export type DatabaseKind = 'sqlite' | 'postgres';

/** One user's way to a database. */
export interface Backend {
  kind: DatabaseKind;
  /** For all that needs a connection: transactions, `db.connection()` and streams. */
  dialect: Dialect;
  /** For transactions that change the schema, and may take long. */
  schemaDialect: Dialect;
  /** Runs a statement that is in no transaction. */
  execute<Row>(query: CompiledQuery): Promise<QueryResult<Row>>;
  release(): Promise<void>;
}
