import { hash } from 'node:crypto';
import { invalidArgument } from '../../../base/errors/index.js';
import { identityOf, type User } from '../../../base/identity/index.js';
import { invalidToken, OAuthError } from '../errors.js';
import type { Rule } from '../rules.js';
import { TokenCache } from '../token-cache.js';
import { needed, type Settings } from './settings.js';
import type { Fields, ProviderTransport } from './transport.js';

const UMA_TICKET = 'urn:ietf:params:oauth:grant-type:uma-ticket';

/** Keycloak's authorization services, for the resources of our own client. */
export class Permissions {
  readonly #decisions: TokenCache<boolean>;

  constructor(
    private readonly settings: Settings,
    private readonly transport: ProviderTransport,
  ) {
    this.#decisions = new TokenCache(settings.maxCachedTokens);
  }

  rule(resource: string, scope: string | undefined): Rule {
    // Keycloak reads # and , as separators, which would turn one question into another.
    if (!/^[^#]+$/.test(resource ?? '') || !/^[^#,]+$/.test(scope ?? 'any')) {
      throw invalidArgument(
        'A permission is a resource with no "#", and one scope with no "#" or ",".',
      );
    }
    const permission = scope === undefined ? resource : `${resource}#${scope}`;
    for (const name of ['tokenUrl', 'clientId'] as const)
      needed(this.settings, name, 'permissions');
    const name = `permission:${permission}`;
    const check = (user: User) => user.has(name) || this.#decide(user, permission);
    return Object.defineProperty(check, 'name', { value: name });
  }

  async request(token: string, permissions: readonly string[]): Promise<string> {
    const { access_token } = await this.#post(token, permissions);
    if (typeof access_token === 'string') return access_token;
    throw this.transport.unavailable('it gave no RPT');
  }

  async #decide(user: User, permission: string): Promise<boolean> {
    const { token, expiresAt = Infinity } = identityOf(user);
    if (token === undefined) return false;
    return this.#decisions.load(hash('sha256', `${token} ${permission}`, 'base64'), async () => {
      const value = await this.#ask(token, permission);
      const { answerTtl, clockSkew } = this.settings;
      return { value, until: Math.min(expiresAt - clockSkew, Date.now() + answerTtl) };
    });
  }

  async #ask(token: string, permission: string): Promise<boolean> {
    try {
      const { result } = await this.#post(token, [permission], { response_mode: 'decision' });
      return result === true;
    } catch (error) {
      if (!(error instanceof OAuthError)) throw error;
      if (error.status === 401) throw invalidToken('is no longer accepted by the provider');
      if (/^(access_denied|invalid_resource|invalid_scope)$/.test(error.reason)) return false;
      throw this.transport.unavailable(`it gave no decision. ${error.message}`);
    }
  }

  #post(token: string, permissions: readonly string[], more = {}): Promise<Fields> {
    const audience = needed(this.settings, 'clientId', 'permissions');
    const form = new URLSearchParams({ grant_type: UMA_TICKET, audience, ...more });
    for (const permission of permissions) form.append('permission', permission);
    const headers = { authorization: `Bearer ${token}` };
    const url = needed(this.settings, 'tokenUrl', 'permissions');
    return this.transport.call(url, { form, headers });
  }
}
