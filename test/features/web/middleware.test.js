import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  accessLog,
  clientKey,
  cors,
  createRateLimiter,
  createSessions,
  createUser,
  csrf,
  HttpError,
  Router,
  rateLimit,
  securityHeaders,
  timeout,
} from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { deferred, eventually } from '../../support/runtime.js';
import { call, kitFor, serve } from './support.js';

const APP = 'https://app.example.test';
const ok = () => 'ok';
const behindProxy = { trustedProxies: ['127.0.0.1'] };
const picked = ({ headers }, pattern) =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => pattern.test(name)));

test('cors answers preflights, and marks replies and errors for listed origins alone', async (t) => {
  const options = {
    origin: [APP, /https:\/\/\w+\.preview\.test/],
    credentials: true,
    exposeHeaders: ['x-total'],
  };
  const api = new Router()
    .use(cors(options))
    .put('/x', ok)
    .get('/bad', () => Promise.reject(new HttpError(409)));
  const { call } = await serve(t, new Router().mount('/', api));
  const preflight = (origin) =>
    call('/x', {
      method: 'OPTIONS',
      headers: {
        origin,
        'access-control-request-method': 'PUT',
        'access-control-request-headers': 'x-a',
      },
    });
  const allowed = await preflight(APP);
  assert.equal(allowed.status, 204);
  assert.deepEqual(picked(allowed, /^access-|vary/), {
    vary: 'origin, access-control-request-headers',
    'access-control-allow-origin': APP,
    'access-control-allow-credentials': 'true',
    'access-control-allow-headers': 'x-a',
    'access-control-allow-methods': 'GET, HEAD, POST, PUT, PATCH, DELETE',
    'access-control-max-age': '600',
  });
  const failed = await call('/bad', { headers: { origin: 'https://a.preview.test' } });
  assert.equal(failed.headers['access-control-allow-origin'], 'https://a.preview.test');
  assert.equal(failed.headers['access-control-expose-headers'], 'x-total');
  for (const origin of ['https://a.preview.test.other.test', `${APP}:1`, 'null']) {
    assert.equal((await preflight(origin)).json.error.code, 'CORS_REFUSED');
    const reply = await call('/x', { method: 'PUT', headers: { origin } });
    assert.deepEqual(picked(reply, /^access-|vary/), { vary: 'origin' });
  }
  assert.equal((await call('/x', { method: 'OPTIONS', headers: { origin: APP } })).status, 405);
});

test('cors takes everyone, or a function that sees the request, and refuses unsafe settings', async (t) => {
  const router = new Router()
    .get('/all', cors({ origin: '*' }), ok)
    .get('/ask', cors({ origin: async (origin, req) => origin === req.query.trust }), ok);
  const { call } = await serve(t, router);
  const allowed = async (path) =>
    (await call(path, { headers: { origin: APP } })).headers['access-control-allow-origin'];
  assert.deepEqual(
    [await allowed('/all'), await allowed(`/ask?trust=${APP}`), await allowed('/ask')],
    ['*', APP, undefined],
  );
  for (const options of [
    { origin: '*', credentials: true },
    { origin: `${APP}/` },
    { origin: ['*'] },
    {},
  ])
    assert.throws(() => cors(options), { code: 'INVALID_ARGUMENT' });
});

test('csrf refuses a change that another origin sent', async (t) => {
  const { call } = await serve(
    t,
    new Router().use(csrf({ origins: APP })).all('/', ok),
    behindProxy,
  );
  const other = 'https://other.test';
  for (const [headers, status, method = 'POST'] of [
    [{}, 200],
    [{ 'sec-fetch-site': 'same-origin' }, 200],
    [{ 'sec-fetch-site': 'cross-site', origin: APP }, 200],
    [{ 'sec-fetch-site': 'cross-site', origin: other }, 200, 'GET'],
    [{ origin: 'http://own.test:81' }, 200],
    [{ 'sec-fetch-site': 'cross-site', origin: other }, 403, 'DELETE'],
    [{ 'sec-fetch-site': 'same-site' }, 403],
    [{ origin: 'http://own.test:82' }, 403],
    [{ origin: 'http://own.test:81', 'x-forwarded-proto': 'https' }, 403],
    [{ origin: 'null' }, 403],
  ]) {
    const reply = await call('/', { method, headers: { host: 'own.test:81', ...headers } });
    assert.equal(reply.status, status, JSON.stringify(headers));
  }
});

test('security headers can be changed, reach errors too, and have HSTS over HTTPS alone', async (t) => {
  const step = securityHeaders({
    contentSecurityPolicy: { 'img-src': 'data:', 'base-uri': false },
    headers: { 'X-Frame-Options': false },
  });
  const { call } = await serve(t, new Router().use(step), behindProxy);
  assert.deepEqual(picked(await call('/missing'), /^x-|security/), {
    'x-content-type-options': 'nosniff',
    'content-security-policy':
      "default-src 'self'; form-action 'self'; frame-ancestors 'self'; object-src 'none'; img-src data:",
  });
  const { headers } = await call('/', { headers: { 'x-forwarded-proto': 'https' } });
  assert.equal(headers['strict-transport-security'], 'max-age=31536000');
});

test('timeout answers 503 and aborts the signal, but leaves a begun response alone', async (t) => {
  const aborted = deferred();
  const router = new Router()
    .get('/fast', timeout(60_000), ok)
    .get('/slow', timeout(20), async (req, res) => {
      await once(req.signal, 'abort');
      aborted.resolve(req.signal.reason);
      res.status(200).end('too late');
    })
    .get('/streaming', timeout(1), async (_req, res) => {
      await res.write('a');
      await sleep(30);
      res.end('b');
    });
  const { call, kit } = await serve(t, router);
  const slow = await call('/slow');
  assert.deepEqual([slow.status, slow.json.error.code], [503, 'REQUEST_TIMEOUT']);
  assert.equal((await aborted.promise).code, 'REQUEST_TIMEOUT');
  assert.equal((await call('/fast')).text, 'ok');
  assert.equal((await call('/streaming')).text, 'ab');
  assert.deepEqual(
    kit.logs.filter(({ level }) => level === 'error'),
    [],
  );
});

test('a rate limit holds over all instances, and each limiter counts alone', async (t) => {
  const kit = await kitFor(t);
  const { port } = await kit.deploy(new URL('./fixtures/shop.js', import.meta.url), {
    instances: 2,
  });
  const replies = await Promise.all(Array.from({ length: 12 }, () => call(port, '/limited')));
  const allowed = replies.filter(({ status }) => status === 200);
  assert.deepEqual(allowed.map(({ headers }) => headers['ratelimit-remaining']).sort(), [
    '0',
    '1',
    '2',
    '3',
    '4',
  ]);
  const { status, headers, json } = await call(port, '/limited');
  assert.deepEqual([status, json.error.code], [429, 'RATE_LIMITED']);
  assert.ok(headers['retry-after'] >= 1 && headers['retry-after'] <= 60);
  assert.equal((await call(port, '/limited-too')).status, 200);
});

test('a limiter refunds, resets, opens a new window, and bounds its keys', async (t) => {
  const { ctx } = await kitFor(t);
  const limiter = createRateLimiter(ctx, { limit: 1, maxKeys: 2 });
  const allowed = async (key) => (await limiter.take(key)).allowed;
  const long = 'x'.repeat(10_000);
  await limiter.refund('a');
  assert.equal((await limiter.peek('a')).allowed, true);
  assert.equal(await allowed('a'), true);
  assert.deepEqual([(await limiter.peek('a')).allowed, await allowed('a')], [false, false]);
  await limiter.refund('a');
  assert.deepEqual([await allowed('a'), await allowed('a')], [true, false]);
  assert.deepEqual([await allowed(long), await allowed('third')], [true, false]);
  await limiter.reset(long);
  assert.equal(await allowed(long), true);
  const brief = createRateLimiter(ctx, { limit: 1, window: 50 });
  await eventually(async () => !(await brief.take('a')).allowed);
  await eventually(async () => (await brief.take('a')).allowed);
});

test('a client is its address or IPv6 network, whatever headers it makes up', async (t) => {
  const key = (remoteAddress) => clientKey({ remoteAddress });
  assert.equal(key('::ffff:192.0.2.1'), '192.0.2.1');
  assert.equal(key('2001:db8::1'), key('2001:0DB8:0:0:a:b:c:d'));
  assert.notEqual(key('2001:db8::1'), key('2001:db8::1:0:0:0:1'));
  const { call } = await serve(t, (ctx) =>
    new Router()
      .get('/', rateLimit(ctx, { limit: 1 }), ok)
      .get('/free', rateLimit(ctx, { limit: 1, key: () => undefined }), ok),
  );
  const statuses = [];
  for (const [n, path] of ['/', '/', '/free', '/free'].entries())
    statuses.push((await call(path, { headers: { 'x-forwarded-for': `192.0.2.${n}` } })).status);
  assert.deepEqual(statuses, [200, 429, 200, 200]);
});

test('the access log has an id, the route and the user, and never the query', async (t) => {
  const started = deferred();
  const { call, kit } = await serve(t, (ctx) =>
    new Router()
      .use(accessLog(ctx, { skip: (req) => req.path === '/health' }))
      .get('/hang', (req) => {
        started.resolve();
        return sleep(60_000, 0, { signal: req.signal });
      })
      .get('/books/:id', (req) => {
        req.user = createUser({ id: 'ann' });
        return req.id;
      }),
  );
  const health = await call('/health', { headers: { 'x-request-id': 'not "well" formed' } });
  assert.match(health.headers['x-request-id'], /^[\da-f-]{36}$/);
  const reply = await call('/books/7?token=secret', { headers: { 'x-request-id': 'abc-1' } });
  assert.deepEqual([reply.text, reply.headers['x-request-id']], ['abc-1', 'abc-1']);
  const { msg, route, user, remoteAddress, duration } = await kit.logged(/abc-1/);
  assert.deepEqual(
    [msg, route, user, remoteAddress],
    ['GET /books/7 200', '/books/:id', 'ann', '127.0.0.1'],
  );
  assert.ok(duration >= 0);
  const leave = new AbortController();
  const left = assert.rejects(call('/hang', { signal: leave.signal }));
  await started.promise;
  leave.abort();
  await left;
  assert.equal((await kit.logged(/hang/)).route, '/hang');
  assert.doesNotMatch(JSON.stringify(kit.logs), /secret|health/);
});

test('files of one name count apart, and copies of one package together', async (t) => {
  const kit = await kitFor(t);
  const api = `export { default } from '${new URL('./fixtures/shop.js', import.meta.url)}';`;
  const manifest = (name) => JSON.stringify({ name, type: 'module' });
  const files = { 'one/b/api.js': api };
  for (const [folder, name] of [
    ['one', 'shop'],
    ['copy', 'shop'],
    ['other', 'blog'],
  ]) {
    Object.assign(files, {
      [`${folder}/package.json`]: manifest(name),
      [`${folder}/a/api.js`]: api,
    });
  }
  const root = tempFolder(files);
  const remaining = [];
  for (const folder of ['one/a', 'one/b', 'other/a', 'copy/a']) {
    const { port } = await kit.deploy(`${root}/${folder}/api.js`);
    remaining.push((await call(port, '/limited')).headers['ratelimit-remaining']);
  }
  assert.deepEqual(remaining, ['4', '4', '4', '3']);
});

test('an option that would leave a guard open is refused by name', async (t) => {
  const { ctx } = await kitFor(t);
  for (const [make, message] of [
    [() => cors({ origin: '*', allowedHeaders: [] }), /"allowedHeaders"/],
    [() => cors({ origin: 'https://a.example', credentials: 'false' }), /credentials/],
    [() => cors(), /"origin"/],
    [() => csrf({ origin: 'https://a.example' }), /"origin".*"origins"/],
    [() => rateLimit(ctx, { limit: 1, windowMs: 1 }), /"windowMs".*"window"/],
    [() => rateLimit(ctx, { limit: 1, key: 'ip' }), /key is a function/],
    [() => createRateLimiter(ctx, { limit: 1, max: 1 }), /"max"/],
    [() => createSessions(ctx, { idleTimout: 1 }), /"idleTimeout"/],
    [() => createSessions(ctx, { cookie: { samesite: 'strict' } }), /"sameSite"/],
    [() => securityHeaders({ contentSecurityPolicy: "default-src 'none'" }), /an object/],
  ]) {
    assert.throws(make, { code: 'INVALID_ARGUMENT', message });
  }
});
