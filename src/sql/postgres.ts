import { type Dialect, PostgresDialect, type PostgresPool } from 'kysely';
import type { Pool, PoolClient } from 'pg';
import { messageOf, VerticleError } from '../errors/index.js';
import { type AnyContext, internals } from '../runtime/index.js';

const CONNECT_TIMEOUT = 30_000;

export interface PostgresSettings {
  url: string;
  maxConnections: number;
  transactionTimeout: number;
}

interface SharedPool {
  pool: Pool;
  users: number;
}

/** The verticles of a thread share a pool, so that many small ones do not exhaust the server. */
export async function connectPostgres(
  ctx: AnyContext,
  settings: PostgresSettings,
  closed: AbortSignal,
): Promise<{ dialect: Dialect; release(): Promise<void> }> {
  const pg = await loadDriver();
  const pools = internals(ctx).perThread(connectPostgres, () => new Map<string, SharedPool>());
  const key = JSON.stringify(settings);
  const shared = pools.get(key) ?? { pool: createPool(pg, settings), users: 0 };
  pools.set(key, shared);
  shared.users++;
  const release = async (): Promise<void> => {
    if (--shared.users > 0) return;
    pools.delete(key);
    await shared.pool.end();
  };
  try {
    (await shared.pool.connect()).release();
  } catch (cause) {
    await release();
    const reason = messageOf(cause) || (cause as { code?: string }).code;
    const message = `Cannot connect to PostgreSQL: ${reason}. Check the database URL.`;
    throw new VerticleError('DATABASE_UNAVAILABLE', message, { cause });
  }
  return { dialect: new PostgresDialect({ pool: lend(shared.pool, closed) }), release };
}

/** One user's view of the pool. What it still holds when it closes is disconnected, which rolls back. */
function lend(pool: Pool, closed: AbortSignal): PostgresPool {
  const held = new Set<PoolClient>();
  closed.addEventListener('abort', () => {
    for (const client of held) client.release(true);
    held.clear();
  });
  const connect = async (): Promise<object> => {
    const client = await pool.connect();
    if (closed.aborted) client.release();
    closed.throwIfAborted();
    held.add(client);
    return {
      release: () => held.delete(client) && client.release(),
      async query(sql: string, values: unknown[]) {
        const result = await client.query(sql, values);
        // After a statement has failed, PostgreSQL answers a commit by rolling back, with no error.
        if (sql !== 'commit' || result.command !== 'ROLLBACK') return result;
        const message = 'The transaction was rolled back, because one of its statements failed.';
        throw new VerticleError('TRANSACTION_ENDED', message);
      },
    };
  };
  return { connect, end: async () => {} } as PostgresPool;
}

function createPool(pg: typeof import('pg').default, settings: PostgresSettings): Pool {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, (text: string) =>
    Number.isSafeInteger(Number(text)) ? Number(text) : BigInt(text),
  );
  const pool = new pg.Pool({
    connectionString: settings.url,
    max: settings.maxConnections,
    connectionTimeoutMillis: CONNECT_TIMEOUT,
    idle_in_transaction_session_timeout: settings.transactionTimeout,
    keepAlive: true,
    types,
  });
  // A lost connection fails the query that uses it next. Unheard, its event would end the thread.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  return pool;
}

async function loadDriver(): Promise<typeof import('pg').default> {
  try {
    return (await import('pg')).default;
  } catch (cause) {
    const message = 'PostgreSQL needs the package pg. Run: npm install pg';
    throw new VerticleError('MISSING_PACKAGE', message, { cause });
  }
}
