import type * as Library from 'openid-client';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { isRecord } from '../../../base/values/index.js';
import { type Claims, textsOf } from '../claims.js';
import { badReply, OAuthError } from '../errors.js';
import { ENDPOINTS, METADATA_NAMES, needed, type Settings } from './settings.js';
import type { Fields, ProviderTransport } from './transport.js';

export type TokenType = 'access_token' | 'refresh_token';

type Work<T> = (library: typeof Library, config: Library.Configuration) => T;
export type GrantRequest = Work<Promise<Library.TokenEndpointResponse>>;

/** Under this name an ID token passes the library by, to be checked against our shared key set. */
export const UNCHECKED_ID_TOKEN = 'unchecked_id_token';

/** The protocol's requests: `openid-client`, over our transport, with the providers' quirks evened out. */
export class OAuthClient {
  #config: Library.Configuration | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly transport: ProviderTransport,
  ) {}

  /** Runs `work` with the library, whose own errors hold whole replies, and so stop here. */
  async use<T>(work: Work<T>): Promise<Awaited<T>> {
    const library = await import('openid-client');
    this.#config ??= this.#configure(library);
    try {
      return await work(library, this.#config);
    } catch (error) {
      const { cause } = Object(error);
      for (const ours of [error, cause]) if (ours instanceof VerticleError) throw ours;
      if (error instanceof library.AuthorizationResponseError) {
        const reason = error.error.replace(/\W/g, '').slice(0, 100);
        throw new OAuthError(reason === 'access_denied' ? 403 : 400, reason);
      }
      const why = messageOf(cause instanceof Error ? cause : error);
      throw badReply(`The identity provider's answer is not valid: ${why}`);
    }
  }

  async introspect(token: string, type: TokenType): Promise<Claims & { active: boolean }> {
    const { tokenInfoUrl, introspectionUrl } = this.settings;
    if (tokenInfoUrl && !introspectionUrl) return this.#tokenInfo(tokenInfoUrl, token);
    needed(this.settings, 'introspectionUrl', 'introspection');
    return this.use((library, config) =>
      library.tokenIntrospection(config, token, { token_type_hint: type }),
    );
  }

  async revoke(token: string, type: TokenType): Promise<void> {
    needed(this.settings, 'revocationUrl', 'revocation');
    try {
      await this.use((library, config) =>
        library.tokenRevocation(config, token, { token_type_hint: type }),
      );
    } catch (error) {
      // A token that is no longer valid is as revoked as it can be (RFC 7009, 2.2).
      if (!(error instanceof OAuthError && error.reason === 'invalid_token')) throw error;
    }
  }

  async userInfo(token: string): Promise<Claims> {
    const { userInfoMethod, userInfoPath = [], userInfoToken } = this.settings.quirks;
    const carrier = userInfoToken ?? { header: 'authorization', prefix: 'Bearer ' };
    const url = new URL(needed(this.settings, 'userInfoUrl', 'user info'));
    const headers: Record<string, string> = {};
    if ('query' in carrier) url.searchParams.set(carrier.query, token);
    else headers[carrier.header] = (carrier.prefix ?? '') + token;
    const reply = await this.transport.call(url.href, { method: userInfoMethod, headers });
    const profile = userInfoPath.reduce<unknown>((part, key) => Object(part)[key], reply);
    if (isRecord(profile)) return profile;
    throw this.transport.unavailable(`its user info has no ${userInfoPath.join('.')}`);
  }

  /** Posts a form as our client, for what the library has no call. */
  post(url: string, fields: Record<string, string>): Promise<Fields> {
    const form = new URLSearchParams(fields);
    const headers = new Headers();
    this.#authenticate(form, headers);
    return this.transport.call(url, { form, headers: Object.fromEntries(headers) });
  }

  /** Google answers 400 for a bad token, and gives its numbers as text. */
  async #tokenInfo(url: string, token: string): Promise<Claims & { active: boolean }> {
    try {
      const form = new URLSearchParams({ access_token: token });
      const info = await this.transport.call(url, { form });
      const exp = Number(info.exp ?? Date.now() / 1000 + Number(info.expires_in));
      const { aud = info.audience, azp = info.issued_to, sub = info.user_id } = info;
      return { ...info, ...({ aud, azp, sub } as Claims), exp, active: exp * 1000 > Date.now() };
    } catch (error) {
      if (error instanceof OAuthError) return { active: false };
      throw error;
    }
  }

  #authenticate(form: URLSearchParams, headers: Headers): void {
    const { clientId, clientSecret, clientAuth, quirks } = this.settings;
    if (clientId === undefined) return;
    const insists =
      quirks.basicForClientCredentials && form.get('grant_type') === 'client_credentials';
    if (clientSecret !== undefined && (clientAuth !== 'post' || insists)) {
      // The library would also escape - _ and ., which some providers do not undo.
      const pair = `${encodeURIComponent(clientId)}:${encodeURIComponent(clientSecret)}`;
      headers.set('authorization', `Basic ${btoa(pair)}`);
      return;
    }
    form.set('client_id', clientId);
    if (clientSecret !== undefined) form.set('client_secret', clientSecret);
  }

  #configure(library: typeof Library): Library.Configuration {
    const settings = this.settings;
    const endpoints = ENDPOINTS.map((name) => [METADATA_NAMES[name], settings[name]]);
    const config = new library.Configuration(
      { ...Object.fromEntries(endpoints), issuer: settings.issuer ?? 'unnamed' },
      settings.clientId ?? 'unnamed',
      undefined,
      (_server, _client, form, headers) => this.#authenticate(form, headers),
    );
    // Each URL has met our own rule on HTTPS, and the transport keeps the time.
    library.allowInsecureRequests(config);
    config.timeout = 0;
    config[library.customFetch] = async (url, { method, headers: { authorization }, body }) => {
      const form = body as URLSearchParams;
      const headers: Record<string, string> = authorization ? { authorization } : {};
      const reply = await this.transport.call(url, { method, headers, form });
      return Response.json(form.has('grant_type') ? conforming(reply) : given(reply));
    };
    return config;
  }
}

/** A token reply as the standard wants it: several providers omit the type, or list their scopes. */
function conforming({ id_token, scope, ...reply }: Fields): Fields {
  const seconds = Number(reply.expires_in);
  return {
    ...Object.fromEntries(Object.entries(reply).filter(([, value]) => value !== null)),
    token_type: reply.token_type || 'bearer',
    refresh_token: reply.refresh_token || undefined,
    scope: textsOf(scope).join(' ') || undefined,
    // Some say 0 or -1 for "never".
    expires_in: seconds > 0 ? seconds : undefined,
    [UNCHECKED_ID_TOKEN]: id_token || undefined,
  };
}

/** Servers in Java, C# and Go write a field that they do not have as `null` or as an empty text. */
function given(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => (value ?? '') !== ''));
}
