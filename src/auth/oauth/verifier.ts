import type { JSONWebKeySet } from 'jose';
import type { Identity, User } from '../../bus/index.js';
import { isRecord } from '../../bus/index.js';
import { invalidArgument, messageOf, VerticleError } from '../../errors/index.js';
import { type AnyContext, internals } from '../../runtime/index.js';
import { TokenCache } from '../cache.js';
import { authoritiesOf, type Claims, frozenUser, textsOf } from '../claims.js';
import { invalidToken, isUnavailable } from '../errors.js';
import { checkAudience, checkIntrospectedType, checkJwtType } from '../verify/access.js';
import { checkTokenText, type Jwt, type JwtRules, readKey, verifyJwt } from '../verify/jwt.js';
import { KeySet } from '../verify/key-set.js';
import type { Client } from './client.js';
import type { Settings } from './settings.js';
import type { Transport } from './transport.js';

const MAX_KEYS = 100;
const SIGNED_JWT = /^e[wy][^.]*\.[^.]*\.[^.]*$/;

/** Judges the tokens that a provider has issued. */
export class Verifier {
  readonly users: TokenCache<User>;
  readonly #settings: Settings;
  readonly #transport: Transport;
  readonly #client: Client;
  readonly #rules: JwtRules | undefined;
  readonly #introspects: boolean;

  constructor(ctx: AnyContext, settings: Settings, transport: Transport, client: Client) {
    this.users = new TokenCache(settings.maxCachedTokens);
    this.#settings = settings;
    this.#transport = transport;
    this.#client = client;
    const key = this.#keyFinder(ctx);
    this.#rules = key && { key, algorithms: settings.algorithms, clockSkew: settings.clockSkew };
    const { introspect, introspectionUrl, tokenInfoUrl, clientSecret } = settings;
    this.#introspects =
      introspect !== 'never' && Boolean(tokenInfoUrl || (introspectionUrl && clientSecret));
    if (introspect === 'always' && !this.#introspects) {
      throw invalidArgument('introspect: "always" needs an introspectionUrl and a clientSecret.');
    }
    internals(ctx).expose(() => [
      {
        name: 'verticle_auth_cached_tokens',
        help: 'Bearer tokens that are remembered as checked',
        kind: 'gauge',
        value: this.users.size,
      },
    ]);
  }

  get hasKeys(): boolean {
    return this.#rules !== undefined;
  }

  async verify(given: string): Promise<User> {
    checkTokenText(given);
    return this.users.load(given, async (token) => {
      const { introspect, answerTtl, clockSkew } = this.#settings;
      const local =
        this.hasKeys && (!this.#introspects || (introspect !== 'always' && SIGNED_JWT.test(token)));
      const claims = await (local ? this.#signedClaims(token) : this.#reportedClaims(token));
      const [id] = textsOf([
        claims.sub,
        claims.upn,
        claims.preferred_username,
        claims.username,
        claims.client_id,
        claims.azp,
      ]);
      if (id === undefined) throw invalidToken('names no subject');
      const expiry = claims.exp === undefined ? undefined : claims.exp * 1000;
      const identity = this.identityOf(id, claims, claims, token);
      return {
        value: frozenUser({ ...identity, expiresAt: expiry && expiry + (local ? clockSkew : 0) }),
        until: Math.min(expiry ?? Infinity, local ? Infinity : Date.now() + answerTtl),
      };
    });
  }

  /** `rights` are the claims that the authorities are read from. */
  identityOf(id: string, claims: Claims, rights: Claims, token: string): Identity {
    const { clientId, audience, authorities } = this.#settings;
    const own = authoritiesOf(rights, clientId ?? textsOf(audience)[0]);
    return { id, claims, authorities: [...own, ...textsOf(authorities?.(rights))], token };
  }

  /** Checks the signature, the times and the issuer of any of the provider's JWTs. */
  async verifySigned(token: string): Promise<Jwt> {
    if (!this.#rules) throw unverifiable();
    const jwt = await verifyJwt(token, this.#rules);
    this.#checkIssuer(jwt.claims);
    return jwt;
  }

  /** An ID or logout token: signed by the provider, and addressed to our client. */
  async verifyAddressed(token: string): Promise<Claims> {
    const { claims } = await this.verifySigned(token);
    const { clientId } = this.#settings;
    checkAudience(claims, { audience: clientId ?? [] });
    if (claims.azp !== undefined && claims.azp !== clientId)
      throw invalidToken('is for another client');
    return claims;
  }

  async #signedClaims(token: string): Promise<Claims> {
    const jwt = await this.verifySigned(token);
    if (jwt.claims.exp === undefined) throw invalidToken('has no expiry');
    checkJwtType(jwt);
    checkAudience(jwt.claims, this.#settings);
    return jwt.claims;
  }

  async #reportedClaims(token: string): Promise<Claims> {
    if (!this.#introspects) throw unverifiable();
    const claims = await this.#client.introspect(token, 'access_token').catch((error) => {
      if (isUnavailable(error)) throw error;
      if (error.reason === 'unsupported_token_type') throw invalidToken('is not active');
      throw this.#transport.unavailable(`introspection failed. ${messageOf(error)}`);
    });
    const now = Date.now();
    if (!claims.active) throw invalidToken('is not active');
    if (claims.exp !== undefined && !(claims.exp * 1000 > now)) throw invalidToken('has expired');
    if (Number(claims.nbf) * 1000 > now + this.#settings.clockSkew)
      throw invalidToken('is not valid yet');
    if (claims.iss !== undefined && this.#settings.issuer) this.#checkIssuer(claims);
    checkIntrospectedType(claims, this.#settings.dangerouslyAcceptUntypedTokens ?? false);
    checkAudience({ azp: claims.client_id as string, ...claims }, this.#settings);
    return claims;
  }

  #checkIssuer({ iss, tid }: Claims): void {
    const { issuer, quirks } = this.#settings;
    // Azure's issuer for many tenants holds a placeholder, which each token fills.
    const expected = issuer?.replace('{tenantid}', () => String(tid));
    if (iss === undefined || (iss !== expected && iss !== quirks.issuerAlias)) {
      throw invalidToken('is from another issuer');
    }
  }

  #keyFinder(ctx: AnyContext): JwtRules['key'] | undefined {
    const { publicKey, jwksUrl: url, keyCooldown, keyRefreshPeriod } = this.#settings;
    if (publicKey) {
      const key = readKey('publicKey', publicKey, 'public');
      return () => key;
    }
    if (!url) return undefined;
    return new KeySet(ctx, {
      url,
      cooldown: keyCooldown,
      refreshPeriod: keyRefreshPeriod,
      onRemoved: () => this.users.clear(),
      fetch: async () => {
        const { keys } = await this.#transport.call(url);
        if (Array.isArray(keys) && keys.length <= MAX_KEYS && keys.every(isRecord)) {
          return { keys } as JSONWebKeySet;
        }
        throw this.#transport.unavailable(`${url} holds no key set of up to ${MAX_KEYS} keys`);
      },
    }).keyFor;
  }
}

function unverifiable(): VerticleError {
  return new VerticleError(
    'AUTH_UNSUPPORTED',
    'To check tokens, the provider needs a jwksUrl, a publicKey, or an introspectionUrl and a clientSecret.',
  );
}
