import assert from 'node:assert/strict';
import { test } from 'node:test';
import { createUser } from 'verticle';
import { authorize, bearerAuth, denyUnlisted, discover, requires } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { bearer, kitFor, standIn } from './support/stand-in.js';

async function setUp(t, options) {
  const [kit, idp] = [await kitFor(t), await standIn(t)];
  const provider = await discover(kit.ctx, { issuer: idp.issuer, clientId: 'api', ...options });
  const userWith = async (claims) => provider.verify(await idp.sign(claims));
  return { kit, idp, provider, userWith };
}

const allows = (user, rule) =>
  authorize(user, rule).then(
    () => true,
    (error) => (error.status === 403 ? false : Promise.reject(error)),
  );

test('a user that is made by hand gets no right by a slip', async () => {
  const listed = createUser({ id: 'u1', authorities: 'not-admin print' });
  assert.deepEqual([await allows(listed, 'admin'), await allows(listed, 'print')], [false, true]);
  for (const has of [() => undefined, async () => false]) {
    assert.equal(await allows({ id: 'u1', claims: {}, has }, 'admin'), false);
  }
});

test('roles, scopes and groups, alone and combined', async (t) => {
  const { userWith } = await setUp(t, { authorities: (claims) => claims.roles });
  const user = await userWith({
    realm_access: { roles: ['add-user'] },
    resource_access: { finance: { roles: ['year-report'] }, api: { roles: ['print'] } },
    scope: 'read write',
    groups: ['staff'],
    roles: ['Task.Write'],
  });
  const later = async () => true;
  const granted = [
    'realm:add-user',
    'finance:year-report',
    'print',
    'api:print',
    'Task.Write',
    { scope: 'write' },
    { group: 'staff' },
    { anyOf: ['x', later] },
    { allOf: [later, { anyOf: ['x', 'print'] }] },
  ];
  const denied = [
    'add-user',
    'year-report',
    'realm:print',
    'read',
    'staff',
    { scope: 'rea' },
    { group: 'read' },
    { allOf: [later, 'x'] },
    { anyOf: ['x', async () => false] },
    () => 'yes',
  ];
  for (const rule of granted) assert.equal(await allows(user, rule), true, JSON.stringify(rule));
  for (const rule of denied) assert.equal(await allows(user, rule), false, JSON.stringify(rule));
  await assert.rejects(authorize(undefined), { status: 401 });
});

test('no name of a client or role borrows another kind of right', async (t) => {
  const { userWith } = await setUp(t);
  const admin = { roles: ['admin'] };
  const user = await userWith({
    realm_access: null,
    resource_access: {
      realm: admin,
      scope: admin,
      group: admin,
      odd: 3,
      api: { roles: ['realm:admin', 'finance:admin'] },
    },
  });
  for (const kind of ['realm', 'scope', 'group', 'finance'])
    assert.equal(user.has(`${kind}:admin`), false);
  assert.ok(user.has('api:realm:admin'));
});

test('a rule that could be misread is refused when it is written', () => {
  for (const rule of [
    undefined,
    '',
    {},
    [],
    { allOf: [] },
    { scope: 'a', group: 'b' },
    { scopes: 'a' },
  ]) {
    assert.throws(() => requires(rule), { code: 'INVALID_ARGUMENT' });
  }
  assert.throws(() => denyUnlisted({ 'get /a': true }), /no route/);
  assert.throws(() => bearerAuth(Promise.resolve()), /await/);
});

test('a router denies whatever has no rule', async (t) => {
  const { kit, idp, provider } = await setUp(t);
  const ok = () => 'ok';
  const rules = { '/health': true, 'GET /v1/item/:id': { scope: 'read' }, '/me': [] };
  const router = new Router()
    .use(bearerAuth(provider, { optional: true }), denyUnlisted(rules))
    .mount('/v1', new Router().get('/item/:id', ok).delete('/item/:id', ok))
    .get('/health', ok)
    .get('/me', ok)
    .get('/forgotten', ok);
  const app = await kit.deploy((ctx) => serveHttp(ctx, {}, router));
  const callers = [{}, bearer(await idp.sign()), bearer(await idp.sign({ scope: 'read' }))];
  const expected = {
    'GET /health': [200, 200, 200],
    'GET /me': [401, 200, 200],
    'GET /v1/item/7': [401, 403, 200],
    'HEAD /v1/item/7': [401, 403, 200],
    'DELETE /v1/item/7': [401, 403, 403],
    'GET /forgotten': [401, 403, 403],
    'GET /absent': [401, 403, 403],
  };
  for (const [line, statuses] of Object.entries(expected)) {
    const [method, path] = line.split(' ');
    const replies = await Promise.all(
      callers.map((caller) => app.fetch(path, { method, ...caller })),
    );
    assert.deepEqual(
      replies.map(({ status }) => status),
      statuses,
      line,
    );
  }
  assert.equal((await app.fetch('/health', bearer('bad'))).status, 401);
});

test('a permission comes from an RPT that can only be ours, or else from a cached decision', async (t) => {
  const { idp, provider, userWith } = await setUp(t);
  const denial = [403, { error: 'access_denied' }];
  idp.routes['/token'] = ({ form }) =>
    form.permission === 'USER#VIEW' ? { result: true } : denial;
  const [create, view] = [
    provider.permission('USER', 'CREATE'),
    provider.permission('USER', 'VIEW'),
  ];
  const authorization = { permissions: [{ rsid: '1', rsname: 'USER', scopes: ['CREATE'] }] };

  assert.ok(await allows(await userWith({ authorization }), create));
  assert.equal(idp.callsTo('/token').length, 0);
  const user = await userWith({ authorization, aud: ['api', 'other-server'] });
  for (let i = 0; i < 2; i++)
    assert.deepEqual([await allows(user, create), await allows(user, view)], [false, true]);
  assert.equal(idp.callsTo('/token').length, 2);
  idp.down = true;
  await assert.rejects(authorize(await userWith(), view), { status: 503 });
  assert.throws(() => provider.permission('USER', 'VIEW,CREATE'), { code: 'INVALID_ARGUMENT' });
});
