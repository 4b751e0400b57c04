import { BlockList, isIP } from 'node:net';
import {
  checkChoice,
  checkDuration,
  checkFlags,
  checkFunctions,
  checkInteger,
  invalidArgument,
  VerticleError,
} from '../../../base/errors/index.js';
import { unsupported } from '../errors.js';
import { PUBLIC_KEY_ALGORITHMS } from '../verify/jwt.js';
import { checkQuirks, type Endpoints, type ProviderOptions } from './options.js';

/** What only Keycloak's own settings can say. */
export interface AdapterOptions {
  sslRequired?: 'all' | 'external' | 'none';
  bearerOnly?: boolean;
}

export type Settings = ProviderOptions & AdapterOptions & ReturnType<typeof defaultedOf>;

/** Each endpoint, by its name in a discovery document. */
export const METADATA_NAMES = {
  authorizationUrl: 'authorization_endpoint',
  tokenUrl: 'token_endpoint',
  userInfoUrl: 'userinfo_endpoint',
  jwksUrl: 'jwks_uri',
  introspectionUrl: 'introspection_endpoint',
  tokenInfoUrl: 'tokeninfo_endpoint',
  revocationUrl: 'revocation_endpoint',
  logoutUrl: 'end_session_endpoint',
} as const satisfies Record<keyof Endpoints, string>;

export const ENDPOINTS = Object.keys(METADATA_NAMES) as (keyof Endpoints)[];

export function settingsOf(options: ProviderOptions & AdapterOptions): Settings {
  for (const name of ['issuer', 'clientId', 'clientSecret'] as const) {
    const value: unknown = options[name];
    if (value !== undefined && (typeof value !== 'string' || value === '')) {
      throw invalidArgument(`${name} must be a text that is not empty.`);
    }
  }
  for (const name of ['acceptedClients', 'algorithms', 'scopes'] as const) {
    if (!Array.isArray(options[name] ?? [])) throw invalidArgument(`${name} must be a list.`);
  }
  for (const [name, value] of Object.entries(options)) {
    if (name.startsWith('dangerously') && typeof (value ?? false) !== 'boolean') {
      throw invalidArgument(`${name} must be true or false.`);
    }
  }
  checkQuirks(options.quirks);
  checkFlags(options.quirks ?? {}, 'refusesPkce', 'omitsNonce');
  if (options.authorities) checkFunctions(options, 'authorities');
  checkChoice('clientAuth', options.clientAuth, ['basic', 'post']);
  checkChoice('introspect', options.introspect, ['opaque', 'always', 'never']);
  checkChoice('ssl-required', options.sslRequired, ['all', 'external', 'none']);
  for (const name of options.algorithms ?? [])
    checkChoice('An algorithm', name, PUBLIC_KEY_ALGORITHMS);
  if ((options.jwksUrl || options.publicKey || options.internalUrl) && !options.issuer) {
    throw invalidArgument('Give the issuer too: jwksUrl, publicKey and internalUrl need it.');
  }
  if (options.internalUrl) checkUrl('internalUrl', options.internalUrl, options);
  for (const name of ENDPOINTS) {
    const url = options[name];
    if (url === undefined) continue;
    const forBrowsers = name === 'authorizationUrl' || name === 'logoutUrl';
    checkUrl(name, forBrowsers ? url : reachable(url, options), options);
  }
  return { ...options, ...defaultedOf(options) };
}

/** The options that always have a value. */
function defaultedOf(options: ProviderOptions) {
  const { maxOutage = 300_000 } = options;
  const refreshPeriod = options.keyRefreshPeriod ?? 300_000;
  return {
    algorithms: options.algorithms ?? PUBLIC_KEY_ALGORITHMS,
    clockSkew: checkDuration('clockSkew', options.clockSkew ?? 5000),
    maxCachedTokens: checkInteger('maxCachedTokens', options.maxCachedTokens ?? 10_000, 0),
    answerTtl: checkDuration('answerTtl', options.answerTtl ?? 10_000),
    maxOutage: maxOutage === Infinity ? maxOutage : checkDuration('maxOutage', maxOutage),
    keyCooldown: checkDuration('keyCooldown', options.keyCooldown ?? 5000),
    keyRefreshPeriod: checkInteger('keyRefreshPeriod', refreshPeriod, 1, 2 ** 30 - 1),
    timeout: checkInteger('timeout', options.timeout ?? 5000, 1),
    quirks: options.quirks ?? {},
  };
}

/** A value that the provider must have been given for `purpose`. */
export function needed(
  settings: Settings,
  name: keyof Endpoints | 'clientId' | 'clientSecret',
  purpose: string,
): string {
  const value = settings[name];
  if (value !== undefined) return value;
  throw unsupported(`For ${purpose}, the provider needs a ${name}.`);
}

export function checkGrant(settings: Settings, purpose: string): void {
  needed(settings, 'tokenUrl', purpose);
  if (settings.bearerOnly) throw unsupported(`A bearer-only client cannot do ${purpose}.`);
}

/** The URL by which this process reaches one of the provider's public URLs. */
export function reachable(url: string, { issuer, internalUrl }: ProviderOptions): string {
  if (!internalUrl || !issuer) return url;
  const base = withoutSlash(issuer);
  if (url.startsWith(`${base}/`)) return withoutSlash(internalUrl) + url.slice(base.length);
  const origin = URL.canParse(issuer) ? new URL(issuer).origin : base;
  return url.startsWith(`${origin}/`)
    ? new URL(internalUrl).origin + url.slice(origin.length)
    : url;
}

export function withoutSlash(url: string): string {
  return url.replace(/\/+$/, '');
}

export function checkUrl(
  name: string,
  text: string,
  options: ProviderOptions & AdapterOptions,
): void {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw invalidArgument(`${name} must be an http or https URL with no password in it.`);
  }
  const { sslRequired, dangerouslyAllowHttp } = options;
  if (url.protocol === 'https:' || dangerouslyAllowHttp || sslRequired === 'none') return;
  const host = url.hostname.replace(/^\[|\]$/g, '');
  if (sslRequired !== 'all' && isLoopback(url.hostname)) return;
  if (sslRequired === 'external' && isPrivate(host)) return;
  const remedy = sslRequired ? `ssl-required is "${sslRequired}"` : 'or set dangerouslyAllowHttp';
  throw new VerticleError('HTTPS_REQUIRED', `${name} (${url.origin}) must use HTTPS: ${remedy}.`);
}

export function isLoopback(host: string): boolean {
  return host === 'localhost' || host === '[::1]' || (isIP(host) === 4 && host.startsWith('127.'));
}

/** Private addresses, and names that no public DNS serves, such as `keycloak` in a container network. */
function isPrivate(host: string): boolean {
  if (!isIP(host)) return /^[^.]+$|\.(local|localhost|internal|svc)$/.test(host);
  const ranges = new BlockList();
  ranges.addSubnet('10.0.0.0', 8);
  ranges.addSubnet('172.16.0.0', 12);
  ranges.addSubnet('192.168.0.0', 16);
  ranges.addSubnet('fc00::', 7, 'ipv6');
  return ranges.check(host, isIP(host) === 6 ? 'ipv6' : 'ipv4');
}
