// One real Keycloak serves all of these tests.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { authorize, createProvider, discover, keycloak } from 'verticle/auth';
import { createTestKit } from 'verticle/testing';
import { accountsBehaviour } from '../../../examples/accounts/behaviour.js';
import { freePort, verticle } from '../../support/processes.js';
import { Browser } from './support/browser.js';
import { needsKeycloak, startKeycloak } from './support/keycloak.js';
import { testRealm } from './support/realm.js';
import { newKey } from './support/stand-in.js';

const example = (name) =>
  fileURLToPath(new URL(`../../../examples/accounts/${name}`, import.meta.url));
const timeout = 60_000;

describe('on Keycloak', needsKeycloak(), () => {
  const partnerKey = newKey('RS256');
  let server;
  let kit;
  let api;
  let appPort;
  let issuer;

  /** A provider from the keycloak.json that Keycloak itself gives for a client. */
  async function adapterOf(clientId, options, changes) {
    const [{ id }] = await server.admin('GET', `/tests/clients?clientId=${clientId}`);
    const file = await server.admin(
      'GET',
      `/tests/clients/${id}/installation/providers/keycloak-oidc-keycloak-json`,
    );
    return keycloak(kit.ctx, { ...file, ...changes }, { timeout, ...options });
  }
  const tokenOf = (name, provider = api) => provider.password(name, name);
  const userOf = async (name) => api.verify((await tokenOf(name)).accessToken);

  before(async () => {
    appPort = await freePort();
    const accounts = readFileSync(example('realm.json'), 'utf8');
    server = await startKeycloak({ accounts }, { ACCOUNTS_URL: `http://127.0.0.1:${appPort}` });
    await server.admin('POST', '', testRealm('tests', partnerKey));
    issuer = `${server.url}/realms/tests`;
    kit = await createTestKit();
    api = await adapterOf('api');
  });
  after(() => Promise.all([kit?.close(), server?.stop()]));

  test('the password grant, refresh and user info', async () => {
    const token = await api.password('manager', 'manager', { scopes: ['openid', 'phone'] });
    assert.equal(token.claims.preferred_username, 'manager');
    assert.ok(token.scopes.includes('phone') && !token.expired());
    assert.equal((await token.userInfo()).email, 'manager@example.com');
    const renewed = await token.refresh();
    assert.notEqual(renewed.accessToken, token.accessToken);
    assert.equal((await api.verify(renewed.accessToken)).id, token.idClaims.sub);
    await assert.rejects(api.password('manager', 'wrong'), {
      status: 401,
      reason: 'invalid_grant',
    });
    for (const other of [token.idToken, token.refreshToken])
      await assert.rejects(api.verify(other), { status: 401 });
  });

  test('the code grant, client credentials and the JWT bearer grant', async () => {
    const redirectUri = 'http://127.0.0.1/back';
    const pending = await api.startLogin({ redirectUri });
    const callback = await new Browser().logIn(pending.url, 'clerk', redirectUri);
    assert.equal((await api.finishLogin(pending, callback)).claims.preferred_username, 'clerk');
    const own = await api.verify((await api.clientCredentials()).accessToken);
    assert.equal(own.claims.preferred_username, 'service-account-api');
    const assertion = {
      ...partnerKey,
      keyId: partnerKey.kid,
      claims: { iss: 'https://partner.invalid', sub: 'm-1' },
    };
    assert.equal((await api.jwtBearer(assertion)).claims.preferred_username, 'manager');
  });

  test('roles, scopes and groups', async () => {
    const rights = ['realm:add-user', 'finance:year-report', 'print', 'group:staff', 'scope:email'];
    const [manager, guest] = [await userOf('manager'), await userOf('guest')];
    assert.deepEqual(
      rights.filter((right) => manager.has(right)),
      rights,
    );
    assert.deepEqual(
      rights.filter((right) => guest.has(right)),
      ['scope:email'],
    );
  });

  test("a public client's tokens, which have no audience, at a bearer-only service", async () => {
    const { accessToken, accessClaims } = await tokenOf('guest', await adapterOf('web'));
    assert.deepEqual(
      [accessClaims.aud, accessClaims['allowed-origins']],
      [undefined, ['https://app.example']],
    );
    await assert.rejects((await adapterOf('finance')).verify(accessToken), /audience/);
    const { public_key } = await (await fetch(issuer)).json();
    const changes = { 'realm-public-key': public_key, 'verify-token-audience': false };
    assert.ok(
      await (await adapterOf('finance', { acceptedClients: ['web'] }, changes)).verify(accessToken),
    );
    const jwksUrl = `${issuer}/protocol/openid-connect/certs`;
    assert.ok(await createProvider(kit.ctx, { issuer, jwksUrl, timeout }).verify(accessToken));
  });

  test('permissions, asked for and read from an RPT', async () => {
    const [create, remove] = [api.permission('USER', 'CREATE'), api.permission('USER', 'DELETE')];
    const [manager, clerk] = [await userOf('manager'), await userOf('clerk')];
    await authorize(manager, create);
    for (const [user, rule] of [
      [clerk, create],
      [manager, remove],
      [manager, api.permission('ABSENT')],
    ]) {
      await assert.rejects(authorize(user, rule), { status: 403 });
    }
    const rptOf = async (name) =>
      api.requestPermissions((await tokenOf(name)).accessToken, ['USER#CREATE']);
    await assert.rejects(rptOf('clerk'), { status: 403, reason: 'access_denied' });
    const holder = await api.verify(await rptOf('director'));
    assert.ok(holder.has('permission:USER#CREATE'));
    await assert.rejects(authorize(holder, remove), { status: 403 });
    await authorize(await api.verify(await rptOf('manager')), create);
  });

  test('introspection, revocation and a logout with no browser', async () => {
    const asking = await adapterOf('api', { introspect: 'always', answerTtl: 0 });
    const token = await tokenOf('manager');
    assert.ok((await asking.verify(token.accessToken)).has('realm:add-user'));
    for (const other of [token.idToken, token.refreshToken])
      await assert.rejects(asking.verify(other), { status: 401 });
    await token.revoke();
    await assert.rejects(asking.verify(token.accessToken), /not active/);
    assert.equal((await token.introspect('refresh_token')).active, true);
    await token.revoke('refresh_token');
    await assert.rejects(token.refresh(), { status: 401 });

    const second = await tokenOf('manager');
    const user = await api.verify(second.accessToken);
    await second.logout();
    assert.equal((await second.introspect()).active, false);
    await assert.rejects(authorize(user, api.permission('USER', 'CREATE')), { status: 401 });
  });

  test('a rotation of the signing key', async () => {
    const provider = await adapterOf('api');
    const kidOf = ({ accessToken }) =>
      JSON.parse(Buffer.from(accessToken.split('.')[0], 'base64url')).kid;
    const old = await tokenOf('guest', provider);
    const config = { priority: ['200'], algorithm: ['RS256'] };
    const key = {
      name: 'next',
      providerId: 'rsa-generated',
      providerType: 'org.keycloak.keys.KeyProvider',
      config,
    };
    await server.admin('POST', '/tests/components', key);
    const next = await provider.password('guest', 'guest', { scopes: [] });
    assert.notEqual(kidOf(next), kidOf(old));
    for (const { accessToken } of [next, old]) await provider.verify(accessToken);
  });

  test('a public name that the backend does not use', async () => {
    const frontendUrl = `http://127.0.0.1:${await freePort()}/sso`;
    await server.admin('PUT', '/tests', { attributes: { frontendUrl } });
    const options = {
      issuer: `${frontendUrl}/realms/tests`,
      internalUrl: issuer,
      clientId: 'web',
      timeout,
    };
    const provider = await discover(kit.ctx, options);
    const token = await tokenOf('guest', provider);
    assert.equal((await provider.verify(token.accessToken)).claims.iss, options.issuer);
    assert.ok(token.logoutUrl().startsWith(frontendUrl));
    await token.logout();
  });

  describe('the accounts example, by config alone', () => {
    let app;
    before(async () => {
      const conf = JSON.parse(readFileSync(example('keycloak.conf.json'), 'utf8'));
      conf.issuer = conf.issuer.replace('http://127.0.0.1:8180', server.url);
      const args = ['run', example('main.ts'), '--instances', '2', '--conf', JSON.stringify(conf)];
      app = verticle(undefined, args, { env: { PORT: `${appPort}` } });
      await app.printed(/Accounts is ready/, 2);
    });
    after(() => app.stop());

    accountsBehaviour(() => `http://127.0.0.1:${appPort}`);
  });
});
