import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { VerticleError } from '../../base/errors/index.js';
import type { Served } from '../../core/bus/index.js';

/** Stands for every value beyond a limit. */
export const OTHER = '(other)';
export const MAX_LABEL_LENGTH = 200;

const METHODS = new Set('GET HEAD POST PUT PATCH DELETE OPTIONS CONNECT TRACE QUERY'.split(' '));
const MAX_REMEMBERED = 2000;
/** A UUID, a long run of hex digits, or a number, that is a whole part of an address. */
const ID =
  /(?<![^./:_-])(?:[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}|[\da-f]{12,}|\d+)(?![^./:_-])/gi;

export function methodLabel(method: string): string {
  return METHODS.has(method) ? method : OTHER;
}

/** The status that the client got, if it got one. */
export function statusOf({ res }: Served, complete: boolean): number | undefined {
  return complete || res.headersSent ? res.statusCode : undefined;
}

export function codeOf(error: unknown): string {
  return error instanceof VerticleError ? error.code : OTHER;
}

/**
 * An address with `*` in place of its ids, so that `order.17` and `order.18` count as one.
 * `null` for the toolkit's own, which are not watched.
 */
export function addressLabel(address: string): string | null {
  if (address.startsWith(INTERNAL_PREFIX)) return null;
  return address.slice(0, MAX_LABEL_LENGTH).replace(ID, '*');
}

/** Keeps results for short texts. It is asked for each message, where keeping an order of use would cost too much. */
export function remembering<T extends object | string | null>(
  make: (text: string) => T,
): (text: string) => T {
  const known = new Map<string, T>();
  return (text) => {
    let result = known.get(text);
    if (result === undefined) {
      result = make(text);
      if (known.size >= MAX_REMEMBERED) known.clear();
      if (text.length <= MAX_LABEL_LENGTH) known.set(text, result);
    }
    return result;
  };
}
