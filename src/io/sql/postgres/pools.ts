import { createHash } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import {
  type AnyContext,
  consumerLookup,
  instanceInfo,
  perThread,
} from '../../../core/runtime/index.js';
import { loginTo } from './login.js';
import type { Pg } from './pg.js';
import { PostgresPool } from './pool.js';

/** What a node's event loops, and its workers, divide among them by default. A server allows 100. */
const CONNECTIONS_OF_LOOPS = 50;
const CONNECTIONS_OF_WORKERS = 20;
/** Two, so that a transaction can wait for a statement outside it. */
const LEAST_SHARE = 2;
const MOST_SHARE = 10;

export interface PostgresSettings {
  url: string;
  maxConnections: number | undefined;
  transactionTimeout: number;
}

/** The verticles of a thread share a pool, so that many small ones do not exhaust the server. */
export function joinPool(
  ctx: AnyContext,
  pg: Pg,
  settings: PostgresSettings,
): { pool: PostgresPool; leave(): void } {
  const { url, maxConnections, transactionTimeout } = settings;
  const { thread, onWorker } = instanceInfo(ctx);
  const { notes } = consumerLookup(ctx);
  const key = digest(JSON.stringify(settings));

  // The bus counts the node's pools: every thread knows every consumer, and they end with their thread.
  const server = digest(URL.canParse(url) ? new URL(url).host : '');
  const address = `${INTERNAL_PREFIX}sql.pools.${server}.${onWorker ? 'workers' : 'loops'}`;
  const counted = { localOnly: true, note: `${thread} ${key}` };
  const mark = ctx.signal.aborted ? undefined : ctx.bus.consumer(address, () => {}, counted);
  const share = (): number => {
    const connections = onWorker ? CONNECTIONS_OF_WORKERS : CONNECTIONS_OF_LOOPS;
    const even = Math.floor(connections / new Set(notes(address)).size);
    return Math.max(LEAST_SHARE, Math.min(MOST_SHARE, even));
  };

  const pools = perThread(
    ctx,
    joinPool,
    () => new Map<string, { pool: PostgresPool; users: number }>(),
  );
  const shared = pools.get(key) ?? {
    pool: new PostgresPool(
      pg,
      loginTo(pg, url, transactionTimeout),
      () => maxConnections ?? share(),
    ),
    users: 0,
  };
  pools.set(key, shared);
  shared.users++;
  return {
    pool: shared.pool,
    leave() {
      void mark?.unregister();
      if (--shared.users > 0) return;
      pools.delete(key);
      shared.pool.end();
    },
  };
}

function digest(text: string): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}
