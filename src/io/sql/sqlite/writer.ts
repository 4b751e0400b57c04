// A service: the one thread that writes a SQLite file. For a database in memory it also reads.
import { VerticleError } from '../../../base/errors/index.js';
import { deadline } from '../../../base/util/index.js';
import type { AcceptClient } from '../../../core/extend/index.js';
import type { Context } from '../../../core/runtime/index.js';
import { SqliteFile } from './file.js';
import { checkRoomForStream, OpenStreams, SpoolingCursor } from './streams.js';
import {
  isSelect,
  type QueryMethods,
  type Statement,
  type StreamOptions,
  type Table,
  type TransactionOptions,
} from './types.js';

export interface WriterMethods extends QueryMethods {
  /** Gives the transaction's number once it has its turn. It keeps that until `end`, its timeout or the lease's end. */
  begin(options: TransactionOptions): Promise<number>;
  /** Lets the next writer in. What is not committed by now is rolled back. */
  end(transaction: number): void;
}

export default function writerService(ctx: Context<{ path: string }>): AcceptClient<WriterMethods> {
  const streams = new OpenStreams();
  const writer = new Writer(new SqliteFile(ctx.config.path), streams);
  ctx.onStop(() => writer.file.close());

  return ({ signal }) => ({
    query: (sql, values, transaction) =>
      transaction ? writer.within(sql, values, transaction) : writer.alone(sql, values),
    begin: (options) => writer.begin(options, signal),
    end: (transaction) => writer.end(transaction),
    openStream: (statement, options) => writer.openStream(statement, options, signal),
    readStream: (id) => streams.read(id),
    closeStream: (id) => streams.close(id),
  });
}

/** SQLite has one writer at a time. Taking turns here is fair, and needs no polling. */
class Writer {
  /** The open streams, each with the transaction that it belongs to. */
  readonly #cursors = new Map<SpoolingCursor, number | undefined>();
  #last: Promise<unknown> = Promise.resolve();
  /** It starts at the time, so that a number from before a restart of this thread means nothing. */
  #nextNumber = Date.now() * 1000;
  #open: { number: number; end(): void } | undefined;
  /** Whether the open transaction has touched `query_only`. Setting it drops every prepared plan. */
  #restricted = false;

  constructor(
    readonly file: SqliteFile,
    private readonly streams: OpenStreams,
  ) {}

  alone(sql: string, values: readonly unknown[]): Promise<Table> {
    return this.#inTurn(() => {
      const table = this.#query(sql, values);
      if (!this.file.inTransaction) return table;
      this.file.exec('rollback');
      throw new VerticleError('INVALID_ARGUMENT', 'Begin a transaction with db.transaction().');
    });
  }

  within(sql: string, values: readonly unknown[], transaction: number): Table {
    if (!this.#isOpen(transaction)) {
      if (sql === 'rollback') return { rows: [] };
      throw transactionEnded();
    }
    if (sql === 'commit' || sql === 'rollback') this.#endStreams();
    this.#restricted ||= sql.startsWith('pragma query_only');
    return this.#query(sql, values);
  }

  begin(options: TransactionOptions, signal: AbortSignal): Promise<number> {
    return new Promise((begun, reject) => {
      // A lease that ends does not wait for another's transaction.
      const cancel = deadline({ signal }, reject);
      this.#inTurn(() => {
        cancel();
        return this.#hold(options, signal, begun);
      }).catch(reject);
    });
  }

  end(transaction: number): void {
    if (transaction === this.#open?.number) this.#open.end();
  }

  /** Outside a transaction only its start takes a turn, so the caller can write while it reads. */
  openStream(
    [sql, values, transaction]: Statement,
    options: StreamOptions,
    signal: AbortSignal,
  ): string | Promise<string> {
    const open = (): string => {
      signal.throwIfAborted();
      checkRoomForStream(this.#cursors.size);
      const cursor = new SpoolingCursor(this.file.open(sql, values), options.chunkSize);
      this.#cursors.set(cursor, transaction);
      return this.streams.add(cursor, options, signal, () => this.#cursors.delete(cursor));
    };
    if (!transaction) return this.#inTurn(open);
    if (!this.#isOpen(transaction)) throw transactionEnded();
    return open();
  }

  /** Resolves when the transaction has ended. */
  async #hold(
    { timeout, changesSchema }: TransactionOptions,
    signal: AbortSignal,
    begun: (transaction: number) => void,
  ): Promise<void> {
    const { file } = this;
    let cancel: (() => void) | undefined;
    signal.throwIfAborted();
    try {
      this.#spool();
      if (changesSchema) file.exec('pragma foreign_keys = off');
      file.exec('begin immediate');
      await new Promise<void>((end) => {
        cancel = deadline({ timeout, signal }, () => end());
        this.#open = { number: this.#nextNumber++, end };
        begun(this.#open.number);
      });
    } finally {
      cancel?.();
      this.#endStreams();
      this.#open = undefined;
      if (file.inTransaction) file.exec('rollback');
      if (changesSchema) file.exec('pragma foreign_keys = on');
      if (this.#restricted) file.exec('pragma query_only = off');
      this.#restricted = false;
    }
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  #isOpen(transaction: number): boolean {
    return transaction === this.#open?.number && this.file.inTransaction;
  }

  #query(sql: string, values: readonly unknown[]): Table {
    if (this.#cursors.size > 0 && !isSelect(sql)) this.#spool();
    return this.file.run(sql, values);
  }

  #spool(): void {
    for (const cursor of this.#cursors.keys()) cursor.spool();
  }

  #endStreams(): void {
    for (const [cursor, transaction] of this.#cursors) {
      if (transaction === undefined) continue;
      cursor.close(new VerticleError('TRANSACTION_ENDED', 'The transaction of this stream ended.'));
      this.#cursors.delete(cursor);
    }
  }
}

function transactionEnded(): VerticleError {
  return new VerticleError(
    'TRANSACTION_ENDED',
    'The transaction was rolled back: it outlasted transactionTimeout, or a statement ended it.',
  );
}
