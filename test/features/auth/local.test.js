import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  apiKeyAuth,
  basicAuth,
  createJwtIssuer,
  formLogin,
  hashPassword,
  limitAttempts,
  onLoginEnd,
  openUserTable,
  requires,
  verifyPassword,
} from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { openDatabase } from 'verticle/sql';
import { Router } from 'verticle/web';
import { onEachDatabase } from '../../support/databases.js';
import { tempFolder } from '../../support/files.js';
import { deferred } from '../../support/runtime.js';
import { kitFor, newKey } from './support/stand-in.js';

const secret = 's'.repeat(32);
const basic = (pair) => ({
  headers: { authorization: `Basic ${Buffer.from(pair).toString('base64')}` },
});
const check = (name, password) => password === `${name}:é` && { id: name, authorities: [name] };

test('our own JWTs, with a secret or a key', async (t) => {
  const [rsa, ec] = [newKey('RS256'), newKey()];
  const identity = {
    id: 'u1',
    claims: { name: 'U', sub: 'root', groups: ['g'] },
    authorities: ['print'],
  };
  for (const options of [
    { secret },
    { privateKey: rsa.privateKey },
    { privateKey: ec.privateKey.export({ format: 'jwk' }) },
  ]) {
    const issuer = createJwtIssuer(options);
    const user = await issuer.verify(await issuer.sign(identity));
    assert.deepEqual(
      [user.id, user.claims.name, user.has('print'), user.has('group:g')],
      ['u1', 'U', true, true],
    );
    assert.ok((await issuer.verify(await issuer.sign(user))).has('print'));
  }
  const checker = createJwtIssuer({ publicKey: ec.jwk });
  const signedBy = (options) =>
    createJwtIssuer({ privateKey: ec.privateKey, ...options }).sign(identity);
  const token = await signedBy({});
  const { exp } = (await checker.verify(token)).claims;
  await assert.rejects(checker.sign(identity), { code: 'AUTH_UNSUPPORTED' });
  await assert.rejects(
    checker.verify(await signedBy({ privateKey: newKey().privateKey })),
    /signature/,
  );
  await assert.rejects(
    checker.verify(await signedBy({ privateKey: undefined, secret })),
    /algorithm/,
  );
  await assert.rejects(checker.verify(await signedBy({ issuer: 'x' })), /issuer/);
  await assert.rejects(checker.verify(await signedBy({ audience: 'x' })), /audience/);
  assert.throws(() => createJwtIssuer({ secret: 'short' }), /32 bytes/);
  assert.throws(() => createJwtIssuer({ secret: undefined }), /either a secret/);
  t.mock.timers.enable({ apis: ['Date'], now: exp * 1000 + 5000 });
  await assert.rejects(checker.verify(token), /expired/);
});

test('scrypt hashes', async () => {
  const hash = await hashPassword('caf\u00e9');
  assert.ok(await verifyPassword('cafe\u0301', hash));
  assert.equal(await verifyPassword('cafe', hash), false);
  // The second vector of RFC 7914, cut to 32 bytes.
  const key = Buffer.from(
    'fdbabe1c9d3472007856e7190d01e9fe7c6ad7cbc8237830e77376634b373162',
    'hex',
  );
  assert.ok(
    await verifyPassword(
      'password',
      `$scrypt$ln=10,r=8,p=16$TmFDbA$${key.toString('base64').slice(0, -1)}`,
    ),
  );
  await assert.rejects(verifyPassword('plain', 'plain'), /no scrypt hash/);
});

onEachDatabase((newUrl) => {
  test('Basic and API keys against the user table', async (t) => {
    const kit = await kitFor(t);
    const db = await openDatabase(kit.ctx, { url: await newUrl() });
    const [users] = await Promise.all([openUserTable(db), openUserTable(db)]);
    const name = "o'neil é";
    assert.equal(await users.add(name, { password: 'a:b', roles: ['print'] }), true);
    assert.equal(await users.add(name, { roles: ['admin'] }), false);
    const { id, key } = await users.createApiKey(name);
    const router = new Router()
      .use(basicAuth(kit.ctx, users.checkPassword, { optional: true }))
      .use(apiKeyAuth(kit.ctx, users.checkApiKey, { optional: true }))
      .get('/', requires('print'), (req) => req.user.id);
    const app = await kit.deploy((ctx) => serveHttp(ctx, {}, router));
    const answer = async (options) => {
      const reply = await app.fetch('/', options);
      return [reply.status, await reply.text(), reply.headers.get('www-authenticate')];
    };
    const [right, keyed] = [basic(`${name}:a:b`), { headers: { 'x-api-key': key } }];

    for (const options of [right, keyed])
      assert.deepEqual(await answer(options), [200, name, null]);
    const wrong = await answer(basic(`${name}:no`));
    assert.deepEqual([wrong[0], wrong[2]], [401, 'Basic realm="Restricted", charset="UTF-8"']);
    assert.deepEqual(await answer(basic('nobody\0:no')), wrong);
    assert.ok(
      !JSON.stringify(await db.selectFrom('auth_api_keys').selectAll().execute()).includes(key),
    );

    await users.setRoles(name, []);
    assert.equal((await answer(keyed))[0], 403);
    assert.equal(await users.revokeApiKey(id), true);
    assert.equal((await answer(keyed))[0], 401);
    await users.setPassword(name, 'new');
    assert.deepEqual(await answer(right), wrong);

    const second = await users.createApiKey(name);
    assert.equal(await users.remove(name), true);
    await assert.rejects(users.setRoles(name, ['x']), { code: 'NO_SUCH_USER' });
    await users.add(name);
    assert.equal(await users.checkApiKey(second.key), undefined);
  });
});

test('a user table of format 1 opens, and one of a later format does not', async (t) => {
  const { ctx } = await kitFor(t);
  const file = join(tempFolder(), 'users.db');
  copyFileSync(new URL('../../formats/users-v1/users.db', import.meta.url), file);
  const db = await openDatabase(ctx, { url: `sqlite:${file}` });
  assert.ok((await (await openUserTable(db)).checkPassword('sample', 'sample')).has('print'));
  await db.updateTable('auth_format').set({ version: 2 }).execute();
  await assert.rejects(openUserTable(db), { code: 'USER_TABLE_FORMAT' });
});

test('failed attempts are limited by name and address, and right ones are not', async (t) => {
  const { ctx } = await kitFor(t);
  const status = (attempt) =>
    attempt.then(
      () => 200,
      (error) => error.status,
    );
  const [logIn, elsewhere] = [0, 1].map(() => limitAttempts(ctx, check, { maxFailures: 2 }));
  const from = (n) => ({ remoteAddress: `127.0.0.${n}` });

  await Promise.all(Array.from({ length: 30 }, () => logIn('a', 'a:é', from(1))));
  assert.deepEqual(
    [await status(logIn('a', 'x', from(1))), await status(elsewhere('A ', '', from(1)))],
    [401, 401],
  );
  await assert.rejects(
    logIn('a', 'a:é', from(1)),
    (error) => error.status === 429 && error.headers['retry-after'] > 0,
  );
  assert.equal(await status(logIn('a', 'a:é', from(2))), 200);
  for (let n = 0; n < 20; n++)
    await Promise.all([
      status(logIn('b', 'x', from(100 + n))),
      status(logIn(`n${n}`, 'x', from(3))),
    ]);
  assert.deepEqual(
    [await status(logIn('b', 'b:é', from(4))), await status(logIn('c', 'c:é', from(3)))],
    [429, 429],
  );
  assert.equal(await status(logIn({ $ne: '' }, 'x', from(5))), 400);
  await assert.rejects(limitAttempts(ctx, () => true)('d', 'x', from(5)), /with an id/);
});

test('of guesses that are sent at once, a right one past the limit is refused too', async (t) => {
  const { ctx } = await kitFor(t);
  const [reached, turn] = [deferred(), deferred()];
  const slowIfRight = async (name, password) => {
    if (!check(name, password)) return undefined;
    reached.resolve();
    return turn.promise.then(() => check(name, password));
  };
  const logIn = limitAttempts(ctx, slowIfRight, { maxFailures: 2 });
  const guess = (password) =>
    logIn('a', password, { remoteAddress: '127.0.0.1' }).catch((error) => error.status);
  const right = guess('a:é');
  await reached.promise;
  assert.deepEqual(
    (await Promise.all(['1', '2', '3', '4'].map(guess))).sort(),
    [401, 401, 429, 429],
  );
  turn.resolve();
  assert.equal(await right, 429);
});

test('a form login', async (t) => {
  const kit = await kitFor(t);
  const ended = deferred();
  const app = await kit.deploy((ctx) => {
    const login = formLogin(ctx, check);
    const router = new Router()
      .post('/login', login.submit)
      .post('/logout', login.logout)
      .get('/watch', login, (req) => void onLoginEnd(ctx, req.user, ended.resolve))
      .get('/desk', login, requires('ann'), (req) => req.user.id);
    return serveHttp(ctx, {}, router);
  });
  const visitor = app.visitor();
  const go = async (path, fields, more) => {
    const post = fields && { method: 'POST', body: new URLSearchParams(fields) };
    const reply = await visitor.fetch(path, { ...post, headers: { accept: 'text/html', ...more } });
    return reply.headers.get('location') ?? reply.status;
  };
  const right = { username: 'ann', password: 'ann:é' };
  const page = await go('/desk?a=1');
  assert.equal(page, '/login?returnTo=%2Fdesk%3Fa%3D1');
  assert.equal((await visitor.fetch('/desk')).status, 401);
  assert.equal(await go(page, { ...right, password: 'no' }), `${page}&failed=true`);
  assert.equal(await go(page, right, { 'sec-fetch-site': 'cross-site' }), 403);
  assert.equal(await go('/login', { ...right, returnTo: '//other.invalid' }), '/');
  assert.equal(await go(page, right), '/desk?a=1');
  assert.equal(await go('/desk'), 200);
  assert.equal(await go('/watch'), 204);
  assert.equal(await go('/logout', {}), '/');
  await ended.promise;
  assert.equal((await visitor.fetch('/desk')).status, 401);
  assert.equal((await visitor.fetch('/login', { json: right })).status, 204);
  assert.equal(await go('/desk'), 200);
});
