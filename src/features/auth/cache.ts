import { providerUnavailable } from './errors.js';

interface Entry<Value> {
  key: string;
  value: Value;
  until: number;
}

/** The end of a token is its signature: as distinct as the whole, and far cheaper to hash. */
const TAIL = 32;
const MAX_PENDING = 10_000;

/** Remembers results by token, each until its own time. When it is full, the oldest goes. */
export class TokenCache<Value> {
  readonly #entries = new Map<string, Entry<Value>>();
  readonly #pending = new Map<string, Promise<Value>>();
  readonly #max: number;
  #generation = 0;

  constructor(max: number) {
    this.#max = max;
  }

  get size(): number {
    return this.#entries.size;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries.get(key.slice(-TAIL));
    return entry?.key === key && Date.now() < entry.until ? entry.value : undefined;
  }

  /** The remembered value, or else the result of `find`, which runs once for all who ask meanwhile. */
  async load(
    given: string,
    find: (key: string) => Promise<{ value: Value; until: number }>,
  ): Promise<Value> {
    const known = this.get(given) ?? this.#pending.get(given);
    if (known !== undefined) return known;
    if (this.#pending.size >= MAX_PENDING) {
      throw providerUnavailable(`${MAX_PENDING} token checks are already waiting`);
    }
    // A copy, since a slice would keep the whole request's head alive.
    const key = Buffer.from(given).toString();
    const generation = this.#generation;
    const found = find(key)
      .then(({ value, until }) => {
        if (generation === this.#generation) this.#put({ key, value, until });
        return value;
      })
      .finally(() => this.#pending.delete(key));
    this.#pending.set(key, found);
    return found;
  }

  delete(key: string): void {
    this.#entries.delete(key.slice(-TAIL));
  }

  clear(): void {
    this.#generation++;
    this.#entries.clear();
  }

  #put(entry: Entry<Value>): void {
    const now = Date.now();
    if (this.#max === 0 || entry.until <= now) return;
    this.delete(entry.key);
    for (const [tail, { until }] of this.#entries) {
      if (until > now && this.#entries.size < this.#max) break;
      this.#entries.delete(tail);
    }
    this.#entries.set(entry.key.slice(-TAIL), entry);
  }
}
