import { availableParallelism } from 'node:os';
import { Kysely, sql, type Transaction } from 'kysely';
import {
  checkDuration,
  checkInteger,
  invalidArgument,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { type Connector, type DatabaseKind, databaseClosed } from './connector.js';
import { kyselyProps } from './executor.js';
import { openSqlite } from './sqlite/driver.js';
import { databaseUrl } from './url.js';

export interface DatabaseOptions {
  /** `sqlite:PATH`, `sqlite::memory:` or `postgres://…`. Default: `DATABASE_URL`, else `sqlite:verticle.db`. */
  url?: string | undefined;
  /** Milliseconds until a transaction (on PostgreSQL, an idle one) is rolled back. Default 30000. */
  transactionTimeout?: number;
  /** PostgreSQL connections for each thread. Default 10, and fewer on a node with many threads. */
  maxConnections?: number;
  /** Threads that read a SQLite file. Default: half the cores, from 1 to 4. */
  readers?: number;
}

const TLS_OPTIONS = ['tls', 'ssl', 'sslmode', 'secure', 'key', 'cert', 'ca'];

const checkOptions = optionsCheck<DatabaseOptions>('openDatabase', {
  url: true,
  transactionTimeout: true,
  maxConnections: true,
  readers: true,
});

// biome-ignore lint/suspicious/noExplicitAny: untyped rows, until the caller names its tables
export type AnyTables = any;

/** PostgreSQL's advisory locks are named by numbers. This one spells "verticle". */
const SCHEMA_LOCK = 0x76657274_69636c65n;

/** A Kysely that closes with its verticle. */
export class Database<Tables = AnyTables> extends Kysely<Tables> {
  readonly kind: DatabaseKind;
  readonly #ctx: AnyContext;
  readonly #connector: Connector;
  readonly #closing: AbortController;
  /** Absent if the verticle stopped while the database opened. */
  readonly #disown: (() => void) | undefined;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(ctx: AnyContext, closing: AbortController, connector: Connector) {
    super(kyselyProps(ctx, connector, connector.dialect, closing.signal));
    this.#ctx = ctx;
    this.kind = connector.kind;
    this.#connector = connector;
    this.#closing = closing;
    this.#disown = ctx.own({ name: `${connector.kind} database`, close: () => this.close() });
  }

  /**
   * A transaction with no time limit, of which one runs at a time among all who use the database.
   * On SQLite it checks foreign keys at its end, so that tables can be rebuilt.
   */
  changeSchema<T>(work: (transaction: Transaction<AnyTables>) => Promise<T>): Promise<T> {
    const connector = this.#connector;
    const props = kyselyProps(this.#ctx, connector, connector.schemaDialect, this.#closing.signal);
    const db = new Kysely<AnyTables>(props);
    return db.transaction().execute(async (transaction) => {
      if (this.kind === 'postgres') {
        await sql`set local idle_in_transaction_session_timeout = 0`.execute(transaction);
        await sql`select pg_advisory_xact_lock(${SCHEMA_LOCK})`.execute(transaction);
        return work(transaction);
      }
      const result = await work(transaction);
      const orphans = sql<{ table: string; parent: string }>`
        select * from pragma_foreign_key_check limit 1`;
      const [orphan] = (await orphans.execute(transaction)).rows;
      if (!orphan) return result;
      const message = `Rows of ${orphan.table} would refer to rows that ${orphan.parent} lacks.`;
      throw new VerticleError('BROKEN_REFERENCE', message);
    });
  }

  /** Transactions that are still open are rolled back. */
  close(): Promise<void> {
    this.#disown?.();
    this.#closing.abort(databaseClosed());
    this.#closed ??= this.#connector.release();
    return this.#closed;
  }

  override destroy(): Promise<void> {
    return this.close();
  }
}

/**
 * Opens SQLite or PostgreSQL as a Kysely that closes with `ctx`. Resolves once the database has been reached.
 *
 * @example
 * ```ts
 * import { openDatabase } from 'verticle/sql';
 * const db = await openDatabase<{ note: { text: string } }>(ctx, { url: 'sqlite:notes.db' });
 * const notes = await db.selectFrom('note').selectAll().limit(10).execute();
 * ```
 */
export async function openDatabase<Tables = AnyTables>(
  ctx: AnyContext,
  options: DatabaseOptions = {},
): Promise<Database<Tables>> {
  const meansTls = TLS_OPTIONS.find((key) => Reflect.get(options, key));
  if (meansTls) {
    throw invalidArgument(
      `openDatabase has no option "${meansTls}". TLS is set in "url", with ?sslmode=verify-full.`,
    );
  }
  checkOptions(options, ctx);
  const url = databaseUrl(options.url);
  const timeout = checkDuration('transactionTimeout', options.transactionTimeout ?? 30_000);

  const closing = new AbortController();

  if (/^postgres(?:ql)?:\/\//.test(url)) {
    const { maxConnections } = options;
    if (maxConnections !== undefined) checkInteger('maxConnections', maxConnections, 1);
    const { openPostgres } = await import('./postgres/driver.js');
    const settings = { url, maxConnections, transactionTimeout: timeout };
    return new Database(ctx, closing, await openPostgres(ctx, settings, closing.signal));
  }

  const path = /^sqlite:(?:\/\/)?(.+)$/s.exec(url)?.[1];
  if (!path) {
    // The rest of it may hold a password.
    const start = /^[a-z0-9+]{1,20}:/i.exec(url)?.[0] ?? 'neither';
    throw invalidArgument(
      `A database URL is sqlite:PATH or postgres://…, but this one starts with ${start}`,
    );
  }
  const half = Math.min(4, Math.ceil(availableParallelism() / 2));
  const readers = checkInteger('readers', options.readers ?? half, 1, 64);
  const settings = { path, readers, transactionTimeout: timeout };
  return new Database(ctx, closing, await openSqlite(ctx, settings, closing.signal));
}
