import { BOUNDS, keyOf, type Series } from '../../features/observe/index.js';
import type { NodeReport } from './protocol.js';

/** A series of one node, with how fast it has lately risen. */
export interface Reading {
  name: string;
  labels: Record<string, string>;
  /** A gauge's value, or how many were ever counted. */
  total: number;
  /** For each second. */
  rate: number;
  /** The rate of each bucket of a histogram. */
  buckets: number[];
}

const countOf = ({ buckets, value }: Series): number => (buckets ? sum(buckets) : value);

export function sum(numbers: number[]): number {
  return numbers.reduce((total, value) => total + value, 0);
}

export function readingsOf(now: NodeReport, before: NodeReport): Reading[] {
  const earlier = new Map(before.series.map((series) => [keyOf(series), series]));
  const seconds = (now.clock - before.clock) / 1000 || 1;
  return now.series.map((series) => {
    const old = earlier.get(keyOf(series));
    const { name, labels, buckets = [] } = series;
    return {
      name: name.replace(/^verticle_/, ''),
      labels,
      total: countOf(series),
      rate: (countOf(series) - (old ? countOf(old) : 0)) / seconds,
      buckets: buckets.map((count, at) => (count - (old?.buckets?.[at] ?? 0)) / seconds),
    };
  });
}

/** Some readings, to be narrowed and added up. */
export class Readings {
  constructor(readonly all: Reading[]) {}

  get total(): number {
    return sum(this.all.map(({ total }) => total));
  }

  get rate(): number {
    return sum(this.all.map(({ rate }) => rate));
  }

  get buckets(): number[] {
    return addBuckets(this.all.map(({ buckets }) => buckets));
  }

  named(...names: string[]): Readings {
    return new Readings(this.all.filter(({ name }) => names.includes(name)));
  }

  where(label: string, pattern: RegExp): Readings {
    return new Readings(this.all.filter(({ labels }) => pattern.test(labels[label] ?? '')));
  }

  /** Leaves out those without the label. */
  by(label: string): [string, Readings][] {
    const groups = new Map<string, Readings>();
    for (const reading of this.all) {
      const value = reading.labels[label];
      if (value === undefined) continue;
      if (!groups.has(value)) groups.set(value, new Readings([]));
      groups.get(value)?.all.push(reading);
    }
    return [...groups];
  }
}

export function addBuckets(lists: number[][]): number[] {
  return [...BOUNDS, 0].map((_, at) => sum(lists.map((buckets) => buckets[at] ?? 0)));
}

/** In milliseconds, estimated within its bucket as Prometheus does. `null` if nothing was counted. */
export function quantile(buckets: number[], share: number): number | null {
  let rest = sum(buckets) * share;
  for (const [at, count] of buckets.entries()) {
    if (count > 0 && rest <= count) {
      const low = BOUNDS[at - 1] ?? 0;
      return (low + (((BOUNDS[at] ?? low) - low) * rest) / count) * 1000;
    }
    rest -= count;
  }
  return null;
}
