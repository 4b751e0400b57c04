import { mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import type Libsql from 'libsql';
import { invalidArgument, messageOf, VerticleError } from '../../../base/errors/index.js';
import { boundedCache } from '../../../base/util/index.js';
import { databaseClosed } from '../connector.js';
import { recordsOf, type Table } from './types.js';

export const IN_MEMORY = ':memory:';
const MAX_STATEMENTS = 1000;
/** Characters of SQL in all prepared statements. */
const MAX_STATEMENT_TEXT = 4_000_000;
/** How long to wait for another process that holds the file, in milliseconds. */
const BUSY_TIMEOUT = 30_000;
/** A cursor's chunk ends with the row that takes it past this many bytes. */
const CHUNK_BYTES = 256 * 1024;

interface Prepared {
  statement: Libsql.Statement;
  returnsRows: boolean;
  /** Known unless a `*` makes them follow the schema. Rows then come as records, which costs double. */
  columns: string[] | undefined;
  /** It ends with `limit 1`, so libsql's call for one row, which costs half, gives all. */
  single: boolean;
}

/** Rows that are read as they are asked for. While it is open, its connection sees no later commit. */
export interface Cursor {
  /** Up to `count` rows, and fewer if they are large. No rows mean the end. */
  read(count: number): Table;
  close(): void;
}

/**
 * A SQLite file whose commits are on disk when they return. Every call blocks the thread.
 * It also stands between callers and libsql, which ends the process on a value it cannot bind.
 */
export class SqliteFile {
  readonly #db: Libsql.Database;
  readonly #prepared = boundedCache<string, Prepared>({
    max: MAX_STATEMENTS,
    maxSize: MAX_STATEMENT_TEXT,
    sizeCalculation: (_, sql) => sql.length + 1,
  });

  constructor(path: string, busyTimeout = BUSY_TIMEOUT) {
    const Database: typeof Libsql = createRequire(import.meta.url)('libsql');
    try {
      if (path !== IN_MEMORY) mkdirSync(dirname(path), { recursive: true });
      this.#db = new Database(path);
      this.exec(`pragma busy_timeout = ${busyTimeout}`);
      this.#useWriteAheadLog(busyTimeout);
      this.exec('pragma synchronous = full; pragma fullfsync = on; pragma foreign_keys = on');
    } catch (cause) {
      const message = `Cannot open ${path} as a SQLite database: ${messageOf(cause)}`;
      throw new VerticleError('DATABASE_UNAVAILABLE', message, { cause });
    }
  }

  get inTransaction(): boolean {
    return this.#db.inTransaction;
  }

  /** Runs any number of statements that take no values. */
  exec(sql: string): void {
    this.#db.exec(sql);
  }

  /** Runs one statement. Blobs come back as `Buffer`, and integers past 2^53 as `bigint`. */
  run(sql: string, values: readonly unknown[] = []): Table {
    const bound = values.map(bindable);
    const { statement, returnsRows, columns, single } = this.#cached(sql);
    try {
      if (!returnsRows) {
        const { changes, lastInsertRowid } = statement.run(bound);
        return { rows: [], changes, lastId: Number(lastInsertRowid) };
      }
      if (columns && single) {
        const row = statement.get(bound);
        return { columns, rows: row ? [readable(row)] : [] };
      }
      const rows = statement.all(bound).map(readable);
      return columns ? { columns, rows } : { rows };
    } catch (error) {
      // A statement that failed is not reset, and would run again with its old values.
      this.#prepared.delete(sql);
      throw error;
    }
  }

  open(sql: string, values: readonly unknown[]): Cursor {
    const bound = values.map(bindable);
    const { statement, columns } = this.#prepare(sql);
    const source = statement.iterate(bound);
    let ended = false;
    const read = (count: number): Table => {
      const rows: object[] = [];
      for (let bytes = 0; !ended && rows.length < count && bytes < CHUNK_BYTES; ) {
        // It stays so if the step fails.
        ended = true;
        const { done, value } = source.next();
        if (done) break;
        ended = false;
        rows.push(readable(value));
        for (const field of Object.values(value as object)) bytes += 8 + (field?.length ?? 0);
      }
      return columns ? { columns, rows } : { rows };
    };
    const close = (): void => {
      try {
        // libsql has no reset but the one that follows this call.
        if (!ended) statement.get(bound);
      } catch {
        // A statement that has failed holds nothing.
      }
      ended = true;
    };
    return { read, close };
  }

  all<Row = Record<string, unknown>>(sql: string, values?: readonly unknown[]): Row[] {
    return recordsOf(this.run(sql, values));
  }

  /** Commits if `work` returns, and rolls back if it throws. */
  transaction<T>(work: () => T): T {
    this.exec('begin immediate');
    try {
      const result = work();
      this.exec('commit');
      return result;
    } finally {
      if (this.inTransaction) this.exec('rollback');
    }
  }

  /** Folds the log into the file first: libsql lets go of it only when it is collected. */
  close(): void {
    if (!this.#db.open) return;
    if (this.inTransaction) this.exec('rollback');
    this.exec('pragma busy_timeout = 0; pragma wal_checkpoint(truncate)');
    this.#prepared.clear();
    this.#db.close();
  }

  #cached(sql: string): Prepared {
    let prepared = this.#prepared.get(sql);
    if (!prepared) {
      prepared = this.#prepare(sql);
      this.#prepared.set(sql, prepared);
    }
    return prepared;
  }

  #prepare(sql: string): Prepared {
    if (!this.#db.open) throw databaseClosed();
    if (sql.includes('\0')) throw invalidArgument('SQL cannot hold the character U+0000.');
    const statement = this.#db.prepare(sql).safeIntegers(true);
    const names = statement.columns().map(({ name }) => name);
    const columns = names.length > 0 && !/\*(?!\))/.test(sql) ? names : undefined;
    // After a comment or a semicolon, the last words may be none of the statement's.
    const single = sql.endsWith(' limit 1') && !/--|\/\*|;/.test(sql);
    if (columns) statement.raw(true);
    return { statement, returnsRows: names.length > 0, columns, single };
  }

  /** Of two that switch a new file at once, SQLite fails one without waiting. */
  #useWriteAheadLog(busyTimeout: number): void {
    for (const deadline = Date.now() + busyTimeout; ; ) {
      try {
        this.exec('pragma journal_mode = wal');
        return;
      } catch (error) {
        const busy = String((error as { code?: unknown }).code).startsWith('SQLITE_BUSY');
        if (!busy || Date.now() > deadline) throw error;
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      }
    }
  }
}

function bindable(value: unknown, index: number): unknown {
  // libsql binds every number as a float.
  if (typeof value === 'number') return Number.isSafeInteger(value) ? BigInt(value) : value;
  if (typeof value === 'string' && !value.includes('\0')) return value;
  if (typeof value === 'boolean') return value ? 1n : 0n;
  if (typeof value === 'bigint' && BigInt.asIntN(64, value) === value) return value;
  if (value === null || value === undefined) return null;
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length);
  throw invalidArgument(
    `SQLite cannot store value ${index + 1}. It takes text without U+0000, numbers, ` +
      '64-bit integers, booleans, dates, bytes and null.',
  );
}

/** Changes a row in place. */
function readable(given: unknown): object {
  const row = given as Record<string, unknown>;
  if (Array.isArray(row)) for (let at = 0; at < row.length; at++) row[at] = fieldOf(row[at]);
  else for (const name in row) row[name] = fieldOf(row[name]);
  return row;
}

function fieldOf(value: unknown): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  return value instanceof ArrayBuffer ? Buffer.from(value) : value;
}
