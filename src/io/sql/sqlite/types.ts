import { createHash } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../../base/address/index.js';

export interface SqliteServiceConfig {
  path: string;
  role: 'reader' | 'writer';
}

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

/** One select, and the values for each of its runs. */
export type ReadBatch = [sql: string, values: (readonly unknown[])[]];

export interface Tables extends Pick<Table, 'columns'> {
  /** The rows of the first runs, which may not be all. */
  results: object[][];
}

export interface Begin {
  /** Milliseconds that the transaction may stay open; 0 for no limit. */
  timeout: number;
  /** Foreign keys are checked at the end, so that a table can be rebuilt. */
  changesSchema: boolean;
}

/**
 * Begins a dialogue. Each chunk of rows comes as a request: the caller answers it with a request for
 * more, or with a plain reply to stop. A plain reply from the database is the end.
 */
export interface StreamRequest {
  statement: Statement;
  chunkSize: number;
  /** Milliseconds that the caller may take over a chunk; 0 for no limit. */
  timeout: number;
}

export interface SqliteAddresses {
  read: string;
  readBatch: string;
  write: string;
  begin: string;
  /** Apart from `write`, whose queue may be full of statements that wait for this transaction. */
  within: string;
  stream: string;
  streamWithin: string;
}

export function addressesOf(path: string): SqliteAddresses {
  const base = `${INTERNAL_PREFIX}sql.${createHash('sha256').update(path).digest('hex').slice(0, 16)}`;
  return {
    read: `${base}.read`,
    readBatch: `${base}.read.batch`,
    write: `${base}.write`,
    begin: `${base}.begin`,
    within: `${base}.within`,
    stream: `${base}.stream`,
    streamWithin: `${base}.within.stream`,
  };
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
