import { OTHER } from '../labels.js';
import { BOUNDS, MAX_SERIES, type Series } from './series.js';

type Label = string | number;
/** One level for each label, so that counting builds no key. */
type Tree = Map<Label, Tree | Series>;

/** One metric on one thread: what was counted since it was last taken. */
export class Meter {
  #tree: Tree = new Map();
  #series: Series[] = [];

  constructor(
    private readonly kind: 'counter' | 'histogram',
    private readonly name: string,
    private readonly help: string,
    private readonly labelNames: string[],
  ) {}

  count(labels: Label[], amount = 1): void {
    this.#find(labels).value += amount;
  }

  time(labels: Label[], ms: number): void {
    const series = this.#find(labels);
    const buckets = series.buckets as number[];
    const seconds = ms / 1000;
    let at = 0;
    while (at < BOUNDS.length && seconds > (BOUNDS[at] as number)) at++;
    buckets[at] = (buckets[at] as number) + 1;
    series.value += seconds;
  }

  take(): Series[] {
    const series = this.#series;
    this.#series = [];
    this.#tree = new Map();
    return series;
  }

  #find(labels: Label[]): Series {
    let found: Tree | Series | undefined = this.#tree;
    for (let at = 0; found && at < labels.length; at++) {
      found = (found as Tree).get(labels[at] as Label);
    }
    if (found) return found as Series;
    return this.#open(this.#series.length < MAX_SERIES ? labels : labels.map(() => OTHER));
  }

  #open(values: Label[]): Series {
    let tree = this.#tree;
    for (const value of values.slice(0, -1)) {
      if (!tree.has(value)) tree.set(value, new Map());
      tree = tree.get(value) as Tree;
    }
    const last = values.at(-1) as Label;
    if (!tree.has(last)) {
      const { name, help, kind, labelNames } = this;
      const labels = Object.fromEntries(labelNames.map((label, at) => [label, `${values[at]}`]));
      const buckets = kind === 'histogram' ? [0, ...BOUNDS.map(() => 0)] : undefined;
      const series = { name, help, kind, labels, value: 0, buckets };
      tree.set(last, series);
      this.#series.push(series);
    }
    return tree.get(last) as Series;
  }
}
