import { createUser, type User } from '../../../base/identity/index.js';
import type { Claims } from '../claims.js';
import { badReply, unsupported } from '../errors.js';
import { decodeJwt } from '../verify/jwt.js';
import type { OAuthClient, TokenType } from './client.js';
import { needed, type Settings } from './settings.js';
import type { Verifier } from './verifier.js';

/** A token as plain data, to store. `provider.restore` turns it back. */
export interface TokenData {
  accessToken: string;
  refreshToken?: string | undefined;
  idToken?: string | undefined;
  /** Milliseconds since 1970. Absent when the provider names no end. */
  expiresAt?: number | undefined;
  scopes: readonly string[];
  /** The reply's other fields, such as Salesforce's `instance_url`. */
  extra?: Record<string, unknown>;
}

export interface GrantOptions {
  scopes?: readonly string[] | undefined;
  /** More parameters for the provider, such as `resource` or `prompt`. */
  params?: Record<string, string> | undefined;
}

/** What a token needs of its provider. */
interface TokenSource {
  readonly settings: Settings;
  readonly client: OAuthClient;
  readonly verifier: Verifier;
  renew(old: TokenData, options?: GrantOptions): Promise<Token>;
  forget(token: string): void;
}

/** What a grant gives. Logging one shows none of its secrets. */
export class Token {
  readonly #provider: TokenSource;
  readonly #data: TokenData;

  /** @internal */
  constructor(provider: TokenSource, data: TokenData) {
    this.#provider = provider;
    this.#data = data;
  }

  get accessToken(): string {
    return this.#data.accessToken;
  }

  get refreshToken(): string | undefined {
    return this.#data.refreshToken;
  }

  get idToken(): string | undefined {
    return this.#data.idToken;
  }

  get expiresAt(): number | undefined {
    return this.#data.expiresAt;
  }

  get scopes(): readonly string[] {
    return this.#data.scopes;
  }

  /** The decoded access token, if it is a JWT. */
  get accessClaims(): Claims | undefined {
    return decodeJwt(this.accessToken);
  }

  /** The decoded ID token, which was verified when it came. */
  get idClaims(): Claims | undefined {
    return decodeJwt(this.idToken);
  }

  /** Those of both tokens. The ID token's win. */
  get claims(): Claims {
    return { ...this.accessClaims, ...this.idClaims };
  }

  /** Whether it has expired, or will within `margin` milliseconds. Asks nobody. */
  expired(margin = 0): boolean {
    return this.expiresAt !== undefined && Date.now() + margin >= this.expiresAt;
  }

  /** Resolves to a new token; this one does not change. */
  async refresh(options?: GrantOptions): Promise<Token> {
    this.#raw('refresh_token');
    return this.#provider.renew(this.#data, options);
  }

  async revoke(type: TokenType = 'access_token'): Promise<void> {
    const token = this.#raw(type);
    await this.#provider.client.revoke(token, type);
    this.#provider.forget(token);
  }

  async introspect(type: TokenType = 'access_token'): Promise<Claims & { active: boolean }> {
    return this.#provider.client.introspect(this.#raw(type), type);
  }

  async userInfo(): Promise<Claims> {
    const info = await this.#provider.client.userInfo(this.accessToken);
    const subject = this.idClaims?.sub;
    if (subject === undefined || info.sub === subject) return info;
    throw badReply('The user info is of another user than the ID token.');
  }

  /** Its owner, for `onBehalfOf` or the bus. Fetches the user info only if no token names one. */
  async user(): Promise<User> {
    const { settings, verifier } = this.#provider;
    const { userIdField } = settings.quirks;
    let claims = this.idClaims ?? this.accessClaims ?? {};
    if (claims.sub === undefined && settings.userInfoUrl) claims = await this.userInfo();
    const id = userIdField ? claims[userIdField] : (claims.sub ?? claims.id);
    if (typeof id !== 'string' && typeof id !== 'number') {
      throw badReply('The provider does not say whose token this is.');
    }
    const rights = { ...claims, ...this.accessClaims, scope: this.scopes };
    const identity = verifier.identityOf(String(id), claims, rights, this.accessToken);
    return createUser({ ...identity, expiresAt: this.expiresAt });
  }

  /** Ends the login with no browser: Keycloak's whole session, and elsewhere these tokens. */
  async logout(): Promise<void> {
    const { settings, client } = this.#provider;
    if (this.refreshToken && settings.logoutUrl?.endsWith('/protocol/openid-connect/logout')) {
      await client.post(settings.logoutUrl, { refresh_token: this.refreshToken });
      this.#provider.forget(this.accessToken);
      return;
    }
    if (this.refreshToken) await this.revoke('refresh_token');
    await this.revoke().catch((error) => {
      // A JWT often cannot be revoked; it runs out, and nothing can renew it now.
      if (!this.refreshToken || error.reason !== 'unsupported_token_type') throw error;
    });
  }

  /** Where to send a browser to end its session at the provider. */
  logoutUrl(options: { returnTo?: string } = {}): string {
    const { settings } = this.#provider;
    const url = new URL(needed(settings, 'logoutUrl', 'a browser logout'));
    url.searchParams.set('client_id', needed(settings, 'clientId', 'a browser logout'));
    if (this.idToken) url.searchParams.set('id_token_hint', this.idToken);
    if (options.returnTo) url.searchParams.set('post_logout_redirect_uri', options.returnTo);
    return url.href;
  }

  /** Holds the secrets: store it, and do not log it. */
  export(): TokenData {
    return structuredClone(this.#data);
  }

  #raw(type: TokenType): string {
    const token = { access_token: this.accessToken, refresh_token: this.refreshToken }[type];
    if (token) return token;
    throw unsupported(`The provider gave no ${type} with this token.`);
  }
}
