import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import { LONGEST_DELAY, VerticleError } from '../../../base/errors/index.js';
import { type EndedLogin, LOGIN_ENDED, type User } from '../../../base/identity/index.js';
import { isRecord } from '../../../base/values/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { SharedMap } from '../../../core/shared/index.js';
import type { Session, Sessions } from '../../web/index.js';
import { invalidToken, isUnauthorized, isUnavailable, providerUnavailable } from '../errors.js';
import { renewalTime } from '../oauth/held-tokens.js';
import type { Provider } from '../oauth/provider.js';
import type { Token, TokenData } from '../oauth/token.js';

/** What a session holds of its login. */
interface Stored {
  /** Names the format too, so that a login of another version or provider is just no login. */
  client: string;
  token: TokenData;
  renewAt: number;
  /** The session id under which a logout will look for it. */
  listedAs: string | undefined;
}

const KEY = `${INTERNAL_PREFIX}login`;
const LOGOUT_EVENT = 'http://schemas.openid.net/event/backchannel-logout';
const DAY = 24 * 3_600_000;
const MAX_SESSIONS_PER_USER = 100;
const RETRY_GAP = 2000;
const MAX_LOGOUT_AGE = 10 * 60_000;

/** The logins of one client: their tokens rest in sessions, which a logout finds by user or `sid`. */
export class Logins {
  readonly #client: string;
  readonly #lists: SharedMap<string[]>;
  readonly #seenLogouts: SharedMap<boolean>;

  constructor(
    private readonly ctx: AnyContext,
    private readonly provider: Provider,
    private readonly sessions: Sessions,
  ) {
    this.#client = `v1 ${provider.issuer ?? provider.settings.tokenUrl} ${provider.clientId}`;
    this.#lists = ctx.shared.map(`${INTERNAL_PREFIX}auth.logins`);
    this.#seenLogouts = ctx.shared.map(`${INTERNAL_PREFIX}auth.logouts`);
  }

  tokenOf(session: Session): Token | undefined {
    const stored = this.#read(session);
    return stored && this.provider.restore(stored.token);
  }

  async begin(session: Session, token: Token): Promise<void> {
    await session.login(await token.user());
    await this.#save(session, token, renewalTime(token));
  }

  /** The session's user, after a refresh if one is due. Of requests that come together, one refreshes. */
  async userOf(session: Session): Promise<User | undefined> {
    const stored = this.#read(session);
    if (!stored) return undefined;
    const user = Date.now() < stored.renewAt && stored.listedAs === session.id && session.user;
    if (user) return user;
    try {
      return await session.withLock(() => this.#renew(session));
    } catch (error) {
      const code = error instanceof VerticleError ? error.code : undefined;
      if (code === 'SESSION_ENDED') return undefined;
      if (code === 'LOCK_TIMEOUT') throw providerUnavailable('a refresh is taking too long');
      throw error;
    }
  }

  /** Ends the session here, and resolves to the token that it had. */
  async end(session: Session): Promise<Token | undefined> {
    const token = this.tokenOf(session);
    const sid = token?.claims.sid;
    await session.end();
    // Sockets that logged in with a token of the same provider session end too.
    if (sid) await this.ctx.bus.publish(LOGIN_ENDED, { sid });
    return token;
  }

  /** Ends the sessions that a logout token of the provider names. */
  async endByToken(logoutToken: string): Promise<void> {
    const claims = await this.provider.verifier.verifyAddressed(logoutToken);
    const { events, nonce, sid, sub, jti, iat } = claims;
    const ended: EndedLogin | undefined = sid ? { sid } : sub ? { id: sub } : undefined;
    const isLogout = isRecord(events) && isRecord(events[LOGOUT_EVENT]) && nonce === undefined;
    if (!isLogout || !ended || typeof jti !== 'string') throw invalidToken('is no logout token');
    if (!(Number(iat) * 1000 > Date.now() - MAX_LOGOUT_AGE)) throw invalidToken('has expired');
    // Sent again, it must not end a login that has been made since.
    const seen = `${this.#client} ${jti}`;
    if (await this.#seenLogouts.has(seen)) return;
    const ids = (await this.#lists.get(this.#listName(ended))) ?? [];
    await Promise.all(ids.map((id) => this.sessions.end(id)));
    await this.ctx.bus.publish(LOGIN_ENDED, ended);
    await this.#seenLogouts.put(seen, true, { ttl: 2 * MAX_LOGOUT_AGE });
  }

  async #renew(session: Session): Promise<User | undefined> {
    const stored = this.#read(session);
    if (!stored) return undefined;
    let token = this.provider.restore(stored.token);
    let { renewAt } = stored;
    if (Date.now() >= renewAt && !token.refreshToken) renewAt = token.expiresAt ?? Infinity;
    else if (Date.now() >= renewAt) {
      try {
        token = await token.refresh();
        renewAt = renewalTime(token);
      } catch (error) {
        if (isUnauthorized(error)) return this.end(session).then(() => undefined);
        if (!isUnavailable(error)) throw error;
        renewAt = Date.now() + RETRY_GAP;
      }
    }
    // Saved before all else, since the old refresh token may now be spent.
    if (renewAt !== stored.renewAt || stored.listedAs !== session.id)
      await this.#save(session, token, renewAt);
    if (token.expired()) {
      if (token.refreshToken) throw providerUnavailable('a refresh failed');
      return session.end().then(() => undefined);
    }
    if (session.identity?.token !== token.accessToken) await session.setUser(await token.user());
    return session.user;
  }

  #read(session: Session): Stored | undefined {
    const stored: Stored | undefined = session.get(KEY);
    return stored?.client === this.#client && session.identity ? stored : undefined;
  }

  async #save(session: Session, token: Token, renewAt: number): Promise<void> {
    const { id: listedAs, identity } = session;
    await session.set(KEY, {
      client: this.#client,
      token: token.export(),
      renewAt,
      listedAs,
    } satisfies Stored);
    if (!listedAs || !identity) return;
    // Past the token's end, the next request must refresh, which the provider can refuse.
    const ttl = Math.min(
      LONGEST_DELAY,
      DAY + Math.max(0, (token.expiresAt ?? Infinity) - Date.now()),
    );
    const { sid } = token.claims;
    await this.#list({ id: identity.id }, listedAs, ttl);
    if (sid) await this.#list({ sid }, listedAs, ttl);
  }

  async #list(login: EndedLogin, id: string, ttl: number): Promise<void> {
    const name = this.#listName(login);
    for (;;) {
      const before = await this.#lists.get(name);
      const ids = [id, ...(before ?? []).filter((other) => other !== id)];
      const surplus = ids.splice(MAX_SESSIONS_PER_USER);
      const written = before
        ? await this.#lists.compareAndSet(name, before, ids, { ttl })
        : await this.#lists.putIfAbsent(name, ids, { ttl });
      // A session that no logout could find must not stay.
      if (written) return void (await Promise.all(surplus.map((old) => this.sessions.end(old))));
    }
  }

  #listName({ sid, id }: EndedLogin): string {
    return `${this.#client} ${sid === undefined ? `user ${id}` : `sid ${sid}`}`;
  }
}
