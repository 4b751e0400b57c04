// Runs on a thread of its own: one writer for each file, and its readers.
import type { Message } from '../bus/index.js';
import { VerticleError } from '../errors/index.js';
import type { Context } from '../runtime/index.js';
import { IN_MEMORY, type Outcome, SqliteFile } from './sqlite-file.js';
import {
  addressesOf,
  type Begin,
  type Ending,
  type SqliteServiceConfig,
  type Statement,
} from './sqlite-protocol.js';

const LOCAL = { localOnly: true };

/** SQLite has one writer at a time. Taking turns here is fair, and needs no polling. */
class Writer {
  #last: Promise<unknown> = Promise.resolve();
  #transactions = 0;
  #open: number | undefined;

  constructor(private readonly file: SqliteFile) {}

  inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  alone([sql, values]: Statement): Outcome<unknown> {
    const outcome = this.file.run(sql, values);
    if (!this.file.inTransaction) return outcome;
    this.file.exec('rollback');
    throw new VerticleError('INVALID_ARGUMENT', 'Begin a transaction with db.transaction().');
  }

  /** The caller holds the transaction until it answers, which it also does by dying. */
  async hold(message: Message<Begin>): Promise<void> {
    const { timeout, changesSchema } = message.body;
    try {
      if (changesSchema) this.file.exec('pragma foreign_keys = off');
      this.file.exec('begin immediate');
      // Time apart, so that a number from before a restart of this thread means nothing.
      this.#open = Date.now() * 1000 + (this.#transactions++ % 1000);
      await message.request(this.#open, { timeout }).catch(() => {});
    } finally {
      this.#open = undefined;
      if (this.file.inTransaction) this.file.exec('rollback');
      if (changesSchema) this.file.exec('pragma foreign_keys = on');
    }
  }

  within([sql, values, transaction]: Statement): Outcome<unknown> {
    if (transaction === this.#open && this.file.inTransaction) return this.file.run(sql, values);
    if (sql === ('rollback' satisfies Ending)) return { rows: [] };
    throw new VerticleError(
      'TRANSACTION_ENDED',
      'The transaction was rolled back: it outlasted transactionTimeout, or a statement ended it.',
    );
  }
}

export default async function (ctx: Context<SqliteServiceConfig>): Promise<void> {
  const { path, role } = ctx.config;
  const { bus } = ctx;
  const at = addressesOf(path);
  const file = new SqliteFile(path);
  ctx.onStop(() => file.close());
  // A failed statement is its caller's to judge: a duplicate, say, is no fault of the server.
  ctx.onError((err) => {
    if (ctx.signal.aborted) ctx.log.error({ err }, 'The database failed while it was closing');
    else ctx.log.debug({ err }, 'A statement failed');
  });

  if (role === 'reader') {
    file.exec('pragma query_only = on');
    await bus.consumer<Statement>(at.read, ({ body }) => file.run(body[0], body[1]), LOCAL).ready;
    return;
  }
  const writer = new Writer(file);
  const write = ({ body }: Message<Statement>) => writer.inTurn(() => writer.alone(body));
  const consumers = [
    bus.consumer<Statement>(at.write, write, LOCAL),
    bus.consumer<Begin>(at.begin, (message) => writer.inTurn(() => writer.hold(message)), LOCAL),
    bus.consumer<Statement>(at.within, ({ body }) => writer.within(body), LOCAL),
  ];
  // No second connection can see a database in memory.
  if (path === IN_MEMORY) consumers.push(bus.consumer<Statement>(at.read, write, LOCAL));
  await Promise.all(consumers.map(({ ready }) => ready));
}
