import { createHash } from 'node:crypto';
import {
  checkDuration,
  checkInteger,
  invalidArgument,
  optionsCheck,
  VerticleError,
  type Warned,
} from '../../base/errors/index.js';
import { copy, Measure, type Packed, pack } from '../../base/values/index.js';
import type { Tables } from './tables.js';
import type { ExpiryOptions, SharedCounter, SharedMap, SharedSet } from './types.js';

const MAX_VALUE_SIZE = 16 * 1024 * 1024;
const MAX_KEY_LENGTH = 4096;
const checkExpiryOptions = optionsCheck<ExpiryOptions>('A write to a shared map', { ttl: true });

/** The verticle that uses shared data. */
export type Owner = { readonly context: Warned };

export function checkKey(what: string, key: string): string {
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH) return key;
  throw invalidArgument(`${what} must be text of at most ${MAX_KEY_LENGTH} characters.`);
}

function store(value: unknown): Packed {
  const measure = new Measure();
  const packed = pack(value, 'value', measure);
  if (measure.size <= MAX_VALUE_SIZE) return packed;
  throw new VerticleError(
    'VALUE_TOO_LARGE',
    `A shared value has ${measure.size} bytes; the limit is ${MAX_VALUE_SIZE}. Split it.`,
  );
}

const entry = (key: string): string => checkKey('A key', key);

/** A hundred years. Unlike other times, a ttl may be longer than a timer can wait. */
const LONGEST_TTL = 36_525 * 86_400_000;

function ttlOf(options: ExpiryOptions | undefined, owner: Owner): number {
  checkExpiryOptions(options, owner.context);
  return checkDuration('ttl', options?.ttl ?? 0, LONGEST_TTL);
}

const whole = (amount: number): number => checkInteger('A count', amount, Number.MIN_SAFE_INTEGER);

export function sharedMap<Value>(tables: Tables, space: string, owner: Owner): SharedMap<Value> {
  const { run } = tables;
  return {
    // Not `async`, which would put two more turns of the microtask queue on each read of a copy.
    get(key) {
      try {
        return tables.get(space, entry(key)) as Promise<Value | undefined>;
      } catch (error) {
        return Promise.reject(error);
      }
    },
    has: async (key) => tables.has(space, entry(key)),
    put: async (key, value, options) =>
      run('put', space, entry(key), store(value), ttlOf(options, owner)),
    putIfAbsent: async (key, value, options) =>
      run('swap', space, entry(key), undefined, store(value), ttlOf(options, owner)),
    compareAndSet: async (key, expected, value, options) =>
      run('swap', space, entry(key), store(expected), store(value), ttlOf(options, owner)),
    compareAndDelete: async (key, expected) =>
      run('swap', space, entry(key), store(expected), undefined, 0),
    increment: async (key, amount = 1, options = undefined) =>
      run('add', space, entry(key), whole(amount), ttlOf(options, owner)),
    delete: async (key) => run('delete', space, entry(key)),
    keys: () => run('keys', space),
    size: () => run('size', space),
    clear: () => run('clear', space),
  };
}

/** A map from each member's fingerprint to the member. */
export function sharedSet<Value>(map: SharedMap<[Value]>): SharedSet<Value> {
  const keyOf = (value: Value): string =>
    createHash('sha256')
      .update(canonical(copy(value)))
      .digest('base64url');
  return {
    add: async (value) => map.putIfAbsent(keyOf(value), [value]),
    has: async (value) => map.has(keyOf(value)),
    delete: async (value) => map.delete(keyOf(value)),
    async values() {
      const members = await Promise.all((await map.keys()).map(map.get));
      return members.flatMap((member) => member ?? []);
    },
    size: map.size,
    clear: map.clear,
  };
}

export function sharedCounter(map: SharedMap<number>, name: string): SharedCounter {
  return {
    get: async () => (await map.get(name)) ?? 0,
    increment: (amount = 1) => map.increment(name, amount),
    decrement: (amount = 1) => map.increment(name, -amount),
    compareAndSet: async (expected, value) =>
      (expected === 0 && (await map.putIfAbsent(name, whole(value)))) ||
      map.compareAndSet(name, expected, whole(value)),
  };
}

/** The same text for the same content. Stored sets depend on it, so it must never change. */
function canonical(value: unknown): string {
  const unordered = (items: unknown[]): string => items.map(canonical).sort().join();
  if (typeof value === 'string') return JSON.stringify(value);
  if (typeof value === 'bigint') return `${value}n`;
  if (typeof value !== 'object' || value === null) return String(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (value instanceof Date) return `Date(${value.getTime()})`;
  if (Buffer.isBuffer(value)) return `Bytes(${value.toString('base64')})`;
  if (value instanceof Set) return `Set(${unordered([...value])})`;
  if (value instanceof Map) return `Map(${unordered([...value])})`;
  return `{${unordered(Object.entries(value))}}`;
}
