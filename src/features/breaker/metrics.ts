import { performance } from 'node:perf_hooks';

/** How a call ended. `exception` is a throw before any promise, `failure` a rejection. */
export const OUTCOMES = [
  'success',
  'failure',
  'exception',
  'timeout',
  'short_circuited',
  'rejected',
  'excused',
  'cancelled',
] as const;
export type Outcome = (typeof OUTCOMES)[number];
type Counted = Outcome | 'fallback_success' | 'fallback_failure';

const PERCENTILES = [0, 25, 50, 75, 90, 95, 99, 99.5, 100];

/** Whole milliseconds, cut to their first 7 bits: exact below 128, and within 2% above. */
function binOf(ms: number): number {
  const spare = Math.max(0, 25 - Math.clz32(ms));
  return (ms >>> spare) << spare;
}

class Bucket {
  readonly counts: Record<Counted, number> = {
    success: 0,
    failure: 0,
    exception: 0,
    timeout: 0,
    short_circuited: 0,
    rejected: 0,
    excused: 0,
    cancelled: 0,
    fallback_success: 0,
    fallback_failure: 0,
  };
  /** Counts by bin. Those under a millisecond are whatever is left of `#timed`. */
  readonly #latencies = new Map<number, number>();
  #timed = 0;
  #time = 0;

  constructor(readonly step = 0) {}

  time(ms: number): void {
    this.#timed++;
    this.#time += ms;
    if (ms < 1) return;
    const bin = binOf(ms);
    this.#latencies.set(bin, (this.#latencies.get(bin) ?? 0) + 1);
  }

  add(other: Bucket): this {
    for (const key of Object.keys(this.counts) as Counted[]) this.counts[key] += other.counts[key];
    for (const [bin, count] of other.#latencies) {
      this.#latencies.set(bin, (this.#latencies.get(bin) ?? 0) + count);
    }
    this.#timed += other.#timed;
    this.#time += other.#time;
    return this;
  }

  /** Under Vert.x's names. There, only the rolling figures take a refused call for an error. */
  describe(span: 'total' | 'rolling'): [string, unknown][] {
    const { counts } = this;
    const errors = counts.failure + counts.exception + counts.timeout;
    const refused = counts.short_circuited + counts.rejected;
    const calls = counts.success + errors + refused + counts.excused + counts.cancelled;
    const percent = (count: number): number => (calls === 0 ? 0 : (count / calls) * 100);
    return Object.entries({
      OperationCount: span === 'total' ? calls : calls - refused,
      ErrorCount: errors,
      SuccessCount: counts.success,
      TimeoutCount: counts.timeout,
      ExceptionCount: counts.exception,
      FailureCount: counts.failure,
      FallbackSuccessCount: counts.fallback_success,
      FallbackFailureCount: counts.fallback_failure,
      ShortCircuitedCount: counts.short_circuited,
      RejectedCount: counts.rejected,
      SuccessPercentage: percent(counts.success),
      ErrorPercentage: percent(span === 'total' ? errors : errors + refused),
      LatencyMean: this.#timed === 0 ? 0 : this.#time / this.#timed,
      Latency: this.#percentiles(),
    }).map(([name, value]) => [span + name, value]);
  }

  #percentiles(): Record<string, number> {
    const bins = [...this.#latencies].sort(([a], [b]) => a - b);
    bins.unshift([0, bins.reduce((left, [, count]) => left - count, this.#timed)]);
    const at = (percentile: number): number => {
      let left = (this.#timed * percentile) / 100;
      for (const [bin, count] of bins) {
        left -= count;
        if (left <= 0 && count > 0) return bin;
      }
      return 0;
    };
    return Object.fromEntries(PERCENTILES.map((percentile) => [percentile, at(percentile)]));
  }
}

/** A call is written once, to the newest bucket. Buckets that leave the window join `#retired`. */
export class Metrics {
  readonly #retired = new Bucket();
  readonly #live: Bucket[] = [];
  #newest = new Bucket(-1);

  constructor(
    readonly window: number,
    private readonly buckets: number,
  ) {}

  count(what: Counted, startedAt?: number): void {
    const now = performance.now();
    const bucket = this.#bucketAt(now);
    bucket.counts[what]++;
    if (startedAt !== undefined) bucket.time(now - startedAt);
  }

  totals(): Readonly<Record<Counted, number>> {
    return this.#rolling().add(this.#retired).counts;
  }

  describe(): Record<string, unknown> {
    const sum = this.#rolling();
    const rolling = sum.describe('rolling');
    return Object.fromEntries([...sum.add(this.#retired).describe('total'), ...rolling]);
  }

  #rolling(): Bucket {
    this.#bucketAt(performance.now());
    return this.#live.reduce((sum, bucket) => sum.add(bucket), new Bucket());
  }

  #bucketAt(now: number): Bucket {
    const step = Math.floor((now * this.buckets) / this.window);
    if (step === this.#newest.step) return this.#newest;
    this.#newest = new Bucket(step);
    this.#live.push(this.#newest);
    const kept = this.#live.findIndex((bucket) => bucket.step > step - this.buckets);
    for (const bucket of this.#live.splice(0, kept)) this.#retired.add(bucket);
    return this.#newest;
  }
}
