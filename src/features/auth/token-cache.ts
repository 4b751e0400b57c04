import { boundedCache, type Cache } from '../../base/util/index.js';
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
  #entries: Cache<string, Entry<Value>> | undefined;
  readonly #pending = new Map<string, Promise<Value>>();
  #generation = 0;

  constructor(private readonly max: number) {}

  get size(): number {
    return this.#entries?.size ?? 0;
  }

  get(key: string): Value | undefined {
    const entry = this.#entries?.peek(key.slice(-TAIL));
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
    this.#entries?.delete(key.slice(-TAIL));
  }

  clear(): void {
    this.#generation++;
    this.#entries?.clear();
  }

  #put(entry: Entry<Value>): void {
    const now = Date.now();
    if (this.max === 0 || entry.until <= now) return;
    // Bounded by size, since `max` would reserve all its room at once.
    this.#entries ??= boundedCache({ maxSize: this.max, sizeCalculation: () => 1 });
    while ((this.#entries.rvalues().next().value?.until ?? Infinity) <= now) this.#entries.pop();
    this.#entries.set(entry.key.slice(-TAIL), entry);
  }
}
