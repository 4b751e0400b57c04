import { runHealthChecks, type Verdict } from '../../core/extend/index.js';
import {
  type AnyContext,
  callCluster,
  instanceInfo,
  nodeOverview,
} from '../../core/runtime/index.js';
import type { Handler } from '../../io/http/index.js';
import type { ClusterStatus } from '../cluster/index.js';

/** The body of both health routes. */
export interface HealthReport {
  status: 'UP' | 'DOWN';
  checks: { id: string; status: 'UP' | 'DOWN'; reason?: string }[];
}

/** Answers 200, or 503 while a check with `liveness: true` fails. */
export function livenessRoute(ctx: AnyContext): Handler {
  return route(() => runHealthChecks(ctx, true));
}

/** Answers 503 while the node starts or stops, its cluster link is down, or any check fails. */
export function readinessRoute(ctx: AnyContext): Handler {
  const { clustered } = instanceInfo(ctx);
  return route(async () => {
    const verdicts: [string, Verdict][] = await runHealthChecks(ctx, false);
    if (clustered) {
      const { link } = await callCluster<ClusterStatus>(ctx, 'status');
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
  const { stopping, instances } = await nodeOverview(ctx);
  if (stopping) return 'stopping';
  const tops = instances.filter(({ parent }) => parent === 0);
  const serving = tops.length === 0 || tops.some(({ state }) => state === 'running');
  return serving ? undefined : 'starting';
}
