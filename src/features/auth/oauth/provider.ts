import { randomUUID } from 'node:crypto';
import { HttpError, invalidArgument, optionsCheck } from '../../../base/errors/index.js';
import type { User } from '../../../base/identity/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { TokenVerifier } from '../bearer.js';
import { wordsOf } from '../claims.js';
import { invalidToken } from '../errors.js';
import type { Rule } from '../rules.js';
import { decodeJwt } from '../verify/jwt.js';
import { type KeyInput, readKey } from '../verify/keys.js';
import { type GrantRequest, OAuthClient, UNCHECKED_ID_TOKEN } from './client.js';
import { HeldTokens } from './held-tokens.js';
import { Permissions } from './permissions.js';
import { checkGrant, needed, type Settings } from './settings.js';
import { hasShopifySignature } from './shopify.js';
import { type GrantOptions, Token, type TokenData } from './token.js';
import { ProviderTransport } from './transport.js';
import { Verifier } from './verifier.js';

/** A login that has begun. Send the browser to `url`, and keep the rest for `finishLogin`. */
export interface PendingLogin {
  url: string;
  redirectUri: string;
  state: string;
  nonce?: string | undefined;
  codeVerifier?: string | undefined;
  scopes: readonly string[];
}

export interface AssertionOptions extends GrantOptions {
  privateKey: KeyInput;
  /** Default RS256. */
  algorithm?: string;
  keyId?: string | undefined;
  /** Defaults: `iss` is the client id, `aud` the token URL, and it lasts five minutes. */
  claims: Record<string, unknown>;
}

type LoginOptions = GrantOptions & { redirectUri: string };
type JwtBearerOptions = AssertionOptions | (GrantOptions & { assertion: string });

// With its `scopes` misspelt, a grant would get all that the client may have.
const GRANT_KEYS = { scopes: true, params: true } as const;
const checkGrantOptions = optionsCheck<GrantOptions>('A grant', GRANT_KEYS, { protects: true });
const checkLoginOptions = optionsCheck<LoginOptions>(
  'startLogin',
  { ...GRANT_KEYS, redirectUri: true },
  { protects: true },
);
// Callers spread a whole key pair into these, so only a slip for `scopes` is refused.
const checkJwtBearerOptions = optionsCheck<JwtBearerOptions>('jwtBearer', {
  ...GRANT_KEYS,
  assertion: true,
  privateKey: true,
  algorithm: true,
  keyId: true,
  claims: true,
});

const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';

/** An OAuth2 or OpenID Connect server, as one of its clients sees it. */
export class Provider implements TokenVerifier {
  readonly #settings: Settings;
  readonly #client: OAuthClient;
  readonly #verifier: Verifier;
  readonly #permissions: Permissions;
  readonly #held = new HeldTokens();

  /** @internal */
  constructor(
    ctx: AnyContext,
    settings: Settings,
    transport = new ProviderTransport(ctx, settings),
  ) {
    this.#settings = settings;
    this.#client = new OAuthClient(settings, transport);
    this.#verifier = new Verifier(ctx, settings, transport, this.#client);
    this.#permissions = new Permissions(settings, transport);
  }

  get issuer(): string | undefined {
    return this.#settings.issuer;
  }

  get clientId(): string | undefined {
    return this.#settings.clientId;
  }

  /** @internal */
  get settings(): Settings {
    return this.#settings;
  }

  /** @internal */
  get client(): OAuthClient {
    return this.#client;
  }

  /** @internal */
  get verifier(): Verifier {
    return this.#verifier;
  }

  /** The user of an access token. Rejects with status 401 or 503. It can be passed around unbound. */
  readonly verify = (token: string): Promise<User> => this.#verifier.verify(token);

  /** @internal */
  known(token: string): User | undefined {
    return this.#verifier.known(token);
  }

  /** A rule of Keycloak's authorization services: read from the user's RPT, or else asked for. */
  permission(resource: string, scope?: string): Rule {
    return this.#permissions.rule(resource, scope);
  }

  /** Trades an access token for an RPT that holds those of `permissions`, such as `USER#CREATE`, that are granted. */
  requestPermissions(accessToken: string, permissions: readonly string[]): Promise<string> {
    return this.#permissions.request(accessToken, permissions);
  }

  /** Begins the authorization code grant, with state, nonce and PKCE. */
  async startLogin(options: GrantOptions & { redirectUri: string }): Promise<PendingLogin> {
    checkLoginOptions(options);
    checkGrant(this.#settings, 'a browser login');
    needed(this.#settings, 'authorizationUrl', 'a browser login');
    const { redirectUri, params, scopes = this.loginScopes() } = options;
    return this.#client.use(async (library, config) => {
      const state = library.randomState();
      const nonce =
        scopes.includes('openid') && this.#verifier.hasKeys ? library.randomNonce() : undefined;
      const codeVerifier = this.#settings.quirks.refusesPkce
        ? undefined
        : library.randomPKCECodeVerifier();
      const { href } = library.buildAuthorizationUrl(config, {
        ...this.#parameters({ scopes, params }),
        redirect_uri: redirectUri,
        state,
        ...(nonce && { nonce }),
        ...(codeVerifier && {
          code_challenge: await library.calculatePKCECodeChallenge(codeVerifier),
          code_challenge_method: 'S256',
        }),
      });
      return { url: href, redirectUri, state, nonce, codeVerifier, scopes };
    });
  }

  /** Trades the code for a token. Of `callbackUrl`, only the query is read, so `req.url` will do. */
  async finishLogin(
    pending: Omit<PendingLogin, 'url'>,
    callbackUrl: string | URL,
    { params }: Pick<GrantOptions, 'params'> = {},
  ): Promise<Token> {
    const { issuer, quirks, clientSecret = '' } = this.#settings;
    const url = new URL(pending.redirectUri);
    url.search = new URL(callbackUrl, url).search;
    const query = url.searchParams;
    if (quirks.signedCallback && !hasShopifySignature(query, clientSecret))
      throw badCallback('signature');
    if (query.get('state') !== pending.state) throw badCallback('state');
    if (!issuer || issuer.includes('{tenantid}')) query.delete('iss');
    if (query.has('iss') && query.get('iss') !== issuer) throw badCallback('issuer');
    if (!query.has('code') && !query.has('error')) throw badCallback('code');
    const checks = { expectedState: pending.state, pkceCodeVerifier: pending.codeVerifier };
    const token = await this.#grant('a browser login', pending.scopes, (library, config) =>
      library.authorizationCodeGrant(config, url, checks, params),
    );
    if (pending.nonce) {
      const { idClaims } = token;
      if (!idClaims || (idClaims.nonce ?? (quirks.omitsNonce && pending.nonce)) !== pending.nonce) {
        throw invalidToken('does not answer this login: its nonce differs');
      }
    }
    return token;
  }

  async password(username: string, password: string, options: GrantOptions = {}): Promise<Token> {
    checkGrantOptions(options);
    if (typeof username !== 'string' || typeof password !== 'string' || !username || !password) {
      throw new HttpError(400, 'Give a username and a password, as text.', {
        code: 'BAD_LOGIN_REQUEST',
      });
    }
    const { scopes = this.loginScopes(), params } = options;
    const fields = { ...this.#parameters({ scopes, params }), username, password };
    return this.#grant('the password grant', scopes, (library, config) =>
      library.genericGrantRequest(config, 'password', fields),
    );
  }

  /** The client's own token. It is kept and renewed before its end, so ask for it at each use. */
  clientCredentials(options: GrantOptions = {}): Promise<Token> {
    checkGrantOptions(options);
    const fields = this.#parameters(options);
    return this.#held.get(JSON.stringify(fields), () =>
      this.#grant('client credentials', options.scopes, (library, config) =>
        library.clientCredentialsGrant(config, fields),
      ),
    );
  }

  /** RFC 7523, with an assertion that is ready or that is signed here. */
  async jwtBearer(
    options: AssertionOptions | (GrantOptions & { assertion: string }),
  ): Promise<Token> {
    checkJwtBearerOptions(options);
    const assertion = 'assertion' in options ? options.assertion : await this.#sign(options);
    const fields = { ...this.#parameters(options), assertion };
    return this.#grant('the JWT bearer grant', options.scopes, (library, config) =>
      library.genericGrantRequest(config, JWT_BEARER, fields),
    );
  }

  refresh(refreshToken: string, options?: GrantOptions): Promise<Token> {
    return this.renew({ accessToken: '', refreshToken, scopes: [] }, options);
  }

  /** A token from what `token.export()` gave. It is trusted as it is. */
  restore(data: TokenData): Token {
    if (typeof data?.accessToken === 'string') return new Token(this, { ...data });
    throw invalidArgument('restore takes what token.export() gave.');
  }

  /** @internal What the provider does not send again stays as it was. */
  async renew(old: TokenData, options: GrantOptions = {}): Promise<Token> {
    checkGrantOptions(options);
    const renewed = await this.#grant(
      'a refresh',
      options.scopes ?? old.scopes,
      (library, config) =>
        library.refreshTokenGrant(config, old.refreshToken as string, this.#parameters(options)),
    );
    const { refreshToken = old.refreshToken, idToken = old.idToken, ...rest } = renewed.export();
    if (old.idToken && decodeJwt(idToken)?.sub !== decodeJwt(old.idToken)?.sub) {
      throw invalidToken('was renewed for another user');
    }
    return new Token(this, { ...rest, refreshToken, idToken });
  }

  /** @internal Drops all that is remembered of a token that has been revoked. */
  forget(token: string): void {
    this.#verifier.forget(token);
    this.#held.forget(token);
  }

  async #grant(
    purpose: string,
    asked: readonly string[] | undefined,
    request: GrantRequest,
  ): Promise<Token> {
    checkGrant(this.#settings, purpose);
    const sentAt = Date.now();
    const reply = await this.#client.use(request);
    const {
      access_token,
      refresh_token,
      expires_in,
      scope,
      token_type,
      [UNCHECKED_ID_TOKEN]: id,
      ...extra
    } = reply;
    const idToken = typeof id === 'string' && this.#verifier.hasKeys ? id : undefined;
    if (idToken) {
      const { sub, exp } = await this.#verifier.verifyAddressed(idToken);
      if (typeof sub !== 'string' || exp === undefined) throw invalidToken('is no ID token');
    }
    const ends = [sentAt + Number(expires_in) * 1000, Number(decodeJwt(access_token)?.exp) * 1000];
    const { scopeSeparator = ' ', grantedScopeSeparator: separator = scopeSeparator } =
      this.#settings.quirks;
    return new Token(this, {
      accessToken: access_token,
      refreshToken: refresh_token,
      idToken,
      expiresAt: ends.find(Number.isFinite),
      scopes: scope === undefined ? (asked ?? []) : wordsOf(scope.replaceAll(separator, ' ')),
      extra,
    });
  }

  /** @internal */
  loginScopes(): readonly string[] {
    return this.#settings.scopes ?? (this.#verifier.hasKeys ? ['openid', 'profile', 'email'] : []);
  }

  #parameters({ scopes = [], params }: GrantOptions): Record<string, string> {
    if (!Array.isArray(scopes)) throw invalidArgument('scopes must be a list.');
    const scope = scopes.join(this.#settings.quirks.scopeSeparator ?? ' ');
    return { ...params, ...(scope && { scope }) };
  }

  async #sign(options: AssertionOptions): Promise<string> {
    const { privateKey, algorithm = 'RS256', keyId, claims } = options;
    const { SignJWT } = await import('jose/jwt/sign');
    const { clientId: iss, tokenUrl: aud } = this.#settings;
    const iat = Math.floor(Date.now() / 1000);
    return new SignJWT({ iss, aud, iat, exp: iat + 300, jti: randomUUID(), ...claims })
      .setProtectedHeader({ alg: algorithm, typ: 'JWT', kid: keyId })
      .sign(readKey('privateKey', privateKey, 'private'));
  }
}

function badCallback(what: string): HttpError {
  return new HttpError(400, `The login's callback has a wrong or missing ${what}. Log in again.`, {
    code: 'BAD_CALLBACK',
  });
}
