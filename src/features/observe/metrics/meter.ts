import { OTHER } from '../labels.js';
import { BOUNDS, MAX_SERIES, type Series } from './series.js';

type Label = string | number;
/** One level for each label, so that counting builds no key. */
type Tree = Map<Label, Tree | Cell>;

const BOUNDS_IN_MS = Float64Array.from([...BOUNDS, Infinity], (seconds) => seconds * 1000);

/** Where one series is counted. It lasts as long as its thread, so a hot path can hold on to it. */
export class Cell {
  /** Of a histogram, milliseconds. */
  sum = 0;
  readonly buckets: Float64Array;

  constructor(
    readonly labels: Series['labels'],
    buckets: number,
  ) {
    this.buckets = new Float64Array(buckets);
  }

  count(amount = 1): void {
    this.sum += amount;
  }

  time(ms: number): void {
    let at = 0;
    while (ms > (BOUNDS_IN_MS[at] as number)) at++;
    (this.buckets[at] as number)++;
    this.sum += ms;
  }
}

/** One metric on one thread. */
export class Meter {
  readonly #tree: Tree = new Map();
  readonly #cells: Cell[] = [];
  #reported = 0;

  constructor(
    private readonly kind: 'counter' | 'histogram',
    private readonly name: string,
    private readonly help: string,
    private readonly labelNames: string[],
  ) {}

  cell(labels: Label[]): Cell {
    let found: Tree | Cell | undefined = this.#tree;
    for (let at = 0; found && at < labels.length; at++) {
      found = (found as Tree).get(labels[at] as Label);
    }
    if (found) return found as Cell;
    return this.#open(this.#cells.length < MAX_SERIES ? labels : labels.map(() => OTHER));
  }

  /** What was counted since the last call. */
  take(): Series[] {
    const { name, help, kind } = this;
    const risen = this.#cells.filter(
      ({ sum, buckets }, at) => at >= this.#reported || sum > 0 || buckets.some(Boolean),
    );
    this.#reported = this.#cells.length;
    return risen.map((cell) => {
      const { labels, sum, buckets } = cell;
      const counted =
        kind === 'counter' ? { value: sum } : { value: sum / 1000, buckets: [...buckets] };
      cell.sum = 0;
      buckets.fill(0);
      return { name, help, kind, labels, ...counted };
    });
  }

  #open(values: Label[]): Cell {
    let tree = this.#tree;
    for (const value of values.slice(0, -1)) {
      if (!tree.has(value)) tree.set(value, new Map());
      tree = tree.get(value) as Tree;
    }
    const last = values.at(-1) as Label;
    if (!tree.has(last)) {
      const labels = Object.fromEntries(this.labelNames.map((name, at) => [name, `${values[at]}`]));
      const cell = new Cell(labels, this.kind === 'histogram' ? BOUNDS_IN_MS.length : 0);
      tree.set(last, cell);
      this.#cells.push(cell);
    }
    return tree.get(last) as Cell;
  }
}

/** The metrics of one part of a thread. */
export interface MetricSource {
  meters: Meter[];
  gauges(): Series[];
}
