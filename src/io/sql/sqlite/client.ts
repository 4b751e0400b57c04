// The caller's end of the way to a SQLite file's threads.
import { CompiledQuery, type DatabaseConnection, type QueryResult } from 'kysely';
import { checkInteger, ReplyError, VerticleError } from '../../../base/errors/index.js';
import type { Bus, Message } from '../../../core/bus/index.js';
import { ReadBatches } from './batches.js';
import {
  type Begin,
  isSelect,
  recordsOf,
  type SqliteAddresses,
  type Statement,
  type StreamRequest,
  type Table,
  type Tables,
} from './types.js';

/** No timeout: a write that timed out in the queue would still be made. */
const OPTIONS = { timeout: 0 };

/** All that one user has under way. Once `closed` aborts, its transactions and streams are let go. */
export class SqliteClient {
  /** The database waits for an answer to each of these. */
  readonly #held = new Set<Message>();
  readonly #batches: ReadBatches | undefined;
  #running = 0;
  #onSettled: (() => void) | undefined;

  constructor(
    private readonly bus: Bus,
    readonly at: SqliteAddresses,
    readonly timeout: number,
    readonly closed: AbortSignal,
    readers: number,
  ) {
    if (readers > 0) {
      this.#batches = new ReadBatches(readers, {
        one: (statement) => this.#request<Table>(at.read, statement).then(resultOf<never>),
        many: (batch) => this.#request<Tables>(at.readBatch, batch),
      });
    }
    closed.addEventListener('abort', () => {
      for (const message of this.#held) this.letGo(message);
    });
  }

  execute<Row>(address: string, statement: Statement): Promise<QueryResult<Row>> {
    if (this.closed.aborted) return Promise.reject(this.closed.reason);
    this.#running++;
    const result =
      address === this.at.read && this.#batches
        ? this.#batches.read(statement[0], statement[1])
        : this.#request<Table>(address, statement).then(resultOf<Row>);
    return result.then(this.#succeed, this.#fail);
  }

  /** Begins a dialogue, or takes the next turn in one. The answer is held until `letGo`. */
  async ask<Answer>(to: string | Message, body: unknown): Promise<Message<Answer>> {
    this.closed.throwIfAborted();
    if (typeof to !== 'string') this.#held.delete(to);
    const asked =
      typeof to === 'string'
        ? this.bus.request<Answer>(to, body, OPTIONS)
        : to.request<Answer>(body, OPTIONS);
    const answer = await asked.catch((error) => {
      this.closed.throwIfAborted();
      throw causeOf(error);
    });
    if (this.closed.aborted) answer.reply(undefined);
    this.closed.throwIfAborted();
    this.#held.add(answer);
    return answer;
  }

  letGo(message: Message): void {
    this.#held.delete(message);
    message.reply(undefined);
  }

  /** Resolves when the statements that were begun have run. Some may not have left this thread yet. */
  settled(): Promise<void> {
    return new Promise((resolve) => {
      this.#onSettled = resolve;
      if (this.#running === 0) resolve();
    });
  }

  async #request<Answer>(address: string, body: unknown): Promise<Answer> {
    return (await this.bus.request<Answer>(address, body, OPTIONS)).body;
  }

  readonly #succeed = <Result>(result: Result): Result => {
    if (--this.#running === 0) this.#onSettled?.();
    return result;
  };

  readonly #fail = (error: unknown): never => {
    if (--this.#running === 0) this.#onSettled?.();
    throw causeOf(error);
  };
}

export class Connection implements DatabaseConnection {
  #transaction: Message<number> | undefined;

  constructor(private readonly client: SqliteClient) {}

  executeQuery<Row>({ sql, parameters }: CompiledQuery): Promise<QueryResult<Row>> {
    const { client } = this;
    const { within, read, write } = client.at;
    if (this.#transaction) return client.execute(within, [sql, parameters, this.#transaction.body]);
    return client.execute(isSelect(sql) ? read : write, [sql, parameters]);
  }

  async *streamQuery<Row>(
    query: CompiledQuery,
    chunkSize = 100,
  ): AsyncIterableIterator<QueryResult<Row>> {
    const { client } = this;
    const { sql, parameters } = query;
    checkInteger('chunkSize', chunkSize, 1);
    // SQLite makes a whole write before it returns the first row.
    if (query.query.kind !== 'SelectQueryNode' && !isSelect(sql)) {
      yield await this.executeQuery(query);
      return;
    }
    const transaction = this.#transaction?.body;
    const statement: Statement = transaction ? [sql, parameters, transaction] : [sql, parameters];
    const request: StreamRequest = { statement, chunkSize, timeout: client.timeout };
    const address = transaction ? client.at.streamWithin : client.at.stream;
    let chunk = await client.ask<Table>(address, request);
    try {
      while (chunk.body.rows.length > 0) {
        yield { rows: recordsOf(chunk.body) };
        chunk = await client.ask<Table>(chunk, true).catch(explainEnd);
      }
    } finally {
      client.letGo(chunk);
    }
  }

  async begin(begin: Begin): Promise<void> {
    this.#transaction = await this.client.ask<number>(this.client.at.begin, begin);
  }

  async end(ending: 'commit' | 'rollback'): Promise<void> {
    // Closing has rolled it back.
    const needed = ending === 'commit' || !this.client.closed.aborted;
    if (needed) await this.executeQuery(CompiledQuery.raw(ending));
    // `db.connection()` goes on after it.
    this.release();
    this.#transaction = undefined;
  }

  /** Lets the next writer in. What is not committed by now is rolled back. */
  release(): void {
    if (this.#transaction) this.client.letGo(this.#transaction);
  }
}

function resultOf<Row>(table: Table): QueryResult<Row> {
  const { changes, lastId = 0 } = table;
  if (changes === undefined) return { rows: recordsOf(table) };
  return { rows: [], numAffectedRows: BigInt(changes), insertId: BigInt(lastId) };
}

/** Callers want the database's own error, not the bus's wrapper. */
function causeOf(error: unknown): unknown {
  return error instanceof ReplyError && error.cause ? error.cause : error;
}

function explainEnd(error: unknown): never {
  if (!(error instanceof ReplyError) || error.code !== 'NO_HANDLERS') throw error;
  throw new VerticleError('STREAM_ENDED', 'The stream was not read within transactionTimeout.');
}
