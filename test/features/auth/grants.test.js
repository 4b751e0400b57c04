import assert from 'node:assert/strict';
import { test } from 'node:test';
import { inspect } from 'node:util';
import { jwtVerify } from 'jose';
import { createProvider, discover, googleServiceAccount, OAuthError } from 'verticle/auth';
import { startProvider } from '../../../examples/accounts/embedded/provider.js';
import { tempFolder } from '../../support/files.js';
import { Browser } from './support/browser.js';
import { kitFor, newKey, standIn } from './support/stand-in.js';

const redirectUri = 'http://127.0.0.1:8080/private/callback';

test('on a certified provider with opaque tokens', async (t) => {
  const { ctx } = await kitFor(t);
  const { issuer, clientSecret } = await startProvider(ctx, { opaque: true, tokenSeconds: 600 });
  const provider = await discover(ctx, { issuer, clientId: 'accounts', clientSecret });
  const logIn = async (options) => {
    const pending = await provider.startLogin({ redirectUri, ...options });
    return [pending, await new Browser().logIn(pending.url, 'teller', redirectUri)];
  };

  await t.test('the code grant, and all that a token does', async () => {
    const token = await provider.finishLogin(...(await logIn({ scopes: ['openid', 'profile'] })));
    assert.deepEqual(token.scopes, ['openid', 'profile']);
    assert.equal(token.claims.preferred_username, 'teller');
    assert.equal(token.accessClaims, undefined);
    assert.deepEqual([token.expired(), token.expired(600_000)], [false, true]);
    assert.equal((await token.userInfo()).name, 'Example Teller');
    assert.equal((await token.introspect('refresh_token')).active, true);
    assert.ok((await provider.verify(token.accessToken)).has('realm:view-account'));
    await assert.rejects(provider.verify(token.refreshToken), { status: 401 });
    await assert.rejects(provider.verify(token.idToken), /not an access token/);
    const shown =
      inspect(token, { depth: 9 }) +
      JSON.stringify([token, await token.user(), provider]) +
      inspect(provider);
    for (const secret of [token.accessToken, token.refreshToken, clientSecret])
      assert.ok(!shown.includes(secret));

    const narrower = await provider.restore(token.export()).refresh({ scopes: ['openid'] });
    assert.deepEqual(narrower.scopes, ['openid']);
    await provider.verify(narrower.accessToken);
    await narrower.revoke();
    assert.equal((await narrower.introspect()).active, false);
    await assert.rejects(provider.verify(narrower.accessToken), /not active/);
  });

  await t.test('a callback must answer its own login', async () => {
    const [pending, callback] = await logIn();
    const finish = (changes, url = callback) =>
      provider.finishLogin({ ...pending, ...changes }, url);
    await assert.rejects(finish({ state: 'other' }), { status: 400, code: 'BAD_CALLBACK' });
    await assert.rejects(finish({}, callback.replace('iss=', 'iss=x')), /issuer/);
    await assert.rejects(finish({ codeVerifier: 'v'.repeat(43) }), { reason: 'invalid_grant' });
    const denied = `?${new URLSearchParams({ error: 'access_denied', state: pending.state })}`;
    await assert.rejects(finish({}, denied), { status: 403, reason: 'access_denied' });
    const [second, its] = await logIn();
    await assert.rejects(provider.finishLogin({ ...second, nonce: 'other' }, its), /nonce/);
  });

  await t.test('the password grant, and a logout with no browser', async () => {
    const token = await provider.password('auditor', 'auditor');
    assert.equal((await token.user()).id, 'auditor');
    await token.logout();
    await assert.rejects(provider.refresh(token.refreshToken), {
      status: 401,
      reason: 'invalid_grant',
    });
    await assert.rejects(
      provider.password('auditor', 'wrong'),
      (error) => error instanceof OAuthError && error.status === 401,
    );
    const misconfigured = await discover(ctx, {
      issuer,
      clientId: 'accounts',
      clientSecret: 'old',
    });
    await assert.rejects(misconfigured.password('auditor', 'auditor'), {
      status: 502,
      reason: 'invalid_client',
    });
  });

  await t.test('client credentials are kept for each set of scopes', async () => {
    const [a, b] = await Promise.all([provider.clientCredentials(), provider.clientCredentials()]);
    assert.equal(a, b);
    assert.deepEqual((await provider.clientCredentials({ scopes: ['email'] })).scopes, ['email']);
    assert.equal((await provider.verify(a.accessToken)).id, 'accounts');
    await assert.rejects(a.refresh(), { code: 'AUTH_UNSUPPORTED' });
    await a.revoke();
    assert.notEqual(await provider.clientCredentials(), a);
  });
});

test('client credentials are renewed before their end, and outlast an outage until then', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  idp.routes['/token'] = () => ({ access_token: `t${idp.calls.length}`, expires_in: 600 });
  const provider = createProvider(ctx, {
    tokenUrl: `${idp.url}/token`,
    clientId: 'a:b',
    clientSecret: 'é-_+',
  });
  const at = async (time) => {
    t.mock.timers.setTime(time);
    return (await provider.clientCredentials()).accessToken;
  };
  const start = Date.now();
  t.mock.timers.enable({ apis: ['Date'], now: start });
  assert.deepEqual(
    [await at(start), await at(start + 560_000), await at(start + 580_000)],
    ['t1', 't1', 't2'],
  );
  assert.equal(atob(idp.calls[0].headers.authorization.slice(6)), 'a%3Ab:%C3%A9-_%2B');
  idp.down = true;
  assert.equal(await at(start + 1_170_000), 't2');
  await assert.rejects(at(start + 1_180_000), { status: 503 });
  t.mock.timers.reset();
});

test('an ID token that the provider did not sign for us fails the grant', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const provider = await discover(ctx, { issuer: idp.issuer, clientId: 'api' });
  const forgeries = [
    idp.sign({}, { key: newKey() }),
    idp.sign({ aud: 'x' }),
    idp.sign({ azp: 'x' }),
    idp.sign({ iss: 'x' }),
    idp.sign({ exp: 1 }),
  ];
  for (const id_token of await Promise.all(forgeries)) {
    idp.routes['/token'] = () => ({ access_token: 'a', id_token });
    await assert.rejects(provider.password('u', 'p'), { code: 'INVALID_TOKEN' });
  }
  idp.routes['/token'] = () => ({ refresh_token: 'keep-this-secret' });
  const error = await provider.password('u', 'p').catch((failure) => failure);
  assert.equal(error.code, 'BAD_PROVIDER_REPLY');
  assert.doesNotMatch(inspect(error, { depth: 9 }), /keep-this-secret/);
});

test("the JWT bearer grant, from a service account's key file", async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const key = newKey('RS256');
  idp.routes['/token'] = () => ({
    access_token: 'granted',
    expires_in: 3599,
    token_type: 'Bearer',
  });
  const file = {
    type: 'service_account',
    client_email: 'robot@example.com',
    private_key: key.privateKey.export({ type: 'pkcs8', format: 'pem' }),
    private_key_id: 'k1',
    token_uri: `${idp.url}/token`,
  };
  const account = await googleServiceAccount(
    ctx,
    `${tempFolder({ 'key.json': JSON.stringify(file) })}/key.json`,
  );
  const options = { scopes: ['a', 'b'], subject: 'user@example.com' };
  assert.equal((await account.token(options)).accessToken, 'granted');
  await account.token(options);
  const [{ form, headers }, ...more] = idp.calls;
  assert.deepEqual(
    [form.grant_type, form.client_id, headers.authorization, more],
    ['urn:ietf:params:oauth:grant-type:jwt-bearer', undefined, undefined, []],
  );
  const expected = {
    issuer: file.client_email,
    audience: file.token_uri,
    subject: options.subject,
  };
  const { payload, protectedHeader } = await jwtVerify(form.assertion, key.publicKey, expected);
  assert.deepEqual(
    [payload.scope, payload.exp - payload.iat, protectedHeader.kid],
    ['a b', 3600, 'k1'],
  );
  await assert.rejects(googleServiceAccount(ctx, { type: 'authorized_user' }), {
    code: 'BAD_AUTH_SETTINGS',
  });
});
