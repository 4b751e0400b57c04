import { type AnyContext, callCluster, instanceInfo } from '../../../core/runtime/index.js';
import type { Handler } from '../../../io/http/index.js';
import type { ClusterStatus } from '../../cluster/index.js';
import { collectMetrics, enableMetrics } from './node.js';
import { gauge } from './series.js';
import { CONTENT_TYPE, toPrometheusText } from './text.js';

/** Turns metrics on for the whole node, and gives a handler that answers Prometheus. */
export async function metricsRoute(ctx: AnyContext): Promise<Handler> {
  const { clustered } = instanceInfo(ctx);
  await enableMetrics(ctx);
  return async (_req, res) => {
    const { series } = await collectMetrics(ctx);
    if (clustered) {
      const { link, nodes } = await callCluster<ClusterStatus>(ctx, 'status');
      series.push(
        gauge(
          'verticle_cluster_link_up',
          'Whether the cluster can be reached',
          Number(link === 'up'),
        ),
        gauge('verticle_cluster_nodes', 'Nodes that this one sees, itself included', nodes.length),
      );
    }
    res.header('content-type', CONTENT_TYPE).header('cache-control', 'no-store');
    return toPrometheusText(series);
  };
}
