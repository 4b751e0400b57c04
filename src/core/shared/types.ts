export interface ExpiryOptions {
  /** Milliseconds until the entry goes. A write without it clears an earlier one. */
  ttl?: number;
}

export interface SharedMap<Value = unknown> {
  get(key: string): Promise<Value | undefined>;
  has(key: string): Promise<boolean>;
  put(key: string, value: Value, options?: ExpiryOptions): Promise<void>;
  /** Resolves to whether it wrote. */
  putIfAbsent(key: string, value: Value, options?: ExpiryOptions): Promise<boolean>;
  /** Writes only if the entry equals `expected` by content. Resolves to whether it wrote. */
  compareAndSet(
    key: string,
    expected: Value,
    value: Value,
    options?: ExpiryOptions,
  ): Promise<boolean>;
  compareAndDelete(key: string, expected: Value): Promise<boolean>;
  /** Adds to a whole number that starts at 0. Here `ttl` counts from when the entry came to be. */
  increment(key: string, amount?: number, options?: ExpiryOptions): Promise<number>;
  /** Resolves to whether there was an entry. */
  delete(key: string): Promise<boolean>;
  keys(): Promise<string[]>;
  size(): Promise<number>;
  clear(): Promise<void>;
}

/** Members are equal when their content is. */
export interface SharedSet<Value = unknown> {
  /** Resolves to whether the member is new. */
  add(value: Value): Promise<boolean>;
  has(value: Value): Promise<boolean>;
  delete(value: Value): Promise<boolean>;
  values(): Promise<Value[]>;
  size(): Promise<number>;
  clear(): Promise<void>;
}

export interface SharedCounter {
  get(): Promise<number>;
  /** Resolves to the new value. */
  increment(amount?: number): Promise<number>;
  decrement(amount?: number): Promise<number>;
  compareAndSet(expected: number, value: number): Promise<boolean>;
}

export interface HeldLock {
  /** Larger for each later holder, so that a store can refuse a holder that has been replaced. */
  readonly token: number;
  /** Aborts if the lock is lost before the function has finished. */
  readonly signal: AbortSignal;
}

export interface LockOptions {
  /** Milliseconds to wait for the lock; 0 waits without end. Default 10000. */
  timeout?: number;
  signal?: AbortSignal | undefined;
}

/**
 * Maps, sets, counters and locks that all threads and nodes see. Each call is atomic.
 *
 * @example
 * ```ts
 * await ctx.shared.map<string>('codes').put('ada', '4711', { ttl: 60_000 });
 * const visits = await ctx.shared.counter('visits').increment();
 * ```
 */
export interface SharedData {
  map<Value = unknown>(name: string): SharedMap<Value>;
  set<Value = unknown>(name: string): SharedSet<Value>;
  counter(name: string): SharedCounter;
  /** Not re-entrant: taking a lock inside itself waits until the timeout. */
  withLock<T>(
    name: string,
    work: (lock: HeldLock) => T | Promise<T>,
    options?: LockOptions,
  ): Promise<T>;
  /** This node's own data, also in a cluster. */
  readonly local: SharedData;
}
