import type { MetricSample } from '../../../core/runtime/index.js';
import { MAX_LABEL_LENGTH, OTHER } from '../labels.js';

/** The upper bounds of every histogram's buckets, in seconds. One more bucket takes the rest. */
export const BOUNDS: readonly number[] = [
  0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
];
/** For each metric. */
export const MAX_SERIES = 1000;
const MAX_METRICS = 1000;

export interface Series {
  name: string;
  help: string;
  kind: MetricSample['kind'] | 'histogram';
  labels: Record<string, string>;
  /** Of a histogram, the sum. */
  value: number;
  /** Of a histogram, how many fell into each bucket alone. */
  buckets?: number[] | undefined;
}

export function keyOf({ name, labels }: Pick<Series, 'name' | 'labels'>): string {
  return name + JSON.stringify(Object.entries(labels).sort());
}

export function seriesOf({ name, help, kind, labels = {}, value }: MetricSample): Series {
  return {
    name,
    help,
    kind,
    value,
    labels: relabel(labels, (text) => text.slice(0, MAX_LABEL_LENGTH)),
  };
}

export const gauge = (name: string, help: string, value: number, labels = {}): Series =>
  seriesOf({ name, help, kind: 'gauge', labels, value });

/** Adds up series of the same name and labels. Those beyond a metric's limit are added into one. */
export class Totals {
  readonly #metrics = new Map<string, { kind: Series['kind']; series: Map<string, Series> }>();

  add(all: Iterable<Series>): this {
    for (const series of all) {
      const total = this.#totalOf(series);
      if (!total) continue;
      const { buckets = [] } = total;
      total.value += series.value;
      series.buckets?.forEach((count, at) => {
        buckets[at] = (buckets[at] as number) + count;
      });
    }
    return this;
  }

  list(): Series[] {
    return [...this.#metrics.values()].flatMap(({ series }) => [...series.values()]);
  }

  #totalOf(given: Series): Series | undefined {
    const { name, kind } = given;
    if (!this.#metrics.has(name) && this.#metrics.size < MAX_METRICS) {
      this.#metrics.set(name, { kind, series: new Map() });
    }
    const metric = this.#metrics.get(name);
    if (metric?.kind !== kind) return undefined;
    const { series } = metric;
    const known = series.get(keyOf(given));
    if (known) return known;
    const labels = series.size < MAX_SERIES ? given.labels : relabel(given.labels, () => OTHER);
    const key = series.size < MAX_SERIES ? keyOf(given) : OTHER;
    if (!series.has(key)) {
      series.set(key, { ...given, labels, value: 0, buckets: given.buckets?.map(() => 0) });
    }
    return series.get(key);
  }
}

function relabel(labels: Series['labels'], change: (text: string) => string): Series['labels'] {
  return Object.fromEntries(
    Object.entries(labels).map(([name, text]) => [name, change(`${text}`)]),
  );
}
