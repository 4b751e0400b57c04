import type { CompiledQuery, QueryResult } from 'kysely';
import { type Lease, leaseService } from '../../../core/extend/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { IN_MEMORY } from './file.js';
import { type ReaderLease, Readers } from './readers.js';
import {
  isSelect,
  recordsOf,
  type Statement,
  type StreamOptions,
  type Table,
  type TransactionOptions,
} from './types.js';
import type writerService from './writer.js';

const WRITER = new URL('./writer.js', import.meta.url);
const READER = new URL('./reader.js', import.meta.url);

type WriterLease = Lease<typeof writerService>;
type Leases = [within: WriterLease, inTurn: WriterLease, ...readers: ReaderLease[]];

/** Starts the threads of a file, unless they run. They end with their last lease. */
export async function leaseThreads(
  ctx: AnyContext,
  path: string,
  readers: number,
): Promise<Leases> {
  const lease = (file: URL, role: string) =>
    leaseService(ctx, file, {
      name: `SQLite ${role} of ${path}`,
      config: { path },
      // A database in memory would lose its data with its thread.
      stopWhenUnused: path !== IN_MEMORY,
      closeWithVerticle: false,
      // A write that timed out in the queue would still be made.
      timeout: 0,
    });
  const leases = [
    lease(WRITER, 'writer'),
    lease(WRITER, 'writer'),
    ...Array.from({ length: readers }, (_, index) => lease(READER, `reader ${index + 1}`)),
  ];
  try {
    return (await Promise.all(leases)) as Leases;
  } catch (error) {
    await Promise.allSettled(leases.map(async (opening) => (await opening).close()));
    throw error;
  }
}

/** All that one open database has under way on a file's threads. */
export class SqliteClient {
  /** For what waits for the writer's turn. */
  readonly #inTurn: WriterLease;
  /** For an open transaction or stream. The other lease may be full of calls that wait for its end. */
  readonly #within: WriterLease;
  readonly #readers: Readers | undefined;
  /** One transaction is open at a time, so all earlier ones have ended. */
  #lastTransaction: number | undefined;
  #running = 0;
  #onSettled: (() => void) | undefined;

  constructor(
    private readonly leases: Leases,
    readonly closed: AbortSignal,
  ) {
    const [within, inTurn, ...readers] = leases;
    this.#within = within;
    this.#inTurn = inTurn;
    if (readers.length > 0) this.#readers = new Readers(readers);
  }

  execute<Row>(query: CompiledQuery, transaction?: number): Promise<QueryResult<Row>> {
    if (this.closed.aborted) return Promise.reject(this.closed.reason);
    const { sql, parameters } = query;
    let table: Promise<Table>;
    if (transaction) table = this.#within.call('query', [sql, parameters, transaction]);
    else if (this.#readers && isSelect(sql)) table = this.#readers.read(sql, parameters);
    else table = this.#inTurn.call('query', [sql, parameters]);
    this.#running++;
    return table.then(this.#succeed<Row>, this.#fail);
  }

  async *stream<Row>(
    statement: Statement,
    options: StreamOptions,
  ): AsyncIterableIterator<QueryResult<Row>> {
    const reader = statement[2] ? undefined : this.#readers?.next();
    const opener = reader ?? (statement[2] ? this.#within : this.#inTurn);
    const lease = reader ?? this.#within;
    const id = await this.#whileOpen(() => opener.call('openStream', [statement, options]));
    try {
      for (;;) {
        const chunk = await this.#whileOpen(() => lease.call('readStream', [id]));
        if (chunk.rows.length === 0) return;
        yield { rows: recordsOf(chunk) };
      }
    } finally {
      void lease.send('closeStream', [id]);
    }
  }

  begin(options: TransactionOptions): Promise<number> {
    return this.#whileOpen(async () => {
      const transaction = await this.#inTurn.call('begin', [options]);
      if (this.closed.aborted) this.end(transaction);
      this.#lastTransaction = transaction;
      return transaction;
    });
  }

  end(transaction: number | undefined): void {
    if (transaction) void this.#within.send('end', [transaction]);
  }

  /** The statements that were begun still run. Some may not have left this thread yet. */
  async close(): Promise<void> {
    this.end(this.#lastTransaction);
    if (this.#running > 0) {
      await new Promise<void>((resolve) => {
        this.#onSettled = resolve;
      });
    }
    // The writer goes last, so that it can remove the log.
    for (const lease of this.leases.toReversed()) await lease.close();
  }

  /** Fails with `DATABASE_CLOSED` if the database closes first, whatever the call gives. */
  async #whileOpen<T>(call: () => Promise<T>): Promise<T> {
    this.closed.throwIfAborted();
    return call().finally(() => this.closed.throwIfAborted());
  }

  readonly #succeed = <Row>(table: Table): QueryResult<Row> => {
    if (--this.#running === 0) this.#onSettled?.();
    const { changes, lastId = 0 } = table;
    if (changes === undefined) return { rows: recordsOf(table) };
    return { rows: [], numAffectedRows: BigInt(changes), insertId: BigInt(lastId) };
  };

  readonly #fail = (error: unknown): never => {
    if (--this.#running === 0) this.#onSettled?.();
    throw error;
  };
}
