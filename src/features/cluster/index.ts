import type { Cluster } from '../../core/runtime/index.js';
import { type ClusterOptions, settingsOf } from './options.js';

export type { NodeInfo } from './bus/wire.js';
/** @internal */
export { digest } from './digest.js';
export type { ClusterOptions } from './options.js';
export { type ClusterEvent, type ClusterStatus, clusterStatus, onClusterEvent } from './status.js';
/** @internal */
export type { JetStreamCalls, JetStreamConnection, StreamSpec } from './store/jetstream.js';

/**
 * A cluster on NATS, for `createRuntime({ cluster })`. Several URLs are a list, or have commas between.
 *
 * @example
 * ```ts
 * import { createRuntime } from 'verticle';
 * import { natsCluster } from 'verticle/cluster';
 *
 * const runtime = await createRuntime({ cluster: natsCluster('nats://127.0.0.1:4222') });
 * ```
 */
export function natsCluster(
  urls: string | readonly string[],
  options: ClusterOptions = {},
): Cluster {
  const settings = settingsOf(urls, options);
  // Loaded on use: only the main thread needs the NATS client.
  return {
    kind: 'nats',
    join: async (node) => (await import('./membership.js')).join(settings, node),
    // Also a node that only listens must hear of records.
    start: async (root) => (await import('../discovery/index.js')).leaseAnnouncer(root),
  };
}
