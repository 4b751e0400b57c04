// Headers, tokens and keys as real clients, providers and editors write them.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { basicAuth, bearerAuth, createJwtIssuer, discover, formLogin } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { kitFor, newKey, now, standIn } from './support/stand-in.js';

const secret = 's'.repeat(32);

test('credentials in a request', async (t) => {
  const { ctx } = await kitFor(t);
  const jwt = createJwtIssuer({ secret });
  const token = await jwt.sign({ id: 'u1' });
  const check = (name, password) => password === 'pä:ss' && { id: name };
  const id = (req) => req.user.id;
  const router = new Router()
    .get('/bearer', bearerAuth(jwt), id)
    .get('/nobody', bearerAuth({ verify: async () => undefined }), () => 'in')
    .get('/basic', basicAuth(ctx, check), id)
    .post('/login', formLogin(ctx, check).submit);
  const { port } = await serveHttp(ctx, { port: 0 }, router);
  const call = (path, init) =>
    fetch(`http://127.0.0.1:${port}${path}`, { redirect: 'manual', ...init });
  const answers = async (path, cases) => {
    for (const [headers, expected] of cases) {
      const reply = await call(path, {
        headers: typeof headers === 'string' ? { authorization: headers } : headers,
      });
      assert.match(`${reply.status} ${await reply.text()}`, expected);
    }
  };

  await t.test('a bearer token is read, or the slip is named', () =>
    answers('/bearer', [
      [`bearer ${token}`, /^200 u1/],
      [`BEARER   ${token}`, /^200 u1/],
      [`Bearer\t${token}`, /^200 u1/],
      [{ 'sec-websocket-protocol': `chat, bearer, ${token}` }, /^200 u1/],
      [{ authorization: 'Basic cHJveHk6', 'sec-websocket-protocol': `bearer,${token}` }, /^200 u1/],
      [token, /^401 .*Authorization must be .*Bearer/],
      [`Bearer: ${token}`, /^401 .*Authorization must be .*Bearer/],
      [`Bearer Bearer ${token}`, /^401 .*starts with the word Bearer/],
      [`Bearer "${token}"`, /^401 .*in quotes/],
      ['Bearer undefined', /^401 .*no token/],
      ['Bearer [object Promise]', /^401 .*no token/],
      [`Bearer ${token.replace('.', '. ')}`, /^401 .*a space or a line break/],
    ]),
  );

  await t.test('a verifier that gives no user lets nobody in', () =>
    answers('/nobody', [[`Bearer ${token}`, /^401/]]),
  );

  await t.test('Basic is read in UTF-8 and Latin-1, or the slip is named', () => {
    const basic = (pair, encoding) => `Basic ${Buffer.from(pair, encoding).toString('base64')}`;
    return answers('/basic', [
      [basic('zoë:pä:ss'), /^200 zoë/],
      [basic('zoë:pä:ss', 'latin1'), /^200 zoë/],
      [basic('ann:pä:ss').replace(/=+$/, ''), /^200 ann/],
      [basic('ann:pä:ss\n'), /^401 .*line break/],
      [basic('ann:pä:ss', 'utf16le'), /^401 .*UTF-16/],
      ['Basic ann:pass', /^401 .*Base64/],
      [`Bearer ${token}`, /^401 .*Authorization must be .*Basic/],
    ]);
  });

  await t.test('a login form is read however fetch sends it, up to its limit', async () => {
    const bodiesOf = (fields) => {
      const form = new FormData();
      for (const [name, value] of Object.entries(fields)) form.set(name, value);
      const query = new URLSearchParams(fields);
      return [form, query, `${query}`, JSON.stringify(fields)];
    };
    const fields = { username: 'ann', password: 'pä:ss' };
    for (const body of bodiesOf(fields)) {
      assert.match(
        (await call('/login', { method: 'POST', body })).headers.get('set-cookie'),
        /^session=/,
      );
    }
    for (const body of bodiesOf({ ...fields, a: 'a'.repeat(20_000), b: 'b'.repeat(20_000) })) {
      assert.equal((await call('/login', { method: 'POST', body })).status, 413);
    }
  });
});

test('what a provider says', async (t) => {
  const [{ ctx }, idp] = [await kitFor(t), await standIn(t)];
  const provider = await discover(ctx, {
    issuer: idp.issuer,
    audience: 'api',
    clientId: 'api',
    clientSecret: 'secret',
  });
  const byIntrospection = (claims, token = crypto.randomUUID()) => {
    idp.routes['/introspect'] = () => ({ active: true, aud: 'api', exp: now() + 60, ...claims });
    return provider.verify(token);
  };
  const byJwt = async (claims) => provider.verify(await idp.sign({ sub: undefined, ...claims }));

  await t.test('two people with no sub never get the id of their client', async () => {
    for (const userOf of [byJwt, byIntrospection]) {
      const client = { typ: 'Bearer', azp: 'web' };
      for (const mark of [
        { sid: '1' },
        { sid: '2', sub: '' },
        { email: 'a@example.com', sub: null },
      ]) {
        await assert.rejects(userOf({ ...client, ...mark }), {
          status: 401,
          message: /sub claim is missing/,
        });
      }
      for (const name of ['upn', 'preferred_username', 'username']) {
        assert.equal((await userOf({ ...client, sid: '1', [name]: 'ann' })).id, 'ann');
      }
      assert.equal((await userOf(client)).id, 'web');
    }
  });

  await t.test('a field that is null or empty is absent', async () => {
    assert.equal((await byIntrospection({ sub: 'u1', scope: null, nbf: null, iss: '' })).id, 'u1');
    idp.routes['/token'] = () => ({
      access_token: 'a',
      token_type: null,
      refresh_token: '',
      id_token: '',
      expires_in: -1,
    });
    const { accessToken, refreshToken, expiresAt } = await provider.clientCredentials();
    assert.deepEqual([accessToken, refreshToken, expiresAt], ['a', undefined, undefined]);
  });

  await t.test('an option that would check or ask for no scope is refused', async () => {
    const refusal = (key) => ({
      code: 'INVALID_ARGUMENT',
      message: new RegExp(`no option "${key}"`),
    });
    assert.throws(() => bearerAuth(provider, { scopes: ['admin'] }), refusal('scopes'));
    assert.throws(() => bearerAuth(provider, 'admin'), /as an object/);
    assert.throws(() => bearerAuth(provider, ['admin']), refusal('0'));
    assert.throws(() => bearerAuth(provider, { optional: 'false' }), /true or false/);
    for (const grant of [
      (options) => provider.clientCredentials(options),
      (options) => provider.password('ann', 'pass', options),
      (options) => provider.refresh('r', options),
      (options) => provider.jwtBearer({ assertion: 'a', ...options }),
      (options) => provider.startLogin({ redirectUri: idp.url, ...options }),
    ]) {
      await assert.rejects(async () => grant({ scope: 'read' }), refusal('scope'));
    }
  });
});

test('a key is read as files and variables hold it, or the cause is named', async () => {
  const pair = newKey();
  const shapesOf = (key, type) => {
    const [pem, der] = ['pem', 'der'].map((format) => key.export({ type, format }));
    return [
      pem.replaceAll('\n', '\r\n'),
      pem.replaceAll('\n', '\\n'),
      pem.replaceAll('\n', ' '),
      pem.replaceAll('\n', '\n    '),
      `"${pem.trim()}"`,
      Buffer.from(`\ufeff${pem}`),
      Buffer.from(`\ufeff${pem}`, 'utf16le'),
      der,
      der.toString('base64'),
      JSON.stringify(key.export({ format: 'jwk' })),
    ];
  };
  const publicKeys = shapesOf(pair.publicKey, 'spki');
  for (const [index, privateKey] of shapesOf(pair.privateKey, 'pkcs8').entries()) {
    const token = await createJwtIssuer({ privateKey }).sign({ id: 'u1' });
    assert.equal((await createJwtIssuer({ publicKey: publicKeys[index] }).verify(token)).id, 'u1');
  }
  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'pass' };
  for (const [options, cause] of [
    [{ privateKey: pair.privateKey.export(locked) }, /has a password/],
    [{ privateKey: './keys/private.pem' }, /looks like a path/],
    [{ publicKey: 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5' }, /format of SSH/],
  ]) {
    assert.throws(() => createJwtIssuer(options), cause);
  }
});
