import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { onLoginEnd } from 'verticle/auth';
import { cookies, createSessions, createUser, Router } from 'verticle/web';
import { deferred, eventually } from '../../support/runtime.js';
import { call, kitFor, serve } from './support.js';

async function shop(t, config = {}) {
  const kit = await kitFor(t);
  const app = await kit.deploy(new URL('./fixtures/shop.js', import.meta.url), {
    instances: 2,
    config,
  });
  const get = async (path, cookie) => {
    const reply = await call(app.port, path, { headers: cookie ? { cookie } : {} });
    const line = reply.headers['set-cookie']?.at(-1);
    return {
      ...reply.json,
      status: reply.status,
      headers: reply.headers,
      line,
      cookie: line?.split(';')[0],
    };
  };
  return { kit, get, sessions: createSessions(kit.ctx, config) };
}

test('a session begins with its first write, has a safe cookie, and every instance sees it', async (t) => {
  const { get, sessions } = await shop(t);
  assert.equal((await get('/')).line, undefined);
  assert.equal(await sessions.size(), 0);
  const { line, cookie, id, headers } = await get('/set/__proto__', 'session=chosen-by-client');
  assert.match(line, /^session=[\w-]{43}; Path=\/; HttpOnly; SameSite=Lax$/);
  assert.equal(headers['cache-control'], 'no-store');
  const seen = [await get('/', cookie), await get('/', cookie)];
  assert.deepEqual(seen.map(({ instance }) => instance).sort(), [0, 1]);
  for (const { data } of seen) assert.deepEqual(Object.keys(data), ['__proto__']);
  assert.equal((await get('/', `session=${id}`)).id, undefined);
});

test('no write is lost between requests at once', async (t) => {
  const { get } = await shop(t);
  const { cookie } = await get('/count');
  const many = (path) => Array.from({ length: 20 }, (_, n) => get(path(n), cookie));
  await Promise.all([...many(() => '/count'), ...many((n) => `/set/k${n}`)]);
  await Promise.all(many(() => '/locked'));
  const { data } = await get('/', cookie);
  assert.deepEqual([data.count, Object.keys(data).length], [41, 21]);
});

test('a write that races a new id is either kept or refused', async (t) => {
  const { get } = await shop(t);
  const first = await get('/count');
  const paths = Array.from({ length: 21 }, (_, n) => (n === 10 ? '/renew' : '/count'));
  const replies = await Promise.all(paths.map((path) => get(path, first.cookie)));
  const kept = replies.filter(({ id }) => id === first.id).length;
  assert.equal((await get('/', replies[10].cookie)).data.count, 1 + kept);
});

test('login gives a new id and keeps the data, except from another user', async (t) => {
  const { get, sessions } = await shop(t);
  const guest = await get('/set/cart');
  const ann = await get('/login/ann', guest.cookie);
  assert.notEqual(ann.cookie, guest.cookie);
  assert.notEqual(ann.id, guest.id);
  const { user, prints, data } = await get('/', ann.cookie);
  assert.deepEqual([user, prints, data], ['ann', true, { cart: true }]);
  assert.equal((await get('/', guest.cookie)).id, undefined);
  const bob = await get('/login/bob', ann.cookie);
  assert.deepEqual([bob.user, bob.data, await sessions.size()], ['bob', {}, 1]);
  const ended = await get('/end', bob.cookie);
  assert.match(ended.line, /^session=; Max-Age=0/);
  assert.deepEqual([ended.user, await sessions.size()], [undefined, 0]);
});

test('a session is found, changed and ended by its id from elsewhere', async (t) => {
  const { get, sessions } = await shop(t);
  const { id, cookie } = await get('/login/ann');
  const found = await sessions.find(id);
  await found.setUser(createUser({ id: 'ann', expiresAt: Date.now() - 1 }));
  assert.deepEqual([found.identity.id, (await get('/', cookie)).user], ['ann', undefined]);
  await assert.rejects(found.renew(), { code: 'SESSION_DETACHED' });
  await assert.rejects(found.set('big', 'x'.repeat(70_000)), { code: 'SESSION_TOO_LARGE' });
  assert.deepEqual([await sessions.end(id), await sessions.end(id)], [true, false]);
  await assert.rejects(found.set('late', 1), { code: 'SESSION_ENDED', status: 409 });
  assert.equal(await found.reload(), false);
  assert.equal(await sessions.find(id), undefined);
});

test('the number of sessions has a cap, which a login does not run into', async (t) => {
  const { get, sessions } = await shop(t, { maxSessions: 2 });
  const [a, b, c] = [await get('/count'), await get('/count'), await get('/count')];
  assert.deepEqual([c.status, c.error.code, c.line], [503, 'SESSIONS_FULL', undefined]);
  assert.equal((await get('/login/ann', a.cookie)).user, 'ann');
  await sessions.end(b.id);
  assert.equal((await get('/count')).status, 200);
});

test('an expired session leaves the store', async (t) => {
  const { get, sessions } = await shop(t, { idleTimeout: 100 });
  const { cookie, id } = await get('/count');
  assert.ok(id);
  await eventually(async () => (await sessions.size()) === 0);
  assert.equal((await get('/', cookie)).id, undefined);
});

test('a stored session opens; a visit restarts its idle time, but not its age', async (t) => {
  const sample = JSON.parse(
    readFileSync(new URL('../../formats/session-v1/record.json', import.meta.url)),
  );
  const { get, kit } = await shop(t, { idleTimeout: 600_000, maxAge: 3_600_000 });
  const map = kit.ctx.shared.map(sample.map);
  const visit = async (age, idle, format = sample.record.format) => {
    const times = { startedAt: Date.now() - age, touchedAt: Date.now() - idle };
    await map.put(sample.key, {
      ...sample.record,
      ...times,
      format,
      data: new Map(sample.record.data),
    });
    return get('/', `session=${sample.cookie}`);
  };
  const { user, prints, data } = await visit(900_000, 300_000);
  assert.deepEqual([user, prints, data], ['ann', true, { cart: ['tea'] }]);
  assert.ok((await map.get(sample.key)).touchedAt > Date.now() - 200_000);
  assert.equal((await visit(900_000, 600_001)).id, undefined);
  assert.equal((await visit(3_600_001, 0)).id, undefined);
  assert.equal((await visit(0, 0, 2)).status, 500);
  await kit.logged(/SESSION_FORMAT/);
});

test('writes of one request share one new session, and none begins after the head', async (t) => {
  const late = deferred();
  const { call, kit } = await serve(t, (ctx) => {
    const sessions = createSessions(ctx);
    return new Router()
      .get('/both', sessions.identify, async (req, res) => {
        const [a, b] = [await sessions.load(req, res), await createSessions(ctx).load(req, res)];
        await Promise.all([a.set('a', 1), b.set('b', 2)]);
        return a.keys();
      })
      .get('/late', async (req, res) => {
        const session = await sessions.load(req, res);
        res.end();
        await session.set('a', 1).catch(late.resolve);
      });
  });
  assert.deepEqual((await call('/both')).json, ['a', 'b']);
  await call('/late');
  assert.equal((await late.promise).code, 'RESPONSE_SENT');
  assert.equal(await createSessions(kit.ctx).size(), 1);
});

test('cookies: any text, safe defaults, Secure over HTTPS, and a size limit', async (t) => {
  const router = new Router()
    .get('/', (req, res) => cookies(req, res).all())
    .post('/', async (req, res) => cookies(req, res).set(...(await req.json())))
    .catch((error) => error.code);
  const { call } = await serve(t, router, { trustedProxies: ['127.0.0.1'] });
  const set = (args, headers) => call('/', { body: JSON.stringify(args), headers });
  const line = async (...args) => (await set(...args)).headers['set-cookie'][0];
  const text = 'é; Domain=x\r\n"';
  const cookie = `${(await line(['a', text])).split(';')[0]}; a=second; __proto__=%zz; broken`;
  assert.deepEqual(Object.entries((await call('/', { headers: { cookie } })).json), [
    ['a', text],
    ['__proto__', '%zz'],
  ]);
  assert.equal(
    await line(['a', 'b', { maxAge: 1500, httpOnly: false }]),
    'a=b; Max-Age=2; Path=/; SameSite=Lax',
  );
  assert.match(await line(['a', 'b'], { 'x-forwarded-proto': 'https' }), /Secure/);
  assert.match(await line(['a', 'b', { sameSite: 'none' }]), /Secure/);
  assert.equal((await set(['a b', ''])).text, 'INVALID_ARGUMENT');
  assert.equal((await set(['a', 'x'.repeat(4096)])).text, 'COOKIE_TOO_LARGE');
});

test('signed cookies refuse a changed value or name, and outlive a change of secret', async (t) => {
  const secrets = { old: 'o'.repeat(32), new: 'n'.repeat(32), weak: 'short' };
  const { call } = await serve(t, () => (req, res) => {
    const jar = cookies(req, res, { secret: req.queries('s').map((name) => secrets[name]) });
    jar.set('role', 'a.b');
    return jar.all();
  });
  const [cookie] = (await call('/?s=old')).headers['set-cookie'][0].split(';');
  const read = async (query, cookie) => (await call(query, { headers: { cookie } })).json;
  assert.deepEqual(await read('/?s=new&s=old', cookie), { role: 'a.b' });
  assert.deepEqual(await read('/?s=new', cookie), {});
  for (const forged of [
    cookie.replace('a.b', 'a.c'),
    cookie.replace('role', 'rank'),
    'role=a',
    'role=a.%C3%A9',
  ])
    assert.deepEqual(await read('/?s=old', forged), {});
  for (const query of ['/?s=weak', '/?s=unset']) assert.equal((await call(query)).status, 500);
});

test("a socket's login follows its session to a new id, and ends when that times out", async (t) => {
  const ended = deferred();
  const { call } = await serve(t, (ctx) => {
    const sessions = createSessions(ctx, { idleTimeout: 3000 });
    return async (req, res) => {
      const session = await sessions.load(req, res);
      await session.login(createUser({ id: 'ann' }));
      const { user } = session;
      await session.renew();
      const { id } = session;
      onLoginEnd(ctx, user, async () => ended.resolve({ left: await sessions.find(id) }));
    };
  });
  assert.equal((await call('/')).status, 204);
  assert.deepEqual(await ended.promise, { left: undefined });
});
