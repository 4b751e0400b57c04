import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { browserLogin, keycloak } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { kitFor, standIn } from './support/stand-in.js';

// Reading settings makes no request, so nothing goes to the addresses that are only named here.
const BASE = { realm: 'demo', 'auth-server-url': 'http://127.0.0.1:1/', resource: 'api' };

test('files as editors save them', async (t) => {
  const { ctx } = await kitFor(t);
  const json = `\uFEFF${JSON.stringify(BASE, null, 2).replaceAll('\n', '\r\n')}`;
  const folder = tempFolder({
    utf8: json,
    utf16: Buffer.from(json, 'utf16le'),
    broken: '{"secret": hush-hush}',
    list: '[]',
  });
  for (const name of ['utf8', 'utf16']) {
    assert.equal(
      (await keycloak(ctx, join(folder, name))).issuer,
      'http://127.0.0.1:1/realms/demo',
    );
  }
  for (const [name, why] of Object.entries({
    broken: /not valid JSON/,
    list: /object/,
    absent: /cannot be read/,
  })) {
    const error = await keycloak(ctx, join(folder, name)).catch((failure) => failure);
    assert.equal(error.code, 'BAD_AUTH_SETTINGS');
    assert.match(error.message, why);
    assert.doesNotMatch(error.message, /hush/);
  }
  await assert.rejects(keycloak(ctx, { ...BASE, realm: undefined }), /no "realm"/);
  await assert.rejects(keycloak(ctx, { ...BASE, credentials: { jwt: {} } }), /not supported/);
});

test('variables, /auth, realm-public-key and each kind of client', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const variable = (text) => `$\{env.${text}}`;
  process.env.TEST_REALM = 'demo';
  idp.issuer = `${idp.url}/auth/realms/demo`;
  idp.routes['/auth/realms/demo/protocol/openid-connect/token'] = () => ({ access_token: 'a' });
  const file = {
    realm: variable('TEST_REALM'),
    'auth-server-url': variable(`TEST_UNSET:${idp.url}/auth//`),
    resource: 'api',
    credentials: { secret: 's' },
    'realm-public-key': idp.keys[0].publicKey
      .export({ type: 'spki', format: 'der' })
      .toString('base64'),
  };
  const withAzp = await idp.sign({ aud: undefined, azp: 'api' });
  const confidential = await keycloak(ctx, file);
  assert.equal((await confidential.verify(withAzp)).id, 'u1');
  await assert.rejects(
    (await keycloak(ctx, { ...file, 'verify-token-audience': true })).verify(withAzp),
    /audience/,
  );
  await confidential.password('u', 'p');
  await (await keycloak(ctx, { ...file, 'public-client': true })).password('u', 'p');
  assert.deepEqual(
    idp.calls.map(({ headers, form }) => headers.authorization ?? form.client_id),
    [`Basic ${btoa('api:s')}`, 'api'],
  );

  const bearerOnly = await keycloak(ctx, { ...file, 'bearer-only': true });
  assert.ok(await bearerOnly.verify(withAzp));
  await assert.rejects(bearerOnly.password('u', 'p'), /bearer-only/);
  assert.throws(() => browserLogin(ctx, bearerOnly), /bearer-only/);
  await assert.rejects(
    keycloak(ctx, { ...file, realm: variable('TEST_UNSET') }),
    /TEST_UNSET, which is not set/,
  );
});

test('ssl-required', async (t) => {
  const { ctx } = await kitFor(t);
  const urls = [
    'http://localhost',
    'http://10.1.2.3',
    'http://keycloak:8080',
    'http://sso.invalid',
    'https://sso.invalid',
  ];
  const levels = { all: [4], external: [0, 1, 2, 4], none: [0, 1, 2, 3, 4] };
  for (const [level, allowed] of Object.entries(levels)) {
    for (const [at, url] of urls.entries()) {
      const made = keycloak(ctx, { ...BASE, 'auth-server-url': url, 'ssl-required': level });
      await (allowed.includes(at) ? made : assert.rejects(made, { code: 'HTTPS_REQUIRED' }));
    }
  }
  await assert.rejects(keycloak(ctx, { ...BASE, 'ssl-required': 'some' }), /must be one of/);
  const strict = await keycloak(ctx, {
    ...BASE,
    'auth-server-url': urls[4],
    'ssl-required': 'all',
  });
  assert.throws(() => browserLogin(ctx, strict, { publicUrl: urls[0] }), {
    code: 'HTTPS_REQUIRED',
  });
  const router = new Router()
    .use((_req, _res, next) => next().catch(({ code }) => code))
    .use(browserLogin(ctx, strict));
  const { port } = await serveHttp(ctx, { port: 0, host: '127.0.0.1' }, router);
  const reply = await fetch(`http://127.0.0.1:${port}/login`, { redirect: 'manual' });
  assert.equal(await reply.text(), 'HTTPS_REQUIRED');
});
