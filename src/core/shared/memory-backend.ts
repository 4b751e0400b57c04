import { VerticleError } from '../../base/errors/index.js';
import { alarm } from '../../base/util/index.js';
import type { Packed } from '../../base/values/index.js';
import type { LockGrant, LockRequest, SharedBackend } from './backend.js';
import { addTo, sameValue } from './entries.js';
import { MemoryLocks } from './memory-locks.js';
import type { Versions } from './versions.js';

const MAX_ENTRIES = 10_000_000;

interface Entry {
  value: Packed;
  expiresAt: number;
  cancelExpiry: (() => void) | undefined;
}

/** An entry's value, and the milliseconds that it has left. */
export type Reading = [value: Packed, timeLeft: number];

/** One node's shared data. It lives on the main thread, so it outlasts every other. */
export class MemoryBackend implements SharedBackend {
  readonly #spaces = new Map<string, Map<string, Entry>>();
  readonly #locks = new MemoryLocks();
  #entries = 0;

  /** Each change raises its version before anyone is told of it. */
  constructor(private readonly versions: Versions) {}

  read(space: string, key: string): Reading | undefined {
    const entry = this.#live(space, key);
    return entry && [entry.value, entry.expiresAt - performance.now()];
  }

  get(space: string, key: string): Packed | undefined {
    return this.#live(space, key)?.value;
  }

  put(space: string, key: string, value: Packed, ttl: number): void {
    this.#remove(space, key);
    if (this.#entries >= MAX_ENTRIES) {
      throw new VerticleError(
        'SHARED_DATA_FULL',
        `Shared data holds its limit of ${MAX_ENTRIES} entries. Delete some, or give them a ttl.`,
      );
    }
    const expiresAt = ttl ? performance.now() + ttl : Infinity;
    const cancelExpiry = ttl
      ? alarm(expiresAt, () => this.#remove(space, key), performance)
      : undefined;
    const table = this.#spaces.get(space) ?? new Map<string, Entry>();
    this.#spaces.set(space, table);
    table.set(key, { value, cancelExpiry, expiresAt });
    this.#entries++;
    this.versions.raise(space, key);
  }

  swap(
    space: string,
    key: string,
    expected: Packed | undefined,
    value: Packed | undefined,
    ttl: number,
  ): boolean {
    if (!sameValue(this.get(space, key), expected)) return false;
    if (value === undefined) this.#remove(space, key);
    else this.put(space, key, value, ttl);
    return true;
  }

  delete(space: string, key: string): boolean {
    return this.#live(space, key) !== undefined && this.#remove(space, key);
  }

  add(space: string, key: string, amount: number, ttl: number): number {
    const entry = this.#live(space, key);
    const sum = addTo(key, entry?.value, amount);
    if (entry) {
      entry.value = String(sum);
      this.versions.raise(space, key);
    } else this.put(space, key, String(sum), ttl);
    return sum;
  }

  keys(space: string): string[] {
    return [...(this.#spaces.get(space)?.keys() ?? [])].filter((key) => this.#live(space, key));
  }

  size(space: string): number {
    return this.#spaces.get(space)?.size ?? 0;
  }

  clear(space: string): void {
    for (const key of this.keys(space)) this.#remove(space, key);
  }

  lock(name: string, request: LockRequest): Promise<LockGrant> {
    return this.#locks.acquire(name, request.signal);
  }

  close(): void {
    for (const space of [...this.#spaces.keys()]) this.clear(space);
    this.versions.raiseAll();
  }

  /** A timer can run late; a read must not see what it should have removed. */
  #live(space: string, key: string): Entry | undefined {
    const entry = this.#spaces.get(space)?.get(key);
    if (!entry?.cancelExpiry || entry.expiresAt > performance.now()) return entry;
    this.#remove(space, key);
    return undefined;
  }

  #remove(space: string, key: string): boolean {
    const table = this.#spaces.get(space);
    const entry = table?.get(key);
    if (!table || !entry) return false;
    entry.cancelExpiry?.();
    table.delete(key);
    this.#entries--;
    this.versions.raise(space, key);
    if (table.size === 0) this.#spaces.delete(space);
    return true;
  }
}
