import { setTimeout as sleep } from 'node:timers/promises';
import { fromText, type Packed, toText } from '../../../base/values/index.js';
import {
  addTo,
  type LockGrant,
  type LockRequest,
  type SharedBackend,
  sameValue,
} from '../../../core/shared/index.js';
import type { Bucket, Entry } from './bucket.js';
import { unavailable } from './faults.js';
import type { BucketLocks } from './locks.js';

const MAX_WAITING = 100_000;
const CLEAR_BATCH = 256;

/** One call on an entry: what it leaves there, and what it answers. */
type Step<T> = (entry: Entry | undefined) => [Entry | undefined, T];

interface Call {
  step: Step<unknown>;
  /** Its answer holds even if it is applied twice. */
  repeatable: boolean;
  resolve(result: never): void;
  reject(error: unknown): void;
}

/**
 * Shared data in the bucket. All calls that wait for one entry are settled, in order, by one read and
 * one conditional write. So nodes race each other for a busy counter, but a node's own calls do not.
 */
export class BucketBackend implements SharedBackend {
  readonly #waiting = new Map<string, Call[]>();
  readonly #listings = new Map<string, { running: Promise<unknown>; next?: Promise<string[]> }>();

  constructor(
    private readonly bucket: Bucket,
    private readonly locks: BucketLocks,
  ) {}

  get(space: string, key: string): Promise<Packed | undefined> {
    return this.#call(space, key, (entry) => [entry, packedOf(entry)], true);
  }

  put(space: string, key: string, value: Packed, ttl: number): Promise<void> {
    const next = this.#entry(key, value, ttl);
    return this.#call(space, key, () => [next(), undefined], true);
  }

  swap(
    space: string,
    key: string,
    expected: Packed | undefined,
    value: Packed | undefined,
    ttl: number,
  ): Promise<boolean> {
    const next = value === undefined ? undefined : this.#entry(key, value, ttl);
    return this.#call(space, key, (entry) =>
      sameValue(packedOf(entry), expected) ? [next?.(), true] : [entry, false],
    );
  }

  delete(space: string, key: string): Promise<boolean> {
    return this.#call(space, key, (entry) => [undefined, entry !== undefined]);
  }

  add(space: string, key: string, amount: number, ttl: number): Promise<number> {
    return this.#call(space, key, (entry) => {
      const sum = addTo(key, packedOf(entry), amount);
      return [{ text: String(sum), expiresAt: entry?.expiresAt ?? expiry(ttl) }, sum];
    });
  }

  /** One scan of a table runs at a time, and all who ask meanwhile share the next. */
  keys(space: string): Promise<string[]> {
    const listing = this.#listings.get(space);
    if (listing) {
      listing.next ??= listing.running.then(() => this.keys(space));
      return listing.next.then((keys) => [...keys]);
    }
    const keys = this.bucket.keys(space);
    const done = (): unknown => this.#listings.delete(space);
    this.#listings.set(space, { running: keys.then(done, done) });
    return keys;
  }

  async size(space: string): Promise<number> {
    return (await this.keys(space)).length;
  }

  async clear(space: string): Promise<void> {
    const keys = await this.keys(space);
    const remove = (key: string): Promise<void> =>
      this.#call(space, key, () => [undefined, undefined], true);
    while (keys.length > 0) await Promise.all(keys.splice(0, CLEAR_BATCH).map(remove));
  }

  lock(name: string, request: LockRequest): Promise<LockGrant> {
    return this.locks.acquire(name, request);
  }

  /** The time to live starts, and the size is checked, when the entry is written. */
  #entry(key: string, value: Packed, ttl: number): () => Entry {
    const text = toText(value);
    return () => {
      this.bucket.checkSize(key, text);
      return { text, expiresAt: expiry(ttl) };
    };
  }

  #call<T>(space: string, key: string, step: Step<T>, repeatable = false): Promise<T> {
    return new Promise((resolve, reject) => {
      const id = JSON.stringify([space, key]);
      const waiting = this.#waiting.get(id) ?? [];
      if (waiting.length >= MAX_WAITING)
        throw unavailable(`${MAX_WAITING} calls wait for one entry`);
      waiting.push({ step, repeatable, resolve, reject });
      if (this.#waiting.has(id)) return;
      this.#waiting.set(id, waiting);
      void this.#serve(id, space, key, waiting);
    });
  }

  async #serve(id: string, space: string, key: string, waiting: Call[]): Promise<void> {
    while (waiting.length > 0) {
      const calls = waiting.splice(0);
      try {
        for (const answer of await this.#commit(space, key, calls)) answer();
      } catch (error) {
        // Those behind have waited for the same outage, and must not wait for it all over again.
        for (const { reject } of [...calls, ...waiting.splice(0)]) reject(error);
      }
    }
    this.#waiting.delete(id);
  }

  async #commit(space: string, key: string, calls: Call[]): Promise<(() => void)[]> {
    const { bucket } = this;
    const deadline = performance.now() + bucket.streams.link.settings.outageTimeout;
    for (let tries = 0; performance.now() < deadline; tries++) {
      const stored = await bucket.read(space, key);
      let entry = stored.entry;
      let changed = false;
      const answers = calls.map(({ step, resolve, reject }) => {
        try {
          const [next, result] = step(entry);
          changed ||= next !== entry;
          entry = next;
          return () => resolve(result as never);
        } catch (error) {
          return () => reject(error);
        }
      });
      const written = changed ? await bucket.write(space, key, entry, stored.revision) : 0;
      if (typeof written === 'number') return answers;
      if (written === 'unsure' && !calls.every(({ repeatable }) => repeatable))
        throw unavailable('its answer was lost');
      if (tries > 0) await sleep(Math.random() * Math.min(tries, 10));
    }
    throw unavailable('other nodes kept changing the entry');
  }
}

const packedOf = (entry: Entry | undefined): Packed | undefined => entry && fromText(entry.text);
const expiry = (ttl: number): number => (ttl ? Math.ceil(Date.now() + ttl) : 0);
