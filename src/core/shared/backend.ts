import type { Packed } from '../../base/values/index.js';

/** A lock as its holder has it. */
export interface LockGrant {
  /** Larger for each later holder of the same lock. */
  readonly token: number;
  release(): void | Promise<void>;
}

export interface LockRequest {
  /** Aborts when the caller stops waiting. Reject with its reason then. */
  signal: AbortSignal;
  /** Call if the lock is lost while it is held. */
  onLost(): void;
}

type Eventually<T> = T | Promise<T>;

/**
 * Where shared data rests: in the main thread's memory, or in a cluster. Each call is atomic.
 * A `space` is a named table; sets and counters are tables too. A `ttl` of 0 never expires.
 */
export interface SharedBackend {
  get(space: string, key: string): Eventually<Packed | undefined>;
  put(space: string, key: string, value: Packed, ttl: number): Eventually<void>;
  /** Writes `value`, or deletes if it is absent, only if `expected` is there. Absent expects nothing. */
  swap(
    space: string,
    key: string,
    expected: Packed | undefined,
    value: Packed | undefined,
    ttl: number,
  ): Eventually<boolean>;
  delete(space: string, key: string): Eventually<boolean>;
  /** Adds to a number that starts at 0. `ttl` counts from when the entry came to be. */
  add(space: string, key: string, amount: number, ttl: number): Eventually<number>;
  keys(space: string): Eventually<string[]>;
  size(space: string): Eventually<number>;
  clear(space: string): Eventually<void>;
  lock(name: string, request: LockRequest): Promise<LockGrant>;
}

export type TableOperation = Exclude<keyof SharedBackend, 'lock'>;
