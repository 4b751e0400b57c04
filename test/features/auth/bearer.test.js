import assert from 'node:assert/strict';
import { createSecretKey } from 'node:crypto';
import { test } from 'node:test';
import { UnsecuredJWT } from 'jose';
import { bearerAuth, createProvider, discover } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { certificates } from '../../support/certificates.js';
import { eventually } from '../../support/runtime.js';
import { bearer, kitFor, newKey, now, standIn } from './support/stand-in.js';

const SERVICE = new URL('./support/service.js', import.meta.url);
const INVALID = { status: 401, code: 'INVALID_TOKEN' };
const UNAVAILABLE = { status: 503, code: 'PROVIDER_UNAVAILABLE' };

async function setUp(t, options) {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const make = (more) =>
    discover(kit.ctx, { issuer: idp.issuer, audience: 'api', ...options, ...more });
  return { kit, idp, make, provider: await make() };
}

test('each kind of bad token is 401, with its reason and none of its text', async (t) => {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const rsa = newKey('RS256');
  idp.keys.push(rsa);
  const config = { issuer: idp.issuer, audience: 'api', algorithms: ['ES256'] };
  const app = await kit.deploy(SERVICE, { config });
  const good = await idp.sign();
  assert.equal((await (await app.fetch('/', bearer(good))).json()).id, 'u1');

  const [head, , signature] = good.split('.');
  const pem = idp.keys[0].publicKey.export({ type: 'spki', format: 'pem' });
  const confused = { ...idp.keys[0], alg: 'HS256', privateKey: createSecretKey(Buffer.from(pem)) };
  const cases = {
    unsigned: [
      new UnsecuredJWT({ iss: idp.issuer, sub: 'u1', aud: 'api', exp: now() + 60 }).encode(),
      /algorithm/,
    ],
    'wrong key': [idp.sign({}, { key: { ...newKey(), kid: idp.keys[0].kid } }), /signature/],
    'unknown key': [idp.sign({}, { key: newKey() }), /unknown key/],
    'a cached signature on other claims': [
      `${head}.${(await idp.sign({ sub: 'root' })).split('.')[1]}.${signature}`,
      /signature/,
    ],
    'the public key as a secret': [idp.sign({}, { key: confused }), /algorithm/],
    'an algorithm that is not allowed': [idp.sign({}, { key: rsa }), /algorithm/],
    'wrong issuer': [idp.sign({ iss: `${idp.issuer}/other` }), /issuer/],
    'no issuer': [idp.sign({ iss: undefined }), /issuer/],
    'wrong audience': [idp.sign({ aud: 'apis' }), /audience/],
    'no audience': [idp.sign({ aud: undefined, azp: 'api' }), /audience/],
    "Keycloak's ID token": [idp.sign({ typ: 'ID' }), /not an access token/],
    "Keycloak's refresh token": [idp.sign({ typ: 'Refresh' }), /not an access token/],
    'an ID token with no type': [idp.sign({ nonce: 'n' }), /not an access token/],
    'a logout token': [idp.sign({ events: {} }), /not an access token/],
    'another type in the header': [idp.sign({}, { typ: 'logout+jwt' }), /not an access token/],
    'bound to a key': [idp.sign({ cnf: { jkt: 'x' } }), /bound/],
    expired: [idp.sign({ exp: now() - 60 }), /expired/],
    'not yet valid': [idp.sign({ nbf: now() + 600 }), /not valid yet/],
    'no expiry': [idp.sign({ exp: undefined }), /no expiry/],
    'no subject': [idp.sign({ sub: undefined }), /subject/],
    'no JWT': ['not-a-token', /malformed/],
    'two words': ['one two', /malformed/],
  };
  for (const [name, [made, reason]] of Object.entries(cases)) {
    await t.test(name, async () => {
      const token = await made;
      const reply = await app.fetch('/', bearer(token));
      assert.equal(reply.status, 401);
      assert.match(reply.headers.get('www-authenticate'), /^Bearer error="invalid_token"/);
      assert.match(reply.headers.get('www-authenticate'), reason);
      assert.ok(!(JSON.stringify(kit.logs) + (await reply.text())).includes(token));
    });
  }
  for (const headers of [{}, { authorization: 'Basic dTpw' }]) {
    const reply = await app.fetch(`/?access_token=${good}`, { headers });
    assert.deepEqual([reply.status, reply.headers.get('www-authenticate')], [401, 'Bearer']);
  }
  assert.equal(
    (await app.fetch('/', { headers: { authorization: `bearer  ${good}` } })).status,
    200,
  );
});

test('the audience rules', async (t) => {
  const { idp, make } = await setUp(t, { audience: undefined });
  const cases = [
    [{ clientId: 'api' }, { aud: ['x', 'api'] }, true],
    [{ clientId: 'api' }, { aud: 'account', azp: 'api' }, true],
    [{ clientId: 'api' }, { aud: undefined, azp: 'web' }, false],
    [{ clientId: 'api', acceptedClients: ['web'] }, { aud: undefined, azp: 'web' }, true],
    [{ clientId: 'api', acceptedClients: ['web'] }, { aud: undefined, azp: 'we' }, false],
    [{ audience: 'api', acceptedClients: ['web'] }, { azp: 'web' }, true],
    [{ audience: 'api', acceptedClients: ['web'] }, { azp: 'other' }, false],
    [{ audience: 'api', acceptedClients: ['web'] }, { aud: 'x', azp: 'web' }, false],
    [{ audience: ['a', 'api'] }, {}, true],
    [{}, { aud: undefined }, true],
    [{}, { aud: 'x' }, false],
    [{ dangerouslySkipAudienceCheck: true }, { aud: 'x' }, true],
  ];
  for (const [options, claims, passes] of cases) {
    const verdict = (await make(options)).verify(await idp.sign(claims));
    const name = JSON.stringify([options, claims]);
    await (passes
      ? assert.doesNotReject(verdict, name)
      : assert.rejects(verdict, /audience/, name));
  }
  await assert.rejects(make({ dangerouslySkipAudienceCheck: 'false' }), /true or false/);
  await assert.rejects(make({ acceptedClients: 'web' }), /must be a list/);
  await assert.rejects(make({ algorithms: ['HS256'] }), /must be one of/);
});

test('an issuer and a key set or a fixed key are enough, and clocks may differ a little', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const { issuer, keys } = idp;
  const token = await idp.sign({ aud: undefined, nbf: now() + 3 });
  const der = keys[0].publicKey.export({ type: 'spki', format: 'der' }).toString('base64');
  const pem = keys[0].publicKey.export({ type: 'spki', format: 'pem' });
  for (const publicKey of [der, pem, Buffer.from(pem), keys[0].jwk, keys[0].publicKey]) {
    const { verify } = createProvider(ctx, { issuer, publicKey });
    assert.equal((await verify(token)).id, 'u1');
    await assert.rejects(verify(await idp.sign({ aud: undefined }, { key: newKey() })), INVALID);
  }
  assert.equal(idp.calls.length, 0);
  assert.equal(
    (await createProvider(ctx, { issuer, jwksUrl: `${issuer}/jwks` }).verify(token)).id,
    'u1',
  );
  assert.throws(() => createProvider(ctx, { issuer, publicKey: 'nonsense' }), /no public key/);
  assert.throws(() => createProvider(ctx, { jwksUrl: `${issuer}/jwks` }), /issuer too/);
});

test('the cache is bounded, ends with the token, and cannot be changed by a request', async (t) => {
  const { idp, provider } = await setUp(t, { maxCachedTokens: 2, clockSkew: 0 });
  const first = await idp.sign({ groups: ['a'] });
  const user = await provider.verify(first);
  assert.equal(await provider.verify(first), user);
  assert.throws(() => user.claims.groups.push('root'), TypeError);
  for (let i = 0; i < 2; i++) await provider.verify(await idp.sign());
  assert.notEqual(await provider.verify(first), user);
  t.mock.timers.enable({ apis: ['Date'], now: user.claims.exp * 1000 });
  await assert.rejects(provider.verify(first), /expired/);
  t.mock.timers.reset();
});

test('a rotation costs one fetch for all threads, and unknown keys cannot cause more', async (t) => {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const config = { issuer: idp.issuer, audience: 'api', keyCooldown: 600_000 };
  const app = await kit.deploy(SERVICE, { config, instances: 2 });
  const burst = (key) =>
    Promise.all(
      Array.from({ length: 12 }, async () =>
        app.fetch('/', bearer(await idp.sign({}, { key: key() }))),
      ),
    );
  const instancesOf = async (replies) =>
    new Set(await Promise.all(replies.map(async (r) => (await r.json()).instance)));

  assert.deepEqual(await instancesOf(await burst(() => idp.keys[0])), new Set([0, 1]));
  assert.equal(idp.callsTo('/jwks').length, 1);
  idp.keys.unshift(newKey());
  assert.deepEqual(await instancesOf(await burst(() => idp.keys[0])), new Set([0, 1]));
  assert.equal(idp.callsTo('/jwks').length, 2);
  for (const { status } of await burst(newKey)) assert.equal(status, 401);
  assert.equal(idp.callsTo('/jwks').length, 2);
});

test('a removed key takes its cached tokens with it', async (t) => {
  const { idp, provider } = await setUp(t, { keyRefreshPeriod: 50 });
  const token = await idp.sign();
  await provider.verify(token);
  idp.keys = [newKey()];
  const error = await eventually(() =>
    provider.verify(token).then(
      () => false,
      (failure) => failure,
    ),
  );
  assert.match(error.message, /unknown key/);
});

test('while the provider is down, known keys work and all else is 503', async (t) => {
  const { kit, idp, provider, make } = await setUp(t, { keyCooldown: 0, keyRefreshPeriod: 50 });
  await provider.verify(await idp.sign());
  idp.down = true;
  await kit.logged(/identity provider is unavailable/);
  assert.equal((await provider.verify(await idp.sign({ sub: 'u2' }))).id, 'u2');
  idp.keys.unshift(newKey());
  await assert.rejects(provider.verify(await idp.sign()), UNAVAILABLE);
  await assert.rejects(make(), { ...UNAVAILABLE, message: /Could not discover http/ });
  idp.down = false;
  await eventually(async () => provider.verify(await idp.sign()).catch(() => false));
});

test('a key set that is no key set is 503', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const replies = [
    [200, '<html>', 'text/html'],
    [500, {}],
    [302, ''],
    [403, {}],
    { keys: 1 },
    [200, 'x'.repeat(2e6)],
    new Promise(() => {}),
  ];
  for (const [at, reply] of replies.entries()) {
    idp.routes[`/${at}`] = () => reply;
    const timeout = reply instanceof Promise ? 50 : 60_000;
    const provider = createProvider(ctx, {
      issuer: idp.issuer,
      jwksUrl: `${idp.url}/${at}`,
      timeout,
    });
    await assert.rejects(provider.verify(await idp.sign()), UNAVAILABLE);
  }
});

test('opaque tokens are introspected once, and no answer outlives its token', async (t) => {
  const { kit, idp, provider } = await setUp(t, {
    clientId: 'api',
    clientSecret: 'top-secret',
    answerTtl: 3_600_000,
  });
  const good = {
    active: true,
    sub: 'u1',
    aud: 'api',
    token_type: 'Bearer',
    exp: now() + 600,
    scope: 'read',
  };
  const answers = {
    good,
    inactive: { active: false },
    foreign: { ...good, aud: 'other' },
    refresh: { ...good, token_type: 'refresh_token' },
    untyped: { active: true, sub: 'u1', client_id: 'api' },
    stale: { ...good, exp: now() - 1 },
    'token-quoted': [
      401,
      { error: 'invalid_client', error_description: 'token-quoted top-secret' },
    ],
    vague: { active: 'true' },
  };
  idp.routes['/introspect'] = ({ form }) => answers[form.token];
  const users = await Promise.all([provider.verify('good'), provider.verify('good')]);
  assert.ok(users[1].has('scope:read') && (await provider.verify('good')));
  assert.equal(idp.callsTo('/introspect').length, 1);
  for (const name of ['inactive', 'foreign', 'refresh', 'untyped', 'stale'])
    await assert.rejects(provider.verify(name), INVALID, name);
  for (const name of ['token-quoted', 'vague'])
    await assert.rejects(provider.verify(name), UNAVAILABLE);
  assert.doesNotMatch(
    JSON.stringify(await kit.logged(/invalid_client/)),
    /token-quoted|top-secret/,
  );
  t.mock.timers.enable({ apis: ['Date'], now: good.exp * 1000 });
  await assert.rejects(provider.verify('good'), /expired/);
  t.mock.timers.reset();
  idp.down = true;
  await assert.rejects(provider.verify('other'), UNAVAILABLE);
});

test('the issuer is the public name, and requests go to the internal one', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const front = await standIn(t);
  idp.issuer = `${front.url}/sso`;
  const options = { clientId: 'api', internalUrl: idp.url };
  const provider = await discover(ctx, { ...options, issuer: idp.issuer });
  assert.equal((await provider.verify(await idp.sign())).id, 'u1');
  const { url } = await provider.startLogin({ redirectUri: 'http://127.0.0.1/back' });
  assert.ok(url.startsWith(`${front.url}/sso/auth?`));
  assert.equal(front.calls.length, 0);
  await assert.rejects(discover(ctx, { issuer: idp.url }), {
    code: 'ISSUER_MISMATCH',
    message: /internalUrl/,
  });
});

test('plain HTTP is for loopback, unless it is allowed by name', async (t) => {
  // createProvider makes no request, so nothing goes to this name.
  const { ctx } = await kitFor(t);
  const options = { tokenUrl: 'http://sso.invalid/token' };
  assert.throws(() => createProvider(ctx, options), { code: 'HTTPS_REQUIRED' });
  assert.throws(() => createProvider(ctx, { tokenUrl: 'http://127.0.0.1.invalid/' }), {
    code: 'HTTPS_REQUIRED',
  });
  assert.ok(createProvider(ctx, { ...options, dangerouslyAllowHttp: true }));
});

test('a provider with an internal certificate needs its ca', async (t) => {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const { ca, server: tls } = await certificates();
  const { url } = await kit.deploy((ctx) => serveHttp(ctx, { tls }, idp.routes['/jwks']));
  const options = { issuer: idp.issuer, audience: 'api' };
  const verify = async (path, more) =>
    createProvider(kit.ctx, { ...options, jwksUrl: url + path, ...more }).verify(await idp.sign());
  await assert.rejects(verify('/a'), UNAVAILABLE);
  assert.equal((await verify('/b', { tls: { ca } })).id, 'u1');
});

test('CORS follows allowed-origins', async (t) => {
  const { kit, idp, provider } = await setUp(t);
  const router = new Router().use(bearerAuth(provider, { cors: true })).put('/', () => 'done');
  const app = await kit.deploy((ctx) => serveHttp(ctx, {}, router));
  const token = await idp.sign({ 'allowed-origins': ['https://app.example'] });
  const call = async (method, headers) => {
    const reply = await app.fetch('/', { method, headers });
    return [reply.status, reply.headers.get('access-control-allow-origin')];
  };
  const [origin, { headers }] = ['https://app.example', bearer(token)];
  assert.deepEqual(await call('OPTIONS', { origin, 'access-control-request-method': 'PUT' }), [
    204,
    origin,
  ]);
  assert.deepEqual(await call('PUT', { ...headers, origin }), [200, origin]);
  assert.deepEqual(await call('PUT', { origin }), [401, origin]);
  assert.deepEqual(await call('PUT', { ...headers, origin: 'https://other.example' }), [403, null]);
  assert.deepEqual(await call('PUT', { ...headers, origin: app.url }), [200, null]);
});
