import type { JSONWebKeySet, JWTVerifyGetKey } from 'jose';
import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import { messageOf } from '../../../base/errors/index.js';
import { isRecord } from '../../../base/values/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { detailOf, invalidToken, providerUnavailable } from '../errors.js';
import type { Settings } from './settings.js';
import type { ProviderTransport } from './transport.js';

/** The outcome of the latest fetch, which all instances on this node share. */
interface Fetched {
  at: number;
  /** The last good set: a failed fetch leaves it in place. */
  keys: JSONWebKeySet['keys'] | undefined;
  failure: string | undefined;
  /** No other fetch before this time. */
  quietUntil: number;
}

const SHARED_NAME = `${INTERNAL_PREFIX}auth.keys`;
const MAX_KEYS = 100;
const RETRY_AFTER_FAILURE = 1000;

/** A provider's signing keys, fetched again for an unknown key and now and then. */
export class KeySet {
  #fetched: Fetched = { at: 0, keys: undefined, failure: undefined, quietUntil: 0 };
  #select: JWTVerifyGetKey | undefined;
  #updating: Promise<void> | undefined;

  constructor(
    private readonly ctx: AnyContext,
    private readonly url: string,
    private readonly settings: Settings,
    private readonly transport: ProviderTransport,
    /** A key has gone, so what it signed must be checked again. */
    private readonly onRemoved: () => void,
  ) {
    const refresh = (): unknown => this.#select && this.#update(0).catch(() => {});
    ctx.setPeriodic(settings.keyRefreshPeriod, refresh);
  }

  readonly keyFor: JWTVerifyGetKey = async (header, token) => {
    // Twice, since the first update may bring only what was fetched before the key came to be.
    for (let updates = 0; ; updates++) {
      try {
        if (this.#select) return await this.#select(header, token);
      } catch (error) {
        if (Object(error).code !== 'ERR_JWKS_NO_MATCHING_KEY') throw error;
      }
      if (updates === 2 || Date.now() < this.#fetched.quietUntil) break;
      // The first fetch starts no cooldown, so that a rotation just after it is followed at once.
      await this.#update(this.#select ? this.settings.keyCooldown : 0);
    }
    const { failure } = this.#fetched;
    throw failure ? providerUnavailable(failure) : invalidToken('is signed with an unknown key');
  };

  #update(quiet: number): Promise<void> {
    this.#updating ??= this.ctx.shared.local
      .withLock(`${SHARED_NAME}:${this.url}`, () => this.#latest(quiet), { timeout: 0 })
      .then((fetched) => this.#adopt(fetched))
      .catch((error) => Promise.reject(providerUnavailable(messageOf(error))))
      .finally(() => {
        this.#updating = undefined;
      });
    return this.#updating;
  }

  async #latest(quietAfterSuccess: number): Promise<Fetched> {
    const { url, settings } = this;
    const shared = this.ctx.shared.local.map<Fetched>(SHARED_NAME);
    const stored = await shared.get(url);
    if (stored && stored.at > this.#fetched.at) return stored;
    let { keys } = this.#fetched;
    let failure: string | undefined;
    let quiet = quietAfterSuccess;
    try {
      const { keys: sent } = await this.transport.call(url);
      if (!Array.isArray(sent) || sent.length > MAX_KEYS || !sent.every(isRecord)) {
        throw this.transport.unavailable(`${url} holds no key set of up to ${MAX_KEYS} keys`);
      }
      keys = sent;
    } catch (error) {
      failure = detailOf(error);
      quiet = Math.min(settings.keyCooldown, RETRY_AFTER_FAILURE);
    }
    const at = Math.max(Date.now(), this.#fetched.at + 1);
    const fetched = { at, keys, failure, quietUntil: at + quiet };
    await shared.put(url, fetched, { ttl: 2 * settings.keyRefreshPeriod });
    return fetched;
  }

  async #adopt(fetched: Fetched): Promise<void> {
    const before = this.#fetched.keys ?? [];
    const { keys = this.#fetched.keys } = fetched;
    if (keys) this.#select = (await import('jose/jwks/local')).createLocalJWKSet({ keys });
    this.#fetched = { ...fetched, keys };
    const kept = new Set(keys?.map((key) => JSON.stringify(key)));
    if (before.some((key) => !kept.has(JSON.stringify(key)))) this.onRemoved();
  }
}
