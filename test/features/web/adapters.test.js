import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import helmet from 'helmet';
import { Hono } from 'hono';
import { setCookie } from 'hono/cookie';
import { createUser, fromConnect, fromFetch, Router } from 'verticle/web';
import { deferred } from '../../support/runtime.js';
import { serve } from './support.js';

test('a Hono application runs below a mount, behind our middleware', async (t) => {
  const hono = new Hono()
    .get('/books/:id', (c) =>
      c.json({
        id: c.req.param('id'),
        q: c.req.query('q'),
        user: c.env.req.user.id,
        url: c.req.url,
      }),
    )
    .post('/echo', (c) => new Response(c.req.raw.body, { status: 201 }))
    .post('/login', async (c) => {
      for (const [name, value] of Object.entries(await c.req.json())) setCookie(c, name, value);
      return c.redirect('/home');
    })
    .get('/whole/path', (c) => c.text('whole'));
  const router = new Router()
    .use((req, _res, next) => {
      req.user = createUser({ id: 'ann' });
      return next();
    })
    .mount('/hono', fromFetch(hono))
    .mount('/whole', fromFetch(hono.fetch, { keepPrefix: true }));
  const { app, call } = await serve(t, router);
  assert.deepEqual((await call('/hono/books/a%20b?q=1')).json, {
    id: 'a b',
    q: '1',
    user: 'ann',
    url: `${app.url}/books/a%20b?q=1`,
  });
  const body = 'x'.repeat(500_000);
  const echoed = await call('/hono/echo', { body });
  assert.deepEqual([echoed.status, echoed.text === body], [201, true]);
  const { status, headers } = await call('/hono/login', { body: '{"a":"1","b":"2"}' });
  assert.deepEqual([status, headers['set-cookie']], [302, ['a=1; Path=/', 'b=2; Path=/']]);
  assert.equal((await call('/hono/books/1', { method: 'HEAD' })).status, 200);
  assert.equal((await call('/hono/none')).text, '404 Not Found');
  assert.equal((await call('/hono/none', { body })).status, 404);
  assert.equal((await call('/whole/path')).text, 'whole');
  assert.equal((await call('/hono/x/%2e%2e/books/1')).status, 400);
  assert.equal((await call('/hono/books/1', { method: 'TRACE' })).status, 501);
});

test('helmet sets its headers on results and on errors', async (t) => {
  const { call } = await serve(
    t,
    new Router().use(fromConnect(helmet())).get('/', () => ({ ok: true })),
  );
  for (const [path, status] of [
    ['/', 200],
    ['/none', 404],
  ]) {
    const reply = await call(path);
    assert.equal(reply.status, status);
    assert.match(reply.headers['content-security-policy'], /default-src 'self'/);
    assert.equal(reply.headers['x-frame-options'], 'SAMEORIGIN');
  }
});

test('Connect middleware can answer, fail, read the body and watch the response', async (t) => {
  const finished = deferred();
  const answer = (req, res) => {
    res.writeHead(401, { 'x-url': req.url });
    res.write('no ');
    setImmediate(() => res.end('entry'));
  };
  const parse = async (req, _res, next) => {
    req.body = await text(req);
    next();
  };
  const watch = (_req, res, next) => {
    const { writeHead } = res;
    res.writeHead = (...args) => writeHead.apply(res.setHeader('x-late', res.statusCode), args);
    res.on('finish', () => finished.resolve(res.statusCode));
    next();
  };
  const failing = (error) => fromConnect((_req, _res, next) => next(error));
  const unreached = () => 'unreached';
  const router = new Router()
    .get('/answer', fromConnect(answer), unreached)
    .get('/refuse', failing(Object.assign(new Error('Too big'), { status: 413 })), unreached)
    .get('/bug', failing(new Error('secret')), unreached)
    .post(
      '/body',
      fromConnect(parse),
      fromConnect(watch),
      (req, res) => res.status(201) && req.locals.connect.body,
    );
  const { call } = await serve(t, router);
  const answered = await call('/answer?a');
  assert.deepEqual(
    [answered.status, answered.headers['x-url'], answered.text],
    [401, '/answer?a', 'no entry'],
  );
  assert.equal((await call('/refuse')).json.error.message, 'Too big');
  assert.equal((await call('/bug')).json.error.message, 'Internal Server Error');
  const posted = await call('/body', { body: 'hello' });
  assert.deepEqual(
    [posted.text, posted.headers['x-late'], await finished.promise],
    ['hello', '201', 201],
  );
});
