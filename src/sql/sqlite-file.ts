import { mkdirSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import type Libsql from 'libsql';
import { invalidArgument, messageOf, VerticleError } from '../errors/index.js';

export const IN_MEMORY = ':memory:';
const MAX_STATEMENTS = 1000;
/** How long to wait for another process that holds the file, in milliseconds. */
const BUSY_TIMEOUT = 30_000;

export interface Outcome<Row> {
  rows: Row[];
  /** Only for a statement that returns no rows, as is `lastId`. */
  changes?: number;
  lastId?: number;
}

interface Prepared {
  statement: Libsql.Statement;
  columns: string[];
}

/**
 * A SQLite file whose commits are on disk when they return. Every call blocks the thread.
 * It also stands between callers and libsql, which ends the process on a value it cannot bind.
 */
export class SqliteFile {
  readonly #db: Libsql.Database;
  readonly #prepared = new Map<string, Prepared>();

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
    // A prepared `select *` would keep the columns that it had.
    if (/\b(?:alter|drop)\b/i.test(sql)) this.#prepared.clear();
    this.#db.exec(sql);
  }

  /** Runs one statement. Blobs come back as `Buffer`, and integers past 2^53 as `bigint`. */
  run<Row = Record<string, unknown>>(sql: string, values: readonly unknown[] = []): Outcome<Row> {
    const bound = values.map(bindable);
    const { statement, columns } = this.#prepare(sql);
    try {
      if (columns.length === 0) {
        const { changes, lastInsertRowid } = statement.run(bound);
        return { rows: [], changes, lastId: Number(lastInsertRowid) };
      }
      const rows = statement.all(bound) as Record<string, unknown>[];
      for (const row of rows) for (const name in row) row[name] = readable(row[name]);
      return { rows: rows as Row[] };
    } catch (error) {
      // A statement that failed is not reset, and would run again with its old values.
      this.#prepared.delete(sql);
      throw error;
    }
  }

  all<Row = Record<string, unknown>>(sql: string, values?: readonly unknown[]): Row[] {
    return this.run<Row>(sql, values).rows;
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

  #prepare(sql: string): Prepared {
    if (!this.#db.open) throw new VerticleError('DATABASE_CLOSED', 'The database is closed.');
    let prepared = this.#prepared.get(sql);
    if (!prepared) {
      if (sql.includes('\0')) throw invalidArgument('SQL cannot hold the character U+0000.');
      const statement = this.#db.prepare(sql).safeIntegers(true);
      prepared = { statement, columns: statement.columns().map(({ name }) => name) };
      if (this.#prepared.size >= MAX_STATEMENTS) this.#prepared.clear();
      this.#prepared.set(sql, prepared);
    }
    return prepared;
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

function readable(value: unknown): unknown {
  if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  return value instanceof ArrayBuffer ? Buffer.from(value) : value;
}
