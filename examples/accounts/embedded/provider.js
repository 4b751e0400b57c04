// A certified OpenID provider that stands in for Keycloak, with the users of realm.json.
// It keeps everything in memory and listens on loopback only: it is for trying things out.
import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import Provider, { errors } from 'oidc-provider';
import { errorPage, loggedOutPage, loginPage, logoutPage } from './pages.js';

const realm = JSON.parse(readFileSync(new URL('../realm.json', import.meta.url), 'utf8'));
const userNamed = (name) => realm.users.find(({ username }) => username === name);
const isPassword = (name, password) => userNamed(name)?.credentials[0].value === (password ?? '');

const API = 'urn:accounts';
const SCOPE = 'openid profile email';

/** Call `allow` with the application's URL once that is known. With `opaque`, access tokens are no JWTs. */
export async function startProvider(ctx, { tokenSeconds = 60, opaque = false } = {}) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const jwks = { keys: [privateKey.export({ format: 'jwk' })] };
  const clientSecret = randomUUID();
  let handle;
  const server = createServer((req, res) => handle(req, res));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  ctx.own({ name: 'embedded provider', close: () => server.close().closeAllConnections() });
  const issuer = `http://127.0.0.1:${server.address().port}`;

  const allow = (appUrl) => {
    const clients = clientsOf(appUrl, clientSecret);
    const provider = new Provider(issuer, { ...settingsOf(tokenSeconds, opaque), jwks, clients });
    provider.use(logIn(provider));
    suitKeycloakJs(provider);
    provider.registerGrantType('password', passwordGrant(provider, opaque), [
      'username',
      'password',
      'scope',
    ]);
    handle = provider.callback();
    return provider;
  };
  allow('http://127.0.0.1:8080');
  return { issuer, clientSecret, allow };
}

function clientsOf(appUrl, secret) {
  return [
    {
      client_id: 'accounts',
      client_secret: secret,
      grant_types: ['authorization_code', 'refresh_token', 'password', 'client_credentials'],
      redirect_uris: [`${appUrl}/private/callback`],
      post_logout_redirect_uris: [`${appUrl}/`],
      backchannel_logout_uri: `${appUrl}/private/backchannel-logout`,
      backchannel_logout_session_required: true,
    },
    {
      client_id: 'accounts-spa',
      token_endpoint_auth_method: 'none',
      grant_types: ['authorization_code', 'refresh_token'],
      redirect_uris: [`${appUrl}/`],
      post_logout_redirect_uris: [`${appUrl}/`],
    },
  ];
}

function claimsOf(name) {
  const { firstName, lastName, email } = userNamed(name);
  return { sub: name, preferred_username: name, name: `${firstName} ${lastName}`, email };
}

function settingsOf(tokenSeconds, opaque) {
  const html = (render) => (ctx, detail) => {
    ctx.type = 'html';
    ctx.body = render(detail);
  };
  const hour = 3600;
  return {
    cookies: { keys: [randomUUID()] },
    claims: { profile: ['name', 'preferred_username'], email: ['email'] },
    conformIdTokenClaims: false,
    ttl: {
      AccessToken: tokenSeconds,
      ClientCredentials: tokenSeconds,
      IdToken: hour,
      RefreshToken: hour,
      Grant: hour,
      Interaction: hour,
      Session: hour,
    },
    findAccount: (_ctx, id) => userNamed(id) && { accountId: id, claims: () => claimsOf(id) },
    issueRefreshToken: () => true,
    rotateRefreshToken: true,
    clientBasedCORS: (_ctx, origin, client) => client.redirectUris.includes(`${origin}/`),
    renderError: html(errorPage),
    extraTokenClaims: (_ctx, { accountId: name, client }) =>
      name && {
        preferred_username: name,
        realm_access: { roles: userNamed(name).realmRoles },
        'allowed-origins': client.redirectUris.map((uri) => new URL(uri).origin),
      },
    formats: {
      customizers: {
        jwt(_ctx, _token, { payload }) {
          payload.aud = ['accounts', 'ledger'];
        },
      },
    },
    // The clients are our own, so nobody is asked for consent.
    async loadExistingGrant({ oidc: { provider, client, session } }) {
      const id = session.grantIdFor(client.clientId);
      return (
        (id && (await provider.Grant.find(id))) || grantFor(provider, client, session.accountId)
      );
    },
    features: {
      devInteractions: { enabled: false },
      backchannelLogout: { enabled: true },
      clientCredentials: { enabled: true },
      revocation: { enabled: true },
      introspection: {
        enabled: true,
        allowedPolicy: (_ctx, client) => Boolean(client.clientSecret),
      },
      rpInitiatedLogout: {
        logoutSource: html(logoutPage),
        postLogoutSuccessSource: html(loggedOutPage),
      },
      resourceIndicators: {
        enabled: !opaque,
        defaultResource: () => API,
        useGrantedResource: () => true,
        getResourceServerInfo: () => ({ scope: SCOPE, accessTokenFormat: 'jwt' }),
      },
    },
  };
}

async function grantFor(provider, { clientId }, accountId) {
  const grant = new provider.Grant({ clientId, accountId });
  grant.addOIDCScope(SCOPE);
  grant.addResourceScope(API, SCOPE);
  grant.jti = await grant.save();
  return grant;
}

/** keycloak-js sends cookies with its requests, and takes only a refresh token that looks like a JWT. */
function suitKeycloakJs(provider) {
  const { RefreshToken } = provider;
  const find = RefreshToken.find.bind(RefreshToken);
  const disguise = 'e30.e30.';
  RefreshToken.find = (value, options) => find(value.replace(disguise, ''), options);
  provider.use(async (ctx, next) => {
    await next();
    if (ctx.path !== '/token' || !ctx.get('origin')) return;
    ctx.set('access-control-allow-credentials', 'true');
    if (ctx.body?.refresh_token) ctx.body.refresh_token = disguise + ctx.body.refresh_token;
  });
}

const logIn = (provider) => async (ctx, next) => {
  if (!ctx.path.startsWith('/interaction/')) return next();
  const form = new URLSearchParams(await text(ctx.req));
  const accountId = form.get('username');
  if (isPassword(accountId, form.get('password'))) {
    ctx.status = 303;
    ctx.redirect(await provider.interactionResult(ctx.req, ctx.res, { login: { accountId } }));
  } else ctx.body = loginPage(ctx.method === 'POST');
};

const passwordGrant = (provider, opaque) => async (ctx) => {
  const { client, params } = ctx.oidc;
  const { username: accountId, password, scope } = params;
  if (!isPassword(accountId, password)) throw new errors.InvalidGrant('wrong name or password');
  const { jti: grantId } = await grantFor(provider, client, accountId);
  const common = { accountId, client, grantId, scope, gty: 'password' };
  const access = new provider.AccessToken(common);
  if (!opaque)
    access.resourceServer = new provider.ResourceServer(API, { scope, accessTokenFormat: 'jwt' });
  const refresh = new provider.RefreshToken({ ...common, resource: opaque ? undefined : API });
  ctx.body = {
    access_token: await access.save(),
    refresh_token: await refresh.save(),
    token_type: 'Bearer',
    expires_in: access.expiration,
    scope,
  };
};
