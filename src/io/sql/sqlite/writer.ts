import { VerticleError } from '../../../base/errors/index.js';
import type { Message } from '../../../core/bus/index.js';
import { SqliteFile } from './file.js';
import {
  type Begin,
  isSelect,
  type Statement,
  type StreamRequest,
  type Table,
} from './types.js';
import { checkRoomForStream, SpoolingCursor, sendRows } from './streams.js';

/** SQLite has one writer at a time. Taking turns here is fair, and needs no polling. */
export class Writer {
  readonly #file: SqliteFile;
  /** The open streams, each with the transaction that it belongs to. */
  readonly #cursors = new Map<SpoolingCursor, number | undefined>();
  #last: Promise<unknown> = Promise.resolve();
  #transactions = 0;
  #open: number | undefined;
  /** Whether the open transaction has touched `query_only`. Setting it drops every prepared plan. */
  #restricted = false;

  constructor(path: string) {
    this.#file = new SqliteFile(path);
  }

  alone([sql, values]: Statement): Promise<Table> {
    return this.#inTurn(() => {
      const table = this.#query(sql, values);
      if (!this.#file.inTransaction) return table;
      this.#file.exec('rollback');
      throw new VerticleError('INVALID_ARGUMENT', 'Begin a transaction with db.transaction().');
    });
  }

  /** The caller holds the transaction until it answers, which it also does by dying. */
  hold(message: Message<Begin>): Promise<void> {
    const { timeout, changesSchema } = message.body;
    const file = this.#file;
    return this.#inTurn(async () => {
      try {
        this.#spool();
        if (changesSchema) file.exec('pragma foreign_keys = off');
        file.exec('begin immediate');
        // Time apart, so that a number from before a restart of this thread means nothing.
        this.#open = Date.now() * 1000 + (this.#transactions++ % 1000);
        await message.request(this.#open, { timeout }).catch(() => {});
      } finally {
        this.#endStreams();
        this.#open = undefined;
        if (file.inTransaction) file.exec('rollback');
        if (changesSchema) file.exec('pragma foreign_keys = on');
        if (this.#restricted) file.exec('pragma query_only = off');
        this.#restricted = false;
      }
    });
  }

  within([sql, values, transaction]: Statement): Table {
    if (!this.#isOpen(transaction)) {
      if (sql === 'rollback') return { rows: [] };
      throw transactionEnded();
    }
    if (sql === 'commit' || sql === 'rollback') this.#endStreams();
    this.#restricted ||= sql.startsWith('pragma query_only');
    return this.#query(sql, values);
  }

  /** Only its start takes a turn, so the caller can write while it reads. */
  async streamAlone(request: Message<StreamRequest>): Promise<void> {
    await this.#send(request, await this.#inTurn(() => this.#openCursor(request.body)));
  }

  streamWithin(request: Message<StreamRequest>): Promise<void> {
    if (!this.#isOpen(request.body.statement[2])) throw transactionEnded();
    return this.#send(request, this.#openCursor(request.body));
  }

  close(): void {
    this.#file.close();
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  #isOpen(transaction: number | undefined): boolean {
    return transaction === this.#open && this.#file.inTransaction;
  }

  #query(sql: string, values: readonly unknown[]): Table {
    if (this.#cursors.size > 0 && !isSelect(sql)) this.#spool();
    return this.#file.query(sql, values);
  }

  #openCursor({ statement, chunkSize }: StreamRequest): SpoolingCursor {
    const [sql, values, transaction] = statement;
    checkRoomForStream(this.#cursors.size);
    const cursor = new SpoolingCursor(this.#file.open(sql, values), chunkSize);
    this.#cursors.set(cursor, transaction);
    return cursor;
  }

  #send(request: Message<StreamRequest>, cursor: SpoolingCursor): Promise<void> {
    return sendRows(request, cursor).finally(() => this.#cursors.delete(cursor));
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
