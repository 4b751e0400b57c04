import { randomUUID } from 'node:crypto';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { within } from '../../base/util/index.js';
import type { AnyContext } from '../runtime/index.js';
import { CHECKS, type CheckNote, type Verdict } from './run-checks.js';

/** It fails by throwing, by giving `false`, or by taking too long, when `signal` aborts. */
export type HealthCheck = (probe: { signal: AbortSignal }) => unknown;

export interface HealthCheckOptions {
  /** Milliseconds. Default 1000. */
  timeout?: number;
  /** Whether its failure calls for a restart: it then counts for liveness too. Default false. */
  liveness?: boolean;
}

const BUILT_IN = ['lifecycle', 'cluster'];

const checkOptions = optionsCheck<HealthCheckOptions>('addHealthCheck', {
  timeout: true,
  liveness: true,
});

/**
 * Adds a check to the health routes of the whole node, until the verticle stops or the result is called.
 *
 * @example
 * ```ts
 * import { addHealthCheck } from 'verticle/observe';
 * addHealthCheck(ctx, 'stock', ({ signal }) => ctx.bus.request('stock.ping', null, { signal }));
 * ```
 */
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
