import { randomUUID } from 'node:crypto';
import { INTERNAL_PREFIX } from '../bus/index.js';
import type { ClusterStatus } from '../cluster/index.js';
import { checkInteger, invalidArgument, optionsCheck } from '../errors/index.js';
import type { Handler } from '../http/index.js';
import { type AnyContext, internals } from '../runtime/index.js';
import { inTime } from './outcome.js';

/** It fails by throwing, by giving `false`, or by taking too long, when `signal` aborts. */
export type HealthCheck = (probe: { signal: AbortSignal }) => unknown;

export interface HealthCheckOptions {
  /** Milliseconds. Default 1000. */
  timeout?: number;
  /** Whether its failure calls for a restart: it then counts for liveness too. Default false. */
  liveness?: boolean;
}

/** The body of both health routes. */
export interface HealthReport {
  status: 'UP' | 'DOWN';
  checks: { id: string; status: 'UP' | 'DOWN'; reason?: string }[];
}

interface Listing extends Required<HealthCheckOptions> {
  id: string;
  address: string;
}

/** Why it is down, or nothing. */
type Verdict = string | undefined;

const LISTINGS = `${INTERNAL_PREFIX}health`;
const BUILT_IN = ['lifecycle', 'cluster'];
/** How much longer than a check's own timeout its thread may take to answer. */
const GRACE = 250;

const checkOptions = optionsCheck<HealthCheckOptions>('addHealthCheck', {
  timeout: true,
  liveness: true,
});

/** Adds a check to the health routes of the whole node, until the verticle stops or the result is called. */
export function addHealthCheck(
  ctx: AnyContext,
  id: string,
  check: HealthCheck,
  options: HealthCheckOptions = {},
): () => void {
  if (typeof id !== 'string' || id === '' || BUILT_IN.includes(id)) {
    throw invalidArgument(`A health check needs a name, other than ${BUILT_IN.join(' and ')}.`);
  }
  if (typeof check !== 'function') throw invalidArgument(`The check ${id} must be a function.`);
  checkOptions(options, ctx);
  const timeout = checkInteger('timeout', options.timeout ?? 1000, 1, 600_000);
  let running: Promise<Verdict> | undefined;
  let last: Verdict;

  async function run(): Promise<Verdict> {
    const aborter = new AbortController();
    const attempt = async (): Promise<{ reason?: string; err?: unknown }> =>
      (await check({ signal: aborter.signal })) === false ? { reason: 'failed' } : {};
    const outcome = await inTime(
      timeout,
      attempt().catch((err) => ({ reason: 'failed', err })),
    );
    if (!outcome) aborter.abort();
    const { reason, err } = outcome ?? { reason: 'timeout' };
    // Code that a reload is replacing has no say in whether the node is ready.
    if (ctx.signal.aborted) return undefined;
    if (reason && reason !== last) ctx.log.warn({ err, reason }, `The health check ${id} is down`);
    else if (last && !reason) ctx.log.info(`The health check ${id} is up again`);
    last = reason;
    return reason;
  }

  const answer = (): Promise<Verdict> | undefined => {
    if (ctx.signal.aborted) return undefined;
    running ??= run().finally(() => {
      running = undefined;
    });
    return running;
  };
  const address = `${LISTINGS}.${randomUUID()}`;
  const listing: Listing = { id, address, timeout, liveness: options.liveness ?? false };
  const consumers = [
    ctx.bus.consumer(address, answer, { localOnly: true }),
    ctx.bus.consumer(LISTINGS, () => undefined, { localOnly: true, note: JSON.stringify(listing) }),
  ];
  return () => {
    for (const consumer of consumers) void consumer.unregister();
  };
}

/** Answers 200, or 503 while a check with `liveness: true` fails. */
export function livenessRoute(ctx: AnyContext): Handler {
  return route(() => ownChecks(ctx, true));
}

/** Answers 503 while the node starts or stops, its cluster link is down, or any check fails. */
export function readinessRoute(ctx: AnyContext): Handler {
  const { clustered, callCluster } = internals(ctx);
  return route(async () => {
    const verdicts: [string, Verdict][] = await ownChecks(ctx, false);
    if (clustered) {
      const { link } = await callCluster<ClusterStatus>('status');
      verdicts.unshift(['cluster', link === 'up' ? undefined : 'link down']);
    }
    return [['lifecycle', await lifecycle(ctx)], ...verdicts];
  });
}

function route(judge: () => Promise<[string, Verdict][]>): Handler {
  return async (_req, res): Promise<HealthReport> => {
    // Each instance has its own copy of a check, and the worst of them counts.
    const worst = new Map<string, Verdict>();
    for (const [id, reason] of await judge()) worst.set(id, worst.get(id) ?? reason);
    const up = ![...worst.values()].some(Boolean);
    res.status(up ? 200 : 503).header('cache-control', 'no-store');
    return {
      status: up ? 'UP' : 'DOWN',
      checks: [...worst].map(([id, reason]) => ({ id, status: reason ? 'DOWN' : 'UP', reason })),
    };
  };
}

async function lifecycle(ctx: AnyContext): Promise<Verdict> {
  const { stopping, instances } = await internals(ctx).overview();
  if (stopping) return 'stopping';
  const tops = instances.filter(({ parent }) => parent === 0);
  const serving = tops.length === 0 || tops.some(({ state }) => state === 'running');
  return serving ? undefined : 'starting';
}

function ownChecks(ctx: AnyContext, livenessOnly: boolean): Promise<[string, Verdict][]> {
  const listings: Listing[] = internals(ctx)
    .notes(LISTINGS)
    .map((note) => JSON.parse(note));
  const ask = ({ id, address, timeout }: Listing): Promise<[string, Verdict]> =>
    ctx.bus.request<Verdict>(address, undefined, { timeout: timeout + GRACE }).then(
      ({ body }) => [id, body],
      // Any other failure means that the check has gone, with its verticle or its thread.
      ({ code }) => [id, code === 'TIMEOUT' || code === 'QUEUE_FULL' ? 'timeout' : undefined],
    );
  return Promise.all(listings.filter(({ liveness }) => liveness || !livenessOnly).map(ask));
}
