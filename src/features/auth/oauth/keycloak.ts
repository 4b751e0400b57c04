import type { AnyContext } from '../../../core/runtime/index.js';
import { createProvider, defined } from './create.js';
import type { ProviderOptions } from './options.js';
import type { Provider } from './provider.js';
import { badSettings, readSettings, type SettingsSource } from './settings-file.js';

const WHAT = 'keycloak.json';

/** A provider from Keycloak's adapter settings. `options` add to them, and win. It makes no request. */
export async function keycloak(
  ctx: AnyContext,
  source: SettingsSource = WHAT,
  options: ProviderOptions = {},
): Promise<Provider> {
  const file = await readSettings(WHAT, source);
  // The later names are those that keycloak-connect also takes.
  const text = (...names: string[]): string | undefined =>
    expand(names.map((name) => file[name]).find((value) => value !== undefined));
  const required = (...names: string[]): string => {
    const value = text(...names);
    if (value) return value;
    throw badSettings(WHAT, `has no "${names[0]}"`);
  };
  const flag = (...names: string[]): boolean => {
    const value = (text(...names) ?? 'false').trim().toLowerCase();
    if (value === 'true' || value === 'false') return value === 'true';
    throw badSettings(WHAT, `must have true or false as "${names[0]}"`);
  };
  const clientId = required('resource', 'client-id', 'clientId');
  const isPublic = flag('public-client', 'public');
  const secret = expand(Object(file.credentials).secret) ?? text('secret');
  const hasOthers = Object.keys(Object(file.credentials)).some((name) => name !== 'secret');
  if (hasOthers && !isPublic && !secret && !options.clientSecret) {
    throw badSettings(WHAT, 'has credentials other than a secret, which are not supported');
  }
  const cooldown = text('min-time-between-jwks-requests', 'minTimeBetweenJwksRequests');
  const settings = {
    preset: 'keycloak' as const,
    url: required('auth-server-url', 'server-url', 'serverUrl', 'authServerUrl'),
    realm: required('realm'),
    clientId,
    clientSecret: isPublic ? undefined : secret,
    publicKey: text('realm-public-key', 'realmPublicKey'),
    audience: flag('verify-token-audience', 'verifyTokenAudience') ? clientId : undefined,
    keyCooldown: cooldown === undefined ? undefined : Number(cooldown) * 1000,
    bearerOnly: flag('bearer-only', 'bearerOnly'),
    sslRequired: text('ssl-required')?.toLowerCase() ?? 'external',
  };
  return createProvider(ctx, { ...settings, ...defined(options) });
}

/** Fills in `${env.NAME}` and `${env.NAME:fallback}`. */
function expand(value: unknown): string | undefined {
  if (value === undefined || value === null) return undefined;
  const filled = String(value).replace(/\$\{env\.([^:}]+)(?::([^}]*))?\}/g, (_, name, fallback) => {
    // A file of variables that was saved on Windows leaves a CR on each.
    const found = process.env[name]?.replace(/[\r\n]+$/, '') || fallback;
    if (found !== undefined) return found;
    throw badSettings(WHAT, `uses the variable ${name}, which is not set`);
  });
  return filled || undefined;
}
