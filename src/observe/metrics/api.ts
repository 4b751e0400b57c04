import type { ClusterStatus } from '../../cluster/index.js';
import { invalidArgument } from '../../errors/index.js';
import type { Handler } from '../../http/index.js';
import { type AnyContext, internals } from '../../runtime/index.js';
import { collectMetrics, enableMetrics } from './node.js';
import { CONTENT_TYPE, toPrometheusText } from './text.js';
import { gauge } from './watch.js';

/** One value of a metric of your own. Samples with the same name and labels are summed. */
export interface MetricSample {
  /** As Prometheus shows it, such as `shop_orders_total`. */
  name: string;
  help: string;
  /** A counter is what this instance has counted since it started. */
  kind: 'counter' | 'gauge';
  labels?: Record<string, string>;
  value: number;
}

const NAME = /^(?!verticle_|process_|__)[a-z_]\w*$/i;
const LABEL = /^(?!__)[a-z_]\w*$/i;

/** Turns metrics on for the whole node, and gives a handler that answers Prometheus. */
export async function metricsRoute(ctx: AnyContext): Promise<Handler> {
  const { clustered, callCluster } = internals(ctx);
  await enableMetrics(ctx);
  return async (_req, res) => {
    const { series } = await collectMetrics(ctx);
    if (clustered) {
      const { link, nodes } = await callCluster<ClusterStatus>('status');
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

/** Offers metrics of your own until the verticle stops or the result is called. Each scrape calls `read`. */
export function exposeMetrics(
  ctx: AnyContext,
  read: () => MetricSample[] | Promise<MetricSample[]>,
): () => void {
  if (typeof read !== 'function') throw invalidArgument('exposeMetrics needs a function.');
  return internals(ctx).expose(() => {
    const samples = read();
    return Array.isArray(samples) ? checked(samples) : Promise.resolve(samples).then(checked);
  });
}

/** One bad line would make Prometheus refuse the whole scrape. */
function checked(samples: MetricSample[]): MetricSample[] {
  if (!Array.isArray(samples)) throw invalidArgument('Metrics must be a list of samples.');
  for (const { name, help, kind, labels = {}, value } of samples) {
    const refuse = (fix: string): never => {
      throw invalidArgument(`The metric "${name}" needs ${fix}.`);
    };
    if (typeof name !== 'string' || !NAME.test(name)) {
      refuse('a name of letters, digits and _, that starts with neither verticle_ nor process_');
    }
    if (typeof help !== 'string') refuse('a help text');
    if (kind !== 'counter' && kind !== 'gauge') refuse('the kind "counter" or "gauge"');
    if (!Number.isFinite(value)) refuse('a finite number as its value');
    if (!Object.keys(labels).every((label) => LABEL.test(label))) {
      refuse('label names of letters, digits and _');
    }
  }
  return samples;
}
