import { INTERNAL_PREFIX, type Served } from '../bus/index.js';
import { VerticleError } from '../errors/index.js';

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

/** Names addresses with `*` in place of their ids, so that `order.17` and `order.18` count as one. */
export class AddressLabels {
  readonly #known = new Map<string, string | null>();

  /** `null` for the toolkit's own addresses, which are not watched. */
  of(address: string): string | null {
    let label = this.#known.get(address);
    if (label === undefined) {
      label = address.startsWith(INTERNAL_PREFIX)
        ? null
        : address.slice(0, MAX_LABEL_LENGTH).replace(ID, '*');
      if (this.#known.size >= MAX_REMEMBERED) this.#known.clear();
      if (address.length <= MAX_LABEL_LENGTH) this.#known.set(address, label);
    }
    return label;
  }
}
