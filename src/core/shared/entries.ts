import { isDeepStrictEqual } from 'node:util';
import { VerticleError } from '../../base/errors/index.js';
import { type Packed, unpack } from '../../base/values/index.js';

/** Equal by content, whatever the order of an object's keys. */
export function sameValue(a: Packed | undefined, b: Packed | undefined): boolean {
  if (a === b) return true;
  return a !== undefined && b !== undefined && isDeepStrictEqual(unpack(a), unpack(b));
}

export function addTo(key: string, current: Packed | undefined, amount: number): number {
  const value = current === undefined ? 0 : unpack(current);
  if (typeof value === 'number' && Number.isSafeInteger(value + amount)) return value + amount;
  throw new VerticleError(
    'NOT_COUNTABLE',
    `"${key}" is no whole number, or would leave the range in which numbers are exact (2^53).`,
  );
}
