import assert from 'node:assert/strict';
import { test } from 'node:test';
import { accepts, consumes, HttpError, produces, Router } from 'verticle/web';
import { serve } from './support.js';

const echo = (req) => ({ route: req.route, params: { ...req.params } });
const says = (text) => () => text;
const fails = (error) => () => {
  throw error;
};
const marks = (name) => (_req, res, next) => {
  res.appendHeader('x-trail', name);
  return next();
};

test('each verb has its route, HEAD follows GET, and all takes the rest', async (t) => {
  const router = new Router().all('/any', (req) => req.method).post('/any', says('own'));
  const verbs = ['get', 'post', 'put', 'patch', 'delete', 'options'];
  for (const verb of verbs) router[verb]('/', says(verb));
  const { call } = await serve(t, router.route('propfind', '/', says('dav')));
  for (const verb of verbs) assert.equal((await call('/', { method: verb })).text, verb);
  assert.equal((await call('/', { method: 'PROPFIND' })).text, 'dav');
  const head = await call('/', { method: 'HEAD' });
  assert.deepEqual([head.headers['content-length'], head.text], ['3', '']);
  assert.equal((await call('/any', { method: 'PUT' })).text, 'PUT');
  assert.equal((await call('/any', { method: 'LOCK' })).text, 'LOCK');
  assert.equal((await call('/any', { method: 'POST' })).text, 'own');
});

test('the most specific route wins, in whatever order they were added', async (t) => {
  const paths = ['/*', '/a/*', '/a/:x', '/a/b', '/a/:x/c', '/f/:name.:ext'];
  for (const order of [paths, paths.toReversed()]) {
    const router = new Router();
    for (const path of order) router.get(path, echo);
    const { call } = await serve(t, router);
    for (const [path, route, params] of [
      ['/a/b?q=1', '/a/b', {}],
      ['/a/caf%C3%A9%2F+%2525', '/a/:x', { x: 'café/+%25' }],
      ['/a/b/c', '/a/:x/c', { x: 'b' }],
      ['/a/b/d', '/a/*', { '*': 'b/d' }],
      ['/f/x.png', '/f/:name.:ext', { name: 'x', ext: 'png' }],
      ['/a/', '/a/*', { '*': '' }],
      ['/a//c', '/a/*', { '*': '/c' }],
      ['/z', '/*', { '*': 'z' }],
      [`/a/${'x'.repeat(5000)}`, '/a/:x', { x: 'x'.repeat(5000) }],
    ]) {
      assert.deepEqual((await call(path)).json, { route, params });
    }
  }
});

test('parameters compose at any depth, and a wrong method gets 405 with Allow', async (t) => {
  const books = new Router().get('/', echo).get('/:id', echo).put('/:id', echo);
  const api = new Router().mount('/:version', new Router().mount('/books', books));
  const { call } = await serve(t, new Router().mount('/rest', api));
  assert.deepEqual((await call('/rest/v2/books/7')).json, {
    route: '/rest/:version/books/:id',
    params: { version: 'v2', id: '7' },
  });
  for (const path of ['/rest/v2/books', '/rest/v2/books/'])
    assert.deepEqual((await call(path)).json.params, { version: 'v2' });
  const wrong = await call('/rest/v2/books/7', { method: 'DELETE' });
  assert.deepEqual([wrong.status, wrong.headers.allow], [405, 'GET, HEAD, PUT']);
  assert.equal((await call('/rest/v2/films')).status, 404);
  books.delete('/:id', says('added late'));
  assert.equal((await call('/rest/v2/books/7', { method: 'DELETE' })).text, 'added late');
});

test('a mounted handler gets the rest of the path, and gives way to a route', async (t) => {
  const inner = new Router().get('/:b', echo);
  const router = new Router()
    .mount('/files/:user', (req) => `${req.params.user} ${req.subPath}`)
    .get('/files/:user', says('route'))
    .mount('/wrapped/:a', (req, res) => inner.handle(req, res));
  const { call } = await serve(t, router);
  assert.equal((await call('/files/a%2Fb/x/y%20z')).text, 'a/b /x/y%20z');
  assert.equal((await call('/files/ann')).text, 'route');
  assert.equal((await call('/files/ann', { method: 'PUT' })).text, 'ann /');
  assert.equal((await call('/filesx')).status, 404);
  const { a, b } = (await call('/wrapped/1/2')).json.params;
  assert.deepEqual([a, b], ['1', '2']);
});

test('middleware runs from the outside in, and may pass on, replace or answer', async (t) => {
  const child = new Router()
    .get('/x', marks('route'), says('x'))
    .use(marks('child'))
    .get('/wrapped', async (_req, _res, next) => ({ inner: await next() }), says('in'))
    .get('/silent', async (_req, _res, next) => void (await next()), says('kept'))
    .get('/stopped', says('stopped'), fails(new Error('unreached')));
  const { call } = await serve(t, new Router().mount('/c', child).use(marks('parent')));
  assert.equal((await call('/c/x')).headers['x-trail'], 'parent, child, route');
  assert.equal((await call('/c/none')).headers['x-trail'], 'parent, child');
  assert.equal((await call('/c/x', { method: 'PUT' })).headers['x-trail'], 'parent, child');
  assert.equal((await call('/none')).headers['x-trail'], 'parent');
  assert.deepEqual((await call('/c/wrapped')).json, { inner: 'in' });
  assert.equal((await call('/c/silent')).text, 'kept');
  assert.equal((await call('/c/stopped')).text, 'stopped');
});

test('an error stays an error unless a middleware answers it', async (t) => {
  const halfDone = async (_req, res) => {
    res.status(201);
    throw new HttpError(409);
  };
  const router = new Router()
    .get('/seen', async (_req, _res, next) => void (await next().catch(() => {})), halfDone)
    .get('/unawaited', async (_req, _res, next) => void next(), halfDone)
    .get('/answered', (_req, res, next) => next().catch(() => void res.status(202)), halfDone)
    .get('/ignored', (_req, _res, next) => next() && 'mine', halfDone);
  const { call } = await serve(t, router);
  const statuses = [];
  for (const path of ['/seen', '/unawaited', '/answered', '/ignored'])
    statuses.push((await call(path)).status);
  assert.deepEqual(statuses, [409, 409, 202, 201]);
});

test('middleware for a prefix guards every spelling of it', async (t) => {
  const router = new Router().use('/admin/', fails(new HttpError(401))).get('/*', says('open'));
  const { call } = await serve(t, router);
  for (const path of [
    '/admin',
    '/admin/x',
    '/%61dmin/x',
    '/ADMIN',
    '//admin',
    '/x/../admin/y',
    '/admin%2Fx',
  ])
    assert.equal((await call(path)).status, 401, path);
  assert.equal((await call('/administrator')).text, 'open');
});

test('errors become statuses, and an unknown one shows only in the log', async (t) => {
  const { call, kit } = await serve(t, (ctx) => {
    ctx.bus.consumer('find', fails(new HttpError(404, 'No such book')));
    return new Router()
      .get('/bus', () => ctx.bus.request('find'))
      .get('/bug', fails(new Error('the password is hunter2')))
      .post('/json/:x', (req) => req.json());
  });
  assert.deepEqual((await call('/bus')).json.error, {
    status: 404,
    code: 'HTTP_404',
    message: 'No such book',
  });
  const bug = await call('/bug');
  assert.equal(bug.status, 500);
  assert.doesNotMatch(bug.text, /hunter2/);
  await kit.logged(/hunter2/);
  assert.equal((await call('/json/1', { body: '{' })).json.error.code, 'BAD_JSON');
  const latin = await call('/json/1', { body: Buffer.from('"Café"', 'latin1') });
  assert.match(latin.json.error.message, /not UTF-8/);
  assert.deepEqual((await call('/json/1', { body: '["\ufffd"]' })).json, ['\ufffd']);
  for (const path of ['/json/%E0%A4', '/nowhere/%zz'])
    assert.equal((await call(path, { body: '1' })).json.error.code, 'BAD_ESCAPE');
});

test('regular expressions give numbered and named groups, and are tried in order', async (t) => {
  const child = new Router().get(/\/(?<year>\d{4})-(\d\d)(x)?/g, echo);
  const router = new Router()
    .get('/*', says('catch-all'))
    .get(/\/n\/(\d+)/, says('first'))
    .get(/\/n\/.*/, says('second'))
    .get('/n/0', says('path'))
    .get('/n/deep/*', says('deeper'))
    .post(/\/café\/([^/]+)/, echo)
    .mount('/:blog', child);
  const { call } = await serve(t, router);
  for (const [path, text] of [
    ['/n/1', 'first'],
    ['/n/1x', 'second'],
    ['/n/0', 'path'],
    ['/n/deep/1', 'deeper'],
    ['/x/n/1', 'catch-all'],
  ])
    assert.equal((await call(path)).text, text);
  for (const _again of [1, 2])
    assert.deepEqual((await call('/news/2024-05')).json.params, {
      1: '2024',
      2: '05',
      year: '2024',
      blog: 'news',
    });
  assert.deepEqual((await call('/caf%C3%A9/a%2Fb%2541', { body: '' })).json.params, {
    1: 'a/b%41',
  });
  assert.equal((await call('/caf%C3%A9/x', { method: 'PUT' })).headers.allow, 'GET, HEAD, POST');
});

test('consumes and produces choose among routes, or give 415 and 406', async (t) => {
  const router = new Router()
    .use(marks('outer'))
    .post('/in', consumes('application/json', 'application/*+json'), says('json'))
    .post('/in', consumes('text/*'), says('text'))
    .get('/out', produces('application/json'), () => ({}))
    .get('/out', produces('text/html', 'text/csv'), says('page'))
    .get('/else', says('default'))
    .get('/else', produces('text/csv'), says('csv'))
    .get('/pick', (req) => accepts(req, 'image/avif', 'image/png') ?? 'none');
  const { call } = await serve(t, router);
  const post = (type) => call('/in', { body: '1', headers: { 'content-type': type } });
  assert.equal((await post('Application/JSON; charset=utf-8')).text, 'json');
  assert.equal((await post('application/ld+json')).text, 'json');
  assert.equal((await post('text/csv')).text, 'text');
  const refused = await post('image/png');
  assert.deepEqual([refused.status, refused.headers['x-trail']], [415, 'outer']);

  const get = (accept, path = '/out') => call(path, { headers: { accept } });
  for (const [accept, type] of [
    ['*/*', 'application/json'],
    ['text/html,*/*;q=0.8', 'text/html; charset=utf-8'],
    ['text/*, text/html;q=0', 'text/csv; charset=utf-8'],
    ['text/csv;q=0.2, application/json;q=0.9', 'application/json'],
  ]) {
    const { headers } = await get(accept);
    assert.deepEqual([headers['content-type'], headers.vary], [type, 'accept']);
  }
  assert.equal((await get('image/png')).status, 406);
  assert.equal((await get('text/csv', '/else')).text, 'csv');
  assert.equal((await get('image/png', '/else')).text, 'default');
  assert.equal((await get('image/png, image/*;q=0.5', '/pick')).text, 'image/png');
});

test('virtual hosts: the most exact name wins, behind the middleware above it', async (t) => {
  const router = new Router()
    .use(marks('all'))
    .host('*.example.test', says('any'))
    .host('API.example.test', new Router().get('/v/:n', echo))
    .get('/', says('default'));
  const { call } = await serve(t, router);
  const on = (host, path = '/') => call(path, { headers: { host } });
  const api = await on('api.Example.test.:8443', '/v/1');
  assert.deepEqual([api.json.params, api.headers['x-trail']], [{ n: '1' }, 'all']);
  assert.equal((await on('api.example.test')).status, 404);
  assert.equal((await on('a.b.example.test')).text, 'any');
  for (const host of ['example.test', 'badexample.test', '[::1]:80'])
    assert.equal((await on(host)).text, 'default');
});

test('each router has its own not-found and error handlers', async (t) => {
  const api = new Router()
    .get(
      '/teapot',
      produces('text/csv'),
      fails(new HttpError(418, 'Tea', { headers: { 'x-why': 'pot' } })),
    )
    .get('/bug', fails(new TypeError('bug')))
    .catch((error) => (error instanceof HttpError ? { api: error.message } : undefined))
    .notFound(() => ({ api: 'none' }));
  const router = new Router()
    .mount('/api', api)
    .mount('/plain', new Router().use('/guarded', fails(new Error('guard'))))
    .catch((error) => `site: ${error.message}`)
    .notFound((req) => `no ${req.path}`);
  const { call } = await serve(t, router);
  for (const [path, status, text] of [
    ['/api/teapot', 418, '{"api":"Tea"}'],
    ['/api/bug', 500, 'site: bug'],
    ['/api/x', 404, '{"api":"none"}'],
    ['/plain/x', 404, 'no /plain/x'],
    ['/plain/guarded', 500, 'site: guard'],
    ['/x', 404, 'no /x'],
  ]) {
    const reply = await call(path);
    assert.deepEqual([reply.status, reply.text], [status, text]);
  }
  const { headers } = await call('/api/teapot');
  assert.deepEqual(
    [headers['x-why'], headers['content-type']],
    ['pot', 'application/json; charset=utf-8'],
  );
});

test('mistakes in routes are named before the first request', () => {
  const wrong = (make, message) =>
    assert.throws(() => make(new Router()).prepare(), { code: 'INVALID_ARGUMENT', message });
  wrong((r) => r.get('x', echo), /starts with a slash/);
  wrong((r) => r.get('/x'), /needs middleware/);
  wrong((r) => r.get('/:a', echo).get('/:b', echo), /GET \/:b has two routes/);
  wrong((r) => r.all('/', echo).all('/', echo), /two routes/);
  wrong((r) => r.mount('/a', echo).mount('/a', echo), /two routes/);
  wrong((r) => r.mount('/a', new Router().mount('/b', r)), /inside itself/);
  wrong((r) => r.mount('/a', Promise.resolve()), /await/);
  wrong((r) => r.use(new Router()), /Mount a router/);
  wrong((r) => r.host('example.test:80', echo), /no port/);
  wrong((r) => r.get('/', produces('json'), echo), /application\/json/);
});

test('a parameter matches no empty segment, but what a prefix guards stays guarded', async (t) => {
  const router = new Router()
    .use('/t/:tenant', marks('guard'))
    .delete('/users/:id', echo)
    .get('/t/*', says('open'));
  const { call } = await serve(t, router);
  assert.equal((await call('/users/', { method: 'DELETE' })).status, 404);
  assert.equal((await call('/users/7', { method: 'DELETE' })).status, 200);
  assert.equal((await call('/t//x')).headers['x-trail'], 'guard');
});
