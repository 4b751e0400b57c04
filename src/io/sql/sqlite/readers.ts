import type { Lease } from '../../../core/extend/index.js';
import type readerService from './reader.js';
import type { Table, Tables } from './types.js';

const MAX_BATCH = 128;

export type ReaderLease = Lease<typeof readerService>;

interface Waiting {
  values: readonly unknown[];
  resolve(table: Table | Promise<Table>): void;
}

/**
 * Spreads reads over a file's readers. Those of one turn of the loop that have the same SQL go together:
 * a message, a wake-up and a snapshot each cost about as much as finding a row.
 */
export class Readers {
  #waiting = new Map<string, Waiting[]>();
  #turn = 0;

  constructor(private readonly leases: ReaderLease[]) {}

  next(): ReaderLease {
    this.#turn = (this.#turn + 1) % this.leases.length;
    return this.leases[this.#turn] as ReaderLease;
  }

  read(sql: string, values: readonly unknown[]): Promise<Table> {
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
      const size = Math.min(Math.ceil(reads.length / this.leases.length), MAX_BATCH);
      for (let at = 0; at < reads.length; at += size) this.#send(sql, reads.slice(at, at + size));
    }
  };

  /** A read that its batch has not answered goes alone, and so gets its own rows or its own error. */
  #send(sql: string, reads: Waiting[]): void {
    const answer = ({ columns, results }: Tables): void => {
      for (const [at, { values, resolve }] of reads.entries()) {
        const rows = results[at];
        resolve(rows ? { columns, rows } : this.next().call('query', [sql, values]));
      }
    };
    const oneByOne = (): void => answer({ results: [] });
    const runs = reads.map(({ values }) => values);
    if (runs.length === 1) oneByOne();
    else this.next().call('queryBatch', [sql, runs]).then(answer, oneByOne);
  }
}
