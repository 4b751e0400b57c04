/** SQL, its values, and the transaction that it belongs to. */
export type Statement = [sql: string, values: readonly unknown[], transaction?: number];

/** What a statement gave. */
export interface Table {
  /** With these, a row is a list of values in their order. Without, it is a record. */
  columns?: string[] | undefined;
  rows: object[];
  /** Only for a statement that returns no rows, as is `lastId`. */
  changes?: number;
  lastId?: number;
}

export interface Tables extends Pick<Table, 'columns'> {
  /** The rows of the first runs of a select, which may not be all. */
  results: object[][];
}

export interface TransactionOptions {
  /** Milliseconds that the transaction may stay open; 0 for no limit. */
  timeout: number;
  /** Foreign keys are checked at the end, so that a table can be rebuilt. */
  changesSchema: boolean;
}

export interface StreamOptions {
  chunkSize: number;
  /** Milliseconds that the caller may take over a chunk; 0 for no limit. */
  timeout: number;
}

/** What each thread of a file offers. */
export interface QueryMethods {
  query(...statement: Statement): Table | Promise<Table>;
  /** Gives the stream's id. */
  openStream(statement: Statement, options: StreamOptions): string | Promise<string>;
  /** No rows mean the end. */
  readStream(id: string): Table;
  closeStream(id: string): void;
}

/** Errs towards writing: a `with` may hold a write. */
export function isSelect(sql: string): boolean {
  return /^\s*select\b/i.test(sql);
}

export function recordsOf<Row>({ columns, rows }: Table): Row[] {
  if (!columns) return rows as Row[];
  return (rows as unknown[][]).map((values) => {
    const record: Record<string, unknown> = {};
    for (let at = 0; at < columns.length; at++) record[columns[at] as string] = values[at];
    return record as Row;
  });
}
