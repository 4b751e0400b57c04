import { HttpError, invalidArgument, optionsCheck } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { textsOf } from '../claims.js';
import { detailOf } from '../errors.js';
import { PROVIDER_KEYS, type ProviderOptions } from './options.js';
import { type PresetName, presets } from './presets.js';
import { Provider } from './provider.js';
import {
  type AdapterOptions,
  checkUrl,
  ENDPOINTS,
  METADATA_NAMES,
  reachable,
  settingsOf,
  withoutSlash,
} from './settings.js';
import { ProviderTransport } from './transport.js';

export interface PresetOptions {
  /** Supplies the endpoints and quirks. Any that are also given win. */
  preset?: PresetName | undefined;
  /** Azure: the directory's id, or `common`, `organizations` or `consumers`. */
  tenant?: string;
  /** Shopify: the name before `.myshopify.com`. */
  shop?: string;
  /** Keycloak: the server's URL, with `/auth` if it has that. */
  url?: string;
  /** Keycloak. */
  realm?: string;
}

const checkProvider = optionsCheck<ProviderOptions & PresetOptions & AdapterOptions>(
  'A provider',
  {
    ...PROVIDER_KEYS,
    preset: true,
    tenant: true,
    shop: true,
    url: true,
    realm: true,
    sslRequired: true,
    bearerOnly: true,
  },
  { protects: true, takesTls: true },
);

const checkDiscover = optionsCheck<ProviderOptions>('discover', PROVIDER_KEYS, {
  protects: true,
  takesTls: true,
});

const MANY_TENANTS = /\/(common|organizations|consumers)\/v2\.0$/;

/** A provider from explicit endpoints or a preset. It makes no request until one is needed. */
export function createProvider(
  ctx: AnyContext,
  options: ProviderOptions & PresetOptions,
): Provider {
  checkProvider(options);
  const preset = options.preset === undefined ? {} : fill(options.preset, options);
  const quirks = { ...preset.quirks, ...options.quirks };
  return new Provider(ctx, settingsOf({ ...preset, ...defined(options), quirks }));
}

/**
 * A provider from its issuer's discovery document.
 *
 * @example
 * ```ts
 * import { discover } from 'verticle/auth';
 * const provider = await discover(ctx, { issuer: 'https://sso.example.com', audience: 'orders' });
 * ```
 */
export async function discover(
  ctx: AnyContext,
  options: ProviderOptions & { issuer: string },
): Promise<Provider> {
  checkDiscover(options);
  if (typeof options?.issuer !== 'string') throw invalidArgument('discover needs an issuer.');
  const url = `${withoutSlash(options.issuer)}/.well-known/openid-configuration`;
  const settings = settingsOf(options);
  checkUrl('issuer', reachable(url, options), options);
  const transport = new ProviderTransport(ctx, settings);
  const metadata = await transport.call(url).catch((error) => {
    throw new HttpError(503, `Could not discover ${options.issuer}: ${detailOf(error)}`, {
      code: 'PROVIDER_UNAVAILABLE',
    });
  });
  const [issuer = ''] = textsOf(metadata.issuer);
  const expected = [options.issuer, options.issuer.replace(MANY_TENANTS, '/{tenantid}/v2.0')];
  if (!expected.map(withoutSlash).includes(withoutSlash(issuer))) {
    throw new HttpError(
      502,
      `The provider calls itself "${issuer}", not "${options.issuer}". Give that as issuer, and the address that this process uses as internalUrl. Keycloak keeps one name only with --hostname.`,
      { code: 'ISSUER_MISMATCH' },
    );
  }
  const endpoints = ENDPOINTS.map((name) => [name, textsOf(metadata[METADATA_NAMES[name]])[0]]);
  const methods = textsOf(metadata.token_endpoint_auth_methods_supported);
  const postOnly =
    methods.includes('client_secret_post') && !methods.includes('client_secret_basic');
  const found = { ...Object.fromEntries(endpoints), clientAuth: postOnly ? 'post' : 'basic' };
  return new Provider(ctx, settingsOf({ ...found, ...defined(options), issuer }), transport);
}

export function defined<T extends object>(options: T): T {
  return Object.fromEntries(
    Object.entries(options).filter(([, value]) => value !== undefined),
  ) as T;
}

function fill(name: PresetName, options: PresetOptions): ProviderOptions {
  if (!Object.hasOwn(presets, name)) {
    throw invalidArgument(
      `There is no preset "${name}". Choose from ${Object.keys(presets).join(', ')}.`,
    );
  }
  const valueFor = (_: string, key: 'tenant' | 'shop' | 'url' | 'realm'): string => {
    const value = options[key];
    if (typeof value !== 'string' || !value)
      throw invalidArgument(`The ${name} preset needs a ${key}.`);
    if (key === 'url') return withoutSlash(value);
    // A shop's name often comes from a request, and it decides where the secret is sent.
    if (key === 'realm' || /^[a-z\d][a-z\d-]*$/i.test(value)) return encodeURIComponent(value);
    throw invalidArgument(
      `A ${key} holds only letters, digits and dashes. Give its id or short name.`,
    );
  };
  const filled = { ...presets[name] };
  for (const key of ['issuer', ...ENDPOINTS] as const) {
    filled[key] = filled[key]?.replace(/\{(\w+)\}/g, valueFor);
  }
  if (name === 'azure') filled.issuer = filled.issuer?.replace(MANY_TENANTS, '/{tenantid}/v2.0');
  return filled;
}
