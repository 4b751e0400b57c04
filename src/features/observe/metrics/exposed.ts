import { within } from '../../../base/util/index.js';
import type { Logger, MetricSample, SampleReader } from '../../../core/runtime/index.js';
import { keyOf, type Series, seriesOf, Totals } from './series.js';

const READ_TIMEOUT = 700;

/** Reads what verticles expose, and keeps by how much their counters have risen. */
export class ExposedSamples {
  readonly #seen = new WeakMap<SampleReader, Map<string, number>>();
  #rises = new Totals();

  constructor(private readonly log: Logger) {}

  /** Gives the gauges. A reader that answers at once has been counted when this returns. */
  async read(reader: SampleReader): Promise<Series[]> {
    try {
      const samples = reader();
      if (Array.isArray(samples)) return this.#absorb(reader, samples);
      const absorbed = samples.then((late) => this.#absorb(reader, late));
      return (await within(READ_TIMEOUT, absorbed)) ? await absorbed : [];
    } catch (err) {
      this.log.error({ err }, 'Some metrics could not be read');
      return [];
    }
  }

  take(): Series[] {
    const rises = this.#rises.list();
    this.#rises = new Totals();
    return rises;
  }

  #absorb(reader: SampleReader, samples: MetricSample[]): Series[] {
    const all = new Totals().add(samples.map(seriesOf)).list();
    const before = this.#seen.get(reader);
    const now = new Map<string, number>();
    for (const counter of all.filter(({ kind }) => kind === 'counter')) {
      const key = keyOf(counter);
      const seen = before?.get(key) ?? 0;
      now.set(key, Math.max(counter.value, seen));
      this.#rises.add([{ ...counter, value: Math.max(counter.value - seen, 0) }]);
    }
    this.#seen.set(reader, now);
    return all.filter(({ kind }) => kind === 'gauge');
  }
}
