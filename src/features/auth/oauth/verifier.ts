import { invalidArgument, messageOf } from '../../../base/errors/index.js';
import { type Identity, type User, WATCH_TOKEN } from '../../../base/identity/index.js';
import { type AnyContext, exposeSamples } from '../../../core/runtime/index.js';
import { authoritiesOf, type Claims, frozenUser, textsOf } from '../claims.js';
import { invalidToken, isUnavailable, unsupported } from '../errors.js';
import { TokenCache } from '../token-cache.js';
import { checkAudience, checkIntrospectedType, checkJwtType, subjectOf } from '../verify/access.js';
import { checkTokenText, type Jwt, type JwtRules, verifyJwt } from '../verify/jwt.js';
import { readKey } from '../verify/keys.js';
import type { OAuthClient } from './client.js';
import { KeySet } from './key-set.js';
import type { Settings } from './settings.js';
import { TokenWatch } from './token-watch.js';
import type { ProviderTransport } from './transport.js';

const SIGNED_JWT = /^e[wy][^.]*\.[^.]*\.[^.]*$/;
const UNVERIFIABLE =
  'To check tokens, the provider needs a jwksUrl, a publicKey, or an introspectionUrl and a clientSecret.';

interface Verdict {
  user: User;
  /** When to ask the provider again: never, for a token that is checked here. */
  askAt: number;
}

/** Judges the tokens that a provider has issued. */
export class Verifier {
  readonly #verdicts: TokenCache<Verdict>;
  readonly #watch: TokenWatch;
  readonly #rules: JwtRules | undefined;
  readonly #introspects: boolean;

  constructor(
    ctx: AnyContext,
    private readonly settings: Settings,
    private readonly transport: ProviderTransport,
    private readonly client: OAuthClient,
  ) {
    this.#verdicts = new TokenCache(settings.maxCachedTokens);
    this.#watch = new TokenWatch(settings, async (token) => (await this.#judge(token)).askAt);
    const key = this.#keyFinder(ctx);
    this.#rules = key && { key, algorithms: settings.algorithms, clockSkew: settings.clockSkew };
    const { introspect, introspectionUrl, tokenInfoUrl, clientSecret } = settings;
    this.#introspects =
      introspect !== 'never' && Boolean(tokenInfoUrl || (introspectionUrl && clientSecret));
    if (introspect === 'always' && !this.#introspects) {
      throw invalidArgument('introspect: "always" needs an introspectionUrl and a clientSecret.');
    }
    exposeSamples(ctx, () => [
      {
        name: 'verticle_auth_cached_tokens',
        help: 'Bearer tokens that are remembered as checked',
        kind: 'gauge',
        value: this.#verdicts.size,
      },
    ]);
  }

  get hasKeys(): boolean {
    return this.#rules !== undefined;
  }

  async verify(token: string): Promise<User> {
    checkTokenText(token);
    return (await this.#judge(token)).user;
  }

  known(token: string): User | undefined {
    return this.#verdicts.get(token)?.user;
  }

  /** After a revocation. */
  forget(token: string): void {
    this.#verdicts.delete(token);
    this.#watch.hasten(token);
  }

  /** `rights` are the claims that the authorities are read from. */
  identityOf(id: string, claims: Claims, rights: Claims, token: string): Identity {
    const { clientId, audience, authorities } = this.settings;
    const own = authoritiesOf(rights, clientId ?? textsOf(audience)[0]);
    return { id, claims, authorities: [...own, ...textsOf(authorities?.(rights))], token };
  }

  /** Checks the signature, the times and the issuer of any of the provider's JWTs. */
  async verifySigned(token: string): Promise<Jwt> {
    if (!this.#rules) throw unsupported(UNVERIFIABLE);
    const jwt = await verifyJwt(token, this.#rules);
    this.#checkIssuer(jwt.claims);
    return jwt;
  }

  /** An ID or logout token: signed by the provider, and addressed to our client. */
  async verifyAddressed(token: string): Promise<Claims> {
    const { claims } = await this.verifySigned(token);
    const { clientId } = this.settings;
    checkAudience(claims, { audience: clientId ?? [] });
    if (claims.azp !== undefined && claims.azp !== clientId)
      throw invalidToken('is for another client');
    return claims;
  }

  #judge(given: string): Promise<Verdict> {
    return this.#verdicts.load(given, async (token) => {
      const { introspect, answerTtl, clockSkew } = this.settings;
      const local =
        this.hasKeys && (!this.#introspects || (introspect !== 'always' && SIGNED_JWT.test(token)));
      const claims = await (local ? this.#signedClaims(token) : this.#reportedClaims(token));
      const askAt = local ? Infinity : Date.now() + answerTtl;
      const expiry = claims.exp === undefined ? undefined : claims.exp * 1000;
      const identity = this.identityOf(subjectOf(claims, token), claims, claims, token);
      const expiresAt = expiry && expiry + (local ? clockSkew : 0);
      const user = Object.defineProperty(frozenUser({ ...identity, expiresAt }), WATCH_TOKEN, {
        value: (end: () => void) => this.#watch.add(token, askAt, end),
      });
      return { value: { user, askAt }, until: Math.min(expiry ?? Infinity, askAt) };
    });
  }

  async #signedClaims(token: string): Promise<Claims> {
    const jwt = await this.verifySigned(token);
    if (jwt.claims.exp === undefined) throw invalidToken('has no expiry');
    checkJwtType(jwt);
    checkAudience(jwt.claims, this.settings);
    return jwt.claims;
  }

  async #reportedClaims(token: string): Promise<Claims> {
    if (!this.#introspects) throw unsupported(UNVERIFIABLE);
    const claims = await this.client.introspect(token, 'access_token').catch((error) => {
      if (isUnavailable(error)) throw error;
      if (error.reason === 'unsupported_token_type') throw invalidToken('is not active');
      throw this.transport.unavailable(`introspection failed. ${messageOf(error)}`);
    });
    const now = Date.now();
    if (!claims.active) throw invalidToken('is not active');
    if (claims.exp !== undefined && !(claims.exp * 1000 > now)) throw invalidToken('has expired');
    if (Number(claims.nbf) * 1000 > now + this.settings.clockSkew)
      throw invalidToken('is not valid yet');
    if (claims.iss !== undefined && this.settings.issuer) this.#checkIssuer(claims);
    checkIntrospectedType(claims, this.settings.dangerouslyAcceptUntypedTokens ?? false);
    checkAudience({ azp: claims.client_id as string, ...claims }, this.settings);
    return claims;
  }

  #checkIssuer({ iss, tid }: Claims): void {
    const { issuer, quirks } = this.settings;
    // Azure's issuer for many tenants holds a placeholder, which each token fills.
    const expected = issuer?.replace('{tenantid}', () => String(tid));
    if (iss === undefined || (iss !== expected && iss !== quirks.issuerAlias)) {
      throw invalidToken('is from another issuer');
    }
  }

  #keyFinder(ctx: AnyContext): JwtRules['key'] | undefined {
    const { publicKey, jwksUrl } = this.settings;
    if (publicKey) {
      const key = readKey('publicKey', publicKey, 'public');
      return () => key;
    }
    if (!jwksUrl) return undefined;
    return new KeySet(ctx, jwksUrl, this.settings, this.transport, () => {
      this.#verdicts.clear();
      this.#watch.hasten();
    }).keyFor;
  }
}
