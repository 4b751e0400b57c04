import { type OptionKeys, type OptionsCheck, optionsCheck } from '../../../base/errors/index.js';
import type { TlsOptions } from '../../../io/tls/index.js';
import type { Claims } from '../claims.js';
import type { AudienceOptions } from '../verify/access.js';
import type { KeyInput } from '../verify/keys.js';

export interface Endpoints {
  authorizationUrl?: string | undefined;
  tokenUrl?: string | undefined;
  userInfoUrl?: string | undefined;
  /** The JSON web key set. */
  jwksUrl?: string | undefined;
  /** RFC 7662. */
  introspectionUrl?: string | undefined;
  /** Google's form of introspection. */
  tokenInfoUrl?: string | undefined;
  revocationUrl?: string | undefined;
  logoutUrl?: string | undefined;
}

/** Where a provider strays from the standards. */
export interface Quirks {
  /** Default: a space. */
  scopeSeparator?: string;
  /** Between the scopes of its replies. Default: `scopeSeparator`. */
  grantedScopeSeparator?: string;
  /** It fails a login that uses PKCE. */
  refusesPkce?: boolean;
  /** For client credentials it wants Basic, whatever `clientAuth` says. */
  basicForClientCredentials?: boolean;
  /** Default GET. */
  userInfoMethod?: 'GET' | 'POST';
  /** How the user-info request carries the token. Default `{ header: 'authorization', prefix: 'Bearer ' }`. */
  userInfoToken?: { header: string; prefix?: string } | { query: string };
  /** The keys that lead to the profile inside the user-info reply. */
  userInfoPath?: readonly string[];
  /** The field of the profile that names the user. Default `sub`, else `id`. */
  userIdField?: string;
  /** The callback carries Shopify's `hmac` parameter, which is checked. */
  signedCallback?: boolean;
  /** Its ID tokens do not repeat the nonce. */
  omitsNonce?: boolean;
  /** Another spelling of the issuer in its tokens. */
  issuerAlias?: string;
}

export const checkQuirks: OptionsCheck = optionsCheck<Quirks>(
  'quirks',
  {
    scopeSeparator: true,
    grantedScopeSeparator: true,
    refusesPkce: true,
    basicForClientCredentials: true,
    userInfoMethod: true,
    userInfoToken: true,
    userInfoPath: true,
    userIdField: true,
    signedCallback: true,
    omitsNonce: true,
    issuerAlias: true,
  },
  { protects: true },
);

export interface ProviderOptions extends Endpoints, AudienceOptions {
  /** As it stands in tokens: the name by which browsers reach the provider. */
  issuer?: string | undefined;
  /** The issuer's URL as this process reaches it, where that differs. */
  internalUrl?: string | undefined;
  clientSecret?: string | undefined;
  /** Where the secret goes. Default `basic`. */
  clientAuth?: 'basic' | 'post' | undefined;
  /** For a login that names none. Default `openid profile email` with an issuer, else none. */
  scopes?: readonly string[] | undefined;

  /** Checks JWTs in place of the key set. It cannot follow a rotation. */
  publicKey?: KeyInput | undefined;
  /** Default: the RS, PS, ES and EdDSA families. */
  algorithms?: readonly string[] | undefined;
  /** How far the clocks may differ. Default 5000. */
  clockSkew?: number | undefined;
  /** Which tokens the provider is asked about. Default `opaque`: those that cannot be checked here. */
  introspect?: 'opaque' | 'always' | 'never' | undefined;
  /** Takes an introspected token with neither type nor audience, which may be a refresh token. Default false. */
  dangerouslyAcceptUntypedTokens?: boolean | undefined;
  /** More authorities, from claims of the provider's own. */
  authorities?: ((claims: Claims) => readonly string[]) | undefined;

  /** Tokens that each instance remembers as checked. Default 10000. */
  maxCachedTokens?: number | undefined;
  /** How long an introspection or a permission decision is reused. Default 10000. */
  answerTtl?: number | undefined;
  /** How long a login on an open connection stands while the provider cannot be asked. Default 300000. */
  maxOutage?: number | undefined;
  /** The least time between two fetches that unknown keys cause. Default 5000. */
  keyCooldown?: number | undefined;
  /** How often the key set is fetched anyway, which drops removed keys. Default 300000. */
  keyRefreshPeriod?: number | undefined;

  /** For each request to the provider. Default 5000. */
  timeout?: number | undefined;
  /** Such as the `ca` of an internal certificate. */
  tls?: TlsOptions | undefined;
  /** Allows plain HTTP beyond loopback, where anyone on the path reads the tokens. Default false. */
  dangerouslyAllowHttp?: boolean | undefined;
  quirks?: Quirks | undefined;
}

export const PROVIDER_KEYS: OptionKeys<ProviderOptions> = {
  authorizationUrl: true,
  tokenUrl: true,
  userInfoUrl: true,
  jwksUrl: true,
  introspectionUrl: true,
  tokenInfoUrl: true,
  revocationUrl: true,
  logoutUrl: true,
  clientId: true,
  audience: true,
  acceptedClients: true,
  dangerouslySkipAudienceCheck: true,
  issuer: true,
  internalUrl: true,
  clientSecret: true,
  clientAuth: true,
  scopes: true,
  publicKey: true,
  algorithms: true,
  clockSkew: true,
  introspect: true,
  dangerouslyAcceptUntypedTokens: true,
  authorities: true,
  maxCachedTokens: true,
  answerTtl: true,
  maxOutage: true,
  keyCooldown: true,
  keyRefreshPeriod: true,
  timeout: true,
  tls: true,
  dangerouslyAllowHttp: true,
  quirks: true,
};
