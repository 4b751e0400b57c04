import { randomUUID } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { within } from '../../base/util/index.js';
import { type AnyContext, consumerLookup } from '../runtime/index.js';

/** It fails by throwing, by giving `false`, or by taking too long, when `signal` aborts. */
export type HealthCheck = (probe: { signal: AbortSignal }) => unknown;

export interface HealthCheckOptions {
  /** Milliseconds. Default 1000. */
  timeout?: number;
  /** Whether its failure calls for a restart: it then counts for liveness too. Default false. */
  liveness?: boolean;
}

/** The note by which a check is found. */
interface CheckNote {
  timeout: number;
  liveness: boolean;
  id: string;
  address: string;
}

/** Why it is down, or nothing. */
export type Verdict = string | undefined;

const CHECKS = `${INTERNAL_PREFIX}health`;
/** How much longer than a check's own timeout its thread may take to answer. */
const GRACE = 250;
const BUILT_IN = ['lifecycle', 'cluster'];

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
    const outcome = attempt().catch((err) => ({ reason: 'failed', err }));
    if (!(await within(timeout, outcome))) aborter.abort();
    const { reason, err } = aborter.signal.aborted
      ? { reason: 'timeout', err: undefined }
      : await outcome;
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
  const address = `${CHECKS}.${randomUUID()}`;
  const note: CheckNote = { id, address, timeout, liveness: options.liveness ?? false };
  const consumers = [
    ctx.bus.consumer(address, answer, { localOnly: true }),
    ctx.bus.consumer(CHECKS, () => undefined, { localOnly: true, note: JSON.stringify(note) }),
  ];
  return () => {
    for (const consumer of consumers) void consumer.unregister();
  };
}

/** Asks each check on this node. */
export function runHealthChecks(
  ctx: AnyContext,
  livenessOnly: boolean,
): Promise<[string, Verdict][]> {
  const checks: CheckNote[] = consumerLookup(ctx)
    .notes(CHECKS)
    .map((note) => JSON.parse(note));
  const ask = ({ id, address, timeout }: CheckNote): Promise<[string, Verdict]> =>
    ctx.bus.request<Verdict>(address, undefined, { timeout: timeout + GRACE }).then(
      ({ body }) => [id, body],
      // Any other failure means that the check has gone, with its verticle or its thread.
      ({ code }) => [id, code === 'TIMEOUT' || code === 'QUEUE_FULL' ? 'timeout' : undefined],
    );
  return Promise.all(checks.filter(({ liveness }) => liveness || !livenessOnly).map(ask));
}
