import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { type AnyContext, consumerLookup } from '../runtime/index.js';

/** The note by which a check is found. */
export interface CheckNote {
  timeout: number;
  liveness: boolean;
  id: string;
  address: string;
}

/** Why it is down, or nothing. */
export type Verdict = string | undefined;

export const CHECKS: string = `${INTERNAL_PREFIX}health`;
/** How much longer than a check's own timeout its thread may take to answer. */
const GRACE = 250;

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
