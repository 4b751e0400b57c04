import type { ProviderOptions } from './options.js';

const AZURE = 'https://login.microsoftonline.com/{tenant}';
const REALM = '{url}/realms/{realm}';
const OIDC = `${REALM}/protocol/openid-connect`;
const SHOP = 'https://{shop}.myshopify.com/admin';

const TABLE = {
  azure: {
    issuer: `${AZURE}/v2.0`,
    authorizationUrl: `${AZURE}/oauth2/v2.0/authorize`,
    tokenUrl: `${AZURE}/oauth2/v2.0/token`,
    logoutUrl: `${AZURE}/oauth2/v2.0/logout`,
    jwksUrl: `${AZURE}/discovery/v2.0/keys`,
    userInfoUrl: 'https://graph.microsoft.com/oidc/userinfo',
    clientAuth: 'post',
  },
  box: {
    authorizationUrl: 'https://account.box.com/api/oauth2/authorize',
    tokenUrl: 'https://api.box.com/oauth2/token',
    revocationUrl: 'https://api.box.com/oauth2/revoke',
    userInfoUrl: 'https://api.box.com/2.0/users/me',
    clientAuth: 'post',
  },
  dropbox: {
    authorizationUrl: 'https://www.dropbox.com/oauth2/authorize',
    tokenUrl: 'https://api.dropboxapi.com/oauth2/token',
    userInfoUrl: 'https://api.dropboxapi.com/2/users/get_current_account',
    scopes: ['account_info.read'],
    quirks: { userInfoMethod: 'POST', userIdField: 'account_id' },
  },
  facebook: {
    authorizationUrl: 'https://www.facebook.com/dialog/oauth',
    tokenUrl: 'https://graph.facebook.com/oauth/access_token',
    userInfoUrl: 'https://graph.facebook.com/me?fields=id,name,email',
    clientAuth: 'post',
    scopes: ['public_profile', 'email'],
    quirks: { scopeSeparator: ',' },
  },
  foursquare: {
    authorizationUrl: 'https://foursquare.com/oauth2/authenticate',
    tokenUrl: 'https://foursquare.com/oauth2/access_token',
    userInfoUrl: 'https://api.foursquare.com/v2/users/self?v=20230131',
    clientAuth: 'post',
    quirks: { userInfoToken: { query: 'oauth_token' }, userInfoPath: ['response', 'user'] },
  },
  github: {
    authorizationUrl: 'https://github.com/login/oauth/authorize',
    tokenUrl: 'https://github.com/login/oauth/access_token',
    userInfoUrl: 'https://api.github.com/user',
    clientAuth: 'post',
    scopes: ['read:user'],
    quirks: { grantedScopeSeparator: ',' },
  },
  google: {
    issuer: 'https://accounts.google.com',
    authorizationUrl: 'https://accounts.google.com/o/oauth2/v2/auth',
    tokenUrl: 'https://oauth2.googleapis.com/token',
    tokenInfoUrl: 'https://oauth2.googleapis.com/tokeninfo',
    revocationUrl: 'https://oauth2.googleapis.com/revoke',
    jwksUrl: 'https://www.googleapis.com/oauth2/v3/certs',
    userInfoUrl: 'https://openidconnect.googleapis.com/v1/userinfo',
    clientAuth: 'post',
    // Its access tokens are opaque, so a JWT that it has signed is an ID token.
    introspect: 'always',
    quirks: { issuerAlias: 'accounts.google.com' },
  },
  instagram: {
    authorizationUrl: 'https://www.instagram.com/oauth/authorize',
    tokenUrl: 'https://api.instagram.com/oauth/access_token',
    userInfoUrl: 'https://graph.instagram.com/me?fields=id,username',
    clientAuth: 'post',
    scopes: ['instagram_business_basic'],
    quirks: { scopeSeparator: ',', userInfoToken: { query: 'access_token' } },
  },
  keycloak: {
    issuer: REALM,
    authorizationUrl: `${OIDC}/auth`,
    tokenUrl: `${OIDC}/token`,
    introspectionUrl: `${OIDC}/token/introspect`,
    revocationUrl: `${OIDC}/revoke`,
    logoutUrl: `${OIDC}/logout`,
    jwksUrl: `${OIDC}/certs`,
    userInfoUrl: `${OIDC}/userinfo`,
  },
  linkedin: {
    issuer: 'https://www.linkedin.com/oauth',
    authorizationUrl: 'https://www.linkedin.com/oauth/v2/authorization',
    tokenUrl: 'https://www.linkedin.com/oauth/v2/accessToken',
    revocationUrl: 'https://www.linkedin.com/oauth/v2/revoke',
    jwksUrl: 'https://www.linkedin.com/oauth/openid/jwks',
    userInfoUrl: 'https://api.linkedin.com/v2/userinfo',
    clientAuth: 'post',
    quirks: {
      issuerAlias: 'https://www.linkedin.com',
      grantedScopeSeparator: ',',
      omitsNonce: true,
      refusesPkce: true,
    },
  },
  mailchimp: {
    authorizationUrl: 'https://login.mailchimp.com/oauth2/authorize',
    tokenUrl: 'https://login.mailchimp.com/oauth2/token',
    userInfoUrl: 'https://login.mailchimp.com/oauth2/metadata',
    clientAuth: 'post',
    quirks: {
      userInfoToken: { header: 'authorization', prefix: 'OAuth ' },
      userIdField: 'user_id',
    },
  },
  salesforce: {
    authorizationUrl: 'https://login.salesforce.com/services/oauth2/authorize',
    tokenUrl: 'https://login.salesforce.com/services/oauth2/token',
    revocationUrl: 'https://login.salesforce.com/services/oauth2/revoke',
    userInfoUrl: 'https://login.salesforce.com/services/oauth2/userinfo',
    clientAuth: 'post',
  },
  shopify: {
    authorizationUrl: `${SHOP}/oauth/authorize`,
    tokenUrl: `${SHOP}/oauth/access_token`,
    userInfoUrl: `${SHOP}/shop.json`,
    clientAuth: 'post',
    quirks: {
      scopeSeparator: ',',
      signedCallback: true,
      userInfoToken: { header: 'x-shopify-access-token' },
      userInfoPath: ['shop'],
    },
  },
  soundcloud: {
    authorizationUrl: 'https://secure.soundcloud.com/authorize',
    tokenUrl: 'https://secure.soundcloud.com/oauth/token',
    userInfoUrl: 'https://api.soundcloud.com/me',
    clientAuth: 'post',
    quirks: {
      userInfoToken: { header: 'authorization', prefix: 'OAuth ' },
      basicForClientCredentials: true,
    },
  },
  stripe: {
    authorizationUrl: 'https://connect.stripe.com/oauth/authorize',
    tokenUrl: 'https://connect.stripe.com/oauth/token',
    userInfoUrl: 'https://api.stripe.com/v1/account',
    clientAuth: 'post',
    scopes: ['read_write'],
  },
  twitter: {
    authorizationUrl: 'https://x.com/i/oauth2/authorize',
    tokenUrl: 'https://api.x.com/2/oauth2/token',
    revocationUrl: 'https://api.x.com/2/oauth2/revoke',
    userInfoUrl: 'https://api.x.com/2/users/me',
    scopes: ['users.read', 'tweet.read'],
    quirks: { userInfoPath: ['data'] },
  },
} satisfies Record<string, ProviderOptions>;

export type PresetName = keyof typeof TABLE;

/** Each provider's endpoints and quirks. A name in braces is filled from the option of that name. */
export const presets: Readonly<Record<PresetName, Readonly<ProviderOptions>>> = TABLE;
