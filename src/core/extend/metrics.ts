import { invalidArgument } from '../../base/errors/index.js';
import { type AnyContext, exposeSamples, type MetricSample } from '../runtime/index.js';

const NAME = /^(?!verticle_|process_|__)[a-z_]\w*$/i;
const LABEL = /^(?!__)[a-z_]\w*$/i;

/** Offers metrics of your own until the verticle stops or the result is called. Each scrape calls `read`. */
export function exposeMetrics(
  ctx: AnyContext,
  read: () => MetricSample[] | Promise<MetricSample[]>,
): () => void {
  if (typeof read !== 'function') throw invalidArgument('exposeMetrics needs a function.');
  return exposeSamples(ctx, () => {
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
