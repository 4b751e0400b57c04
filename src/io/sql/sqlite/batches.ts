import type { QueryResult } from 'kysely';
import { type ReadBatch, recordsOf, type Statement, type Tables } from './types.js';

const MAX_BATCH = 128;

interface Waiting {
  values: readonly unknown[];
  resolve(result: QueryResult<never> | Promise<QueryResult<never>>): void;
}

export interface Senders {
  one(statement: Statement): Promise<QueryResult<never>>;
  many(batch: ReadBatch): Promise<Tables>;
}

/**
 * Sends the reads of one turn of the loop that have the same SQL together. A message, a wake-up and a
 * snapshot each cost about as much as finding a row.
 */
export class ReadBatches {
  #waiting = new Map<string, Waiting[]>();

  constructor(
    private readonly readers: number,
    private readonly send: Senders,
  ) {}

  read(sql: string, values: readonly unknown[]): Promise<QueryResult<never>> {
    return new Promise((resolve) => {
      if (this.#waiting.size === 0) setImmediate(this.#flush);
      const alike = this.#waiting.get(sql);
      if (alike) alike.push({ values, resolve });
      else this.#waiting.set(sql, [{ values, resolve }]);
    });
  }

  readonly #flush = (): void => {
    const waiting = this.#waiting;
    this.#waiting = new Map();
    for (const [sql, reads] of waiting) {
      // Each reader gets a share, so that slow reads still run side by side.
      const size = Math.min(Math.ceil(reads.length / this.readers), MAX_BATCH);
      for (let at = 0; at < reads.length; at += size) this.#send(sql, reads.slice(at, at + size));
    }
  };

  /** A read that its batch has not answered goes alone, and so gets its own rows or its own error. */
  #send(sql: string, reads: Waiting[]): void {
    const answer = ({ columns, results }: Tables): void => {
      for (const [at, { values, resolve }] of reads.entries()) {
        const rows = results[at];
        resolve(rows ? { rows: recordsOf({ columns, rows }) } : this.send.one([sql, values]));
      }
    };
    const oneByOne = (): void => answer({ results: [] });
    if (reads.length === 1) oneByOne();
    else this.send.many([sql, reads.map(({ values }) => values)]).then(answer, oneByOne);
  }
}
