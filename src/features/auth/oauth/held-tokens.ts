import { boundedCache } from '../../../base/util/index.js';
import { isUnavailable } from '../errors.js';
import type { Token } from './token.js';

interface Held {
  token?: Token;
  renewAt: number;
  renewing?: Promise<Token> | undefined;
}

const MAX_HELD = 100;
const RENEWAL_MARGIN = 30_000;

/** When to replace a token that has just come: a little before its end, and never in its first half. */
export function renewalTime({ expiresAt }: Token): number {
  if (expiresAt === undefined) return Infinity;
  return expiresAt - Math.min(RENEWAL_MARGIN, (expiresAt - Date.now()) / 2);
}

/** A service's own tokens: one request for all who ask, and a valid token outlasts an outage. */
export class HeldTokens {
  readonly #held = boundedCache<string, Held>({ max: MAX_HELD });

  async get(key: string, obtain: () => Promise<Token>): Promise<Token> {
    const held = this.#held.get(key) ?? { renewAt: 0 };
    if (held.token && Date.now() < held.renewAt) return held.token;
    this.#held.set(key, held);
    held.renewing ??= obtain()
      .then((token) => Object.assign(held, { token, renewAt: renewalTime(token) }).token)
      .finally(() => {
        held.renewing = undefined;
      });
    return held.renewing.catch((error) => {
      if (isUnavailable(error) && held.token?.expired() === false) return held.token;
      throw error;
    });
  }

  /** After a revocation. */
  forget(accessToken: string): void {
    for (const [key, { token }] of [...this.#held]) {
      if (token?.accessToken === accessToken) this.#held.delete(key);
    }
  }
}
