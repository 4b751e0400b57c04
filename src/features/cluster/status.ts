import { hostname } from 'node:os';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { type AnyContext, callCluster, instanceInfo } from '../../core/runtime/index.js';
import type { NodeInfo } from './bus/wire.js';

export const EVENTS: string = `${INTERNAL_PREFIX}cluster.events`;

export interface ClusterStatus {
  /** This node's id. */
  node: string;
  /** `none` without a cluster. */
  link: 'up' | 'down' | 'none';
  /** The cluster's name. */
  name?: string;
  /** `host:port` of the NATS server, while the link is up. */
  server?: string | undefined;
  /** This node first. */
  nodes: NodeInfo[];
}

export type ClusterEvent =
  | { type: 'join'; node: NodeInfo }
  /** `lost` if it died or cannot be reached. It joins again, with the same id, if it comes back. */
  | { type: 'leave'; node: NodeInfo; reason: 'stopped' | 'lost' }
  | { type: 'link'; link: 'up' | 'down' };

export function describeThisNode(id: string): NodeInfo {
  const startedAt = Math.round(Date.now() - process.uptime() * 1000);
  return { id, hostname: hostname(), pid: process.pid, startedAt };
}

/**
 * The link's state and the nodes, as this node sees them now.
 *
 * @example
 * ```ts
 * import { clusterStatus } from 'verticle/cluster';
 *
 * const { link, nodes } = await clusterStatus(ctx);
 * ```
 */
export async function clusterStatus(ctx: AnyContext): Promise<ClusterStatus> {
  const { clustered, node } = instanceInfo(ctx);
  return clustered
    ? callCluster(ctx, 'status')
    : { node, link: 'none', nodes: [describeThisNode(node)] };
}

/** Watches joins, leaves and the link, until the verticle stops or the result is called. */
export function onClusterEvent(
  ctx: AnyContext,
  listener: (event: ClusterEvent) => unknown,
): () => void {
  const consumer = ctx.bus.consumer<ClusterEvent>(EVENTS, ({ body }) => listener(body), {
    localOnly: true,
  });
  return () => void consumer.unregister();
}
