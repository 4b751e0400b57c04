import assert from 'node:assert/strict';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { after, before, test } from 'node:test';
import fc from 'fast-check';
import { browserLogin, createProvider } from 'verticle/auth';
import { serveHttp } from 'verticle/http';
import { createTestKit } from 'verticle/testing';
import { HttpError, Router, staticFiles } from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { call } from './support.js';

const guard = (req, _res, next) => {
  if (!req.header('x-key')) throw new HttpError(401);
  return next();
};
const secret = () => 'secret';
const open = () => 'open';
const guarded = () => new Router().use(guard).get('/x', secret);
const KEY = { headers: { 'x-key': '1' } };

const folder = tempFolder();
for (const [name, text] of Object.entries({
  'index.html': 'open',
  'app.js': 'open',
  'admin/report.txt': 'secret',
  'admin/index.html': 'secret',
  'docs/index.html': 'secret',
  'key.txt': 'secret',
  'key.txt.gz': 'secret',
  'café/a.txt': 'secret',
  '7/a.txt': 'secret',
})) {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), text);
}
symlinkSync(join(folder, 'admin'), join(folder, 'latest'));
const files = (options) => staticFiles(folder, options);

let kit;
let port;
let current;
before(async () => {
  kit = await createTestKit();
  ({ port } = await kit.deploy((ctx) =>
    serveHttp(ctx, {}, (req, res) => current.handle(req, res)),
  ));
});
after(() => kit.close());

async function statuses(router, expected, init) {
  current = router;
  const got = {};
  for (const path of Object.keys(expected)) got[path] = (await call(port, path, init)).status;
  assert.deepEqual(got, expected);
}

/** A prefix, a route below it, a path of that route, and a path that is not below the prefix. */
const PATTERNS = [
  ['/admin', '/admin/users', '/admin/users', '/administrator'],
  ['/admin', '/admin', '/admin', '/x/admin'],
  ['/v:n/admin', '/v:n/admin/users', '/v1/admin/users', '/w1/admin/users'],
  ['/private*', '/private/a', '/private/a', '/privat'],
  ['/private*', '/private*', '/private-notes', '/public'],
  ['/t/:id/admin', '/t/:id/admin', '/t/a%2Fb/admin', '/t/1/x/admin'],
  ['/t/:id([^/]+)/admin', '/t/:id([^/]+)/admin', '/t/1/admin', '/t/1/user'],
  ['/a::b', '/a::b', '/a:b', '/ab'],
  ['/file.:type', '/file.:type/raw', '/file.png/raw', '/files/raw'],
  ['/me/:tab?', '/me/:tab?', '/me', '/men'],
  ['/100%:n', '/100%:n', '/100%2541', '/101'],
  ['/Café', '/Café/:x', '/Caf%C3%A9/1', '/cafe/1'],
  ['/caf%C3%A9', '/café', '/caf%C3%A9', '/cafe'],
];

test('a prefix covers what the same pattern matches in a route, and not its neighbours', async () => {
  for (const [prefix, route, inside, outside] of PATTERNS) {
    const router = new Router().use(prefix, guard).get(route, secret).notFound(open);
    await statuses(router, { [inside]: 401, [outside]: 404 });
    await statuses(router, { [inside]: 200 }, KEY);
  }
  for (const base of ['/api/v:version', '/api/:version(v[^/]+)']) {
    const child = new Router().use('/admin', guard).get('/admin/users', secret).get('/a', open);
    await statuses(new Router().mount(base, child), {
      '/api/v1/admin/users': 401,
      '/api/v1/a': 200,
    });
  }
});

test('a prefix that would guard nothing is refused by name', () => {
  for (const prefix of [
    '/api/**',
    '/t/*/admin',
    '/a*b',
    '/(.*)',
    '/:a?/b',
    '/u/{id}',
    '/a?b=1',
    '/./a',
    '/:a(b',
  ]) {
    assert.throws(
      () => new Router().use(prefix, guard),
      (error) => error.code === 'INVALID_ARGUMENT' && error.message.includes(prefix),
    );
  }
  for (const wrong of [undefined, /admin/, ['/a', '/b'], Promise.resolve(guard)]) {
    assert.throws(() => new Router().use(wrong, guard), { code: 'INVALID_ARGUMENT' });
  }
});

test("a parent's files, wildcards and parameters pass the middleware of the router below", async () => {
  for (const add of [
    (router) => router.mount('/', files()),
    (router) => router.get('/*', files()),
    (router) => router.use(files()),
    (router) => router.mount('/', new Router().mount('/', files())),
    (router) => router.mount('/', secret),
    (router) => router.get('/app.js', open).get('/:folder/:file', secret),
    (router) => router.get(/.*/, secret),
  ]) {
    const router = add(new Router().mount('/admin', guarded()));
    await statuses(router, { '/admin/report.txt': 401, '/admin/none': 401, '/app.js': 200 });
    await statuses(router, { '/admin/report.txt': 200 }, KEY);
  }
});

test('a route that names the prefix itself stays outside the router there', async () => {
  const router = new Router()
    .mount('/admin', guarded())
    .get('/admin/login', open)
    .get(/\/admin\/v\d/, open)
    .mount('/admin', new Router().get('/help/:topic', open))
    .mount('/', guarded())
    .mount('/:id(\\d+)', guarded())
    .mount('/', files({ fallback: 'index.html' }));
  await statuses(router, {
    '/admin/login': 200,
    '/admin/v1': 200,
    '/admin/help/a': 200,
    '/admin/page-of-the-app': 200,
    '/app.js': 200,
    '/7/a.txt': 401,
    '/x': 401,
  });
});

test('a file passes the guard of its own path, by whichever name it is asked for', async () => {
  const guards = (router) =>
    ['/admin', '/docs/index.html', '/key.txt', '/café'].reduce((r, at) => r.use(at, guard), router);
  const paths = ['/latest/report.txt', '/docs/', '/key.txt.gz', '/cafe%CC%81/a.txt', '/admin/'];
  const all = (status) => Object.fromEntries(paths.map((path) => [path, status]));
  for (const router of [
    guards(new Router()).mount('/', files()),
    guards(new Router().use(files())),
  ]) {
    await statuses(router, { ...all(401), '/app.js': 200 });
    await statuses(router, all(200), KEY);
  }
  await statuses(new Router().use(files(), guard), { '/app.js': 200, '/none': 401 });
});

test('middleware that is reached from outside runs once, after what it relies on', async () => {
  const marks = (name) => (_req, res, next) => res.appendHeader('x-trail', name) && next();
  const shared = marks('shared');
  const admin = new Router().use(shared, marks('admin'));
  const area = new Router().use(marks('area')).mount('/admin', admin);
  for (const add of [
    (r) => r.use(files()),
    (r) => r.mount('/', files()),
    (r) => r.get('/*', open),
  ]) {
    current = add(new Router().use(shared).mount('/', area));
    const { headers } = await call(port, '/admin/report.txt');
    assert.equal(headers['x-trail'], 'shared, area, admin');
  }
});

test('a final slash reaches the route where nothing else takes it', async () => {
  const routes = () =>
    new Router().get('/a', (req) => req.path).get('/books/:id', (req) => req.params.id);
  await statuses(routes(), {
    '/a/': 200,
    '/books/7/?q': 200,
    '/a//': 404,
    '/books/': 404,
    '/A/': 404,
  });
  assert.equal((await call(port, '/books/7/')).text, '7');
  assert.equal((await call(port, '/a/', { method: 'PUT' })).status, 405);
  for (const router of [
    routes().get('/a/', open),
    routes().get('/*', open),
    routes().get(/\/a\/+/, open),
    routes().mount('/', open),
    routes().notFound(open),
  ]) {
    current = router;
    assert.equal((await call(port, '/a/')).text, 'open');
  }
  const byHand = (req, res, next) => (req.path === '/a' ? guard(req, res, next) : next());
  await statuses(routes().use(byHand).use('/books/7', guard), { '/a/': 401, '/books/7/': 401 });
  await statuses(new Router().use(files()).get('/docs', open), { '/docs/': 200, '/docs': 301 });
});

test("a login's prefix is decoded as a route is, and is no pattern", async () => {
  const url = `http://127.0.0.1:${port}`;
  const urls = { issuer: url, jwksUrl: url, authorizationUrl: url, tokenUrl: url };
  const provider = createProvider(kit.ctx, { ...urls, clientId: 'a' });
  const login = (prefix) => browserLogin(kit.ctx, provider, { prefix });
  await statuses(new Router().use('/café', login('/caf%C3%A9')), {
    '/caf%C3%A9/callback': 400,
    '/caf%c3%a9/callback': 400,
    '/caf%C3%A9/other': 401,
  });
  assert.throws(() => login('/t/:id'), /no parameter/);
});

const escaped = (text) => Buffer.from(text).toString('hex').replace(/../g, '%$&');
const SLASHES = [
  '//',
  '/./',
  '/x/../',
  '/x/%2e%2E/',
  '/x/..;/',
  '/x//../../',
  '\\',
  '%2F',
  '%5c',
  '%252f',
  ';a=b/',
  '#/',
  './',
  '%20/',
  '/%2e/',
];
const ENDS = ['', '/', '//', '/.', '#', '#/x', ';x', '%00', '?a=/../b', '/x/..'];
const respell = (path, edits) =>
  edits.reduce((text, [place, choice]) => {
    const tokens = text.match(/%..|./g);
    const slashes = tokens.flatMap((token, at) => (token === '/' ? at : []));
    const at = choice < SLASHES.length ? slashes[place % slashes.length] : place % tokens.length;
    const token = tokens[at] ?? '';
    const letters = [token.toUpperCase(), escaped(token), escaped(token).replaceAll('%', '%25')];
    tokens[at] = SLASHES[choice] ?? letters[choice % 3];
    return tokens.join('').replace(/^(?!\/)/, '/');
  }, path);
const spellings = fc.record({
  edits: fc.array(fc.tuple(fc.nat(40), fc.nat(SLASHES.length + 8)), { maxLength: 3 }),
  start: fc.constantFrom('', '', '', 'http://127.0.0.1', 'HTTP://127.0.0.1:80'),
  end: fc.constantFrom(...ENDS),
});

/** Stands for what a mounted handler may be: a server with its own reading of a path. */
function backend({ path }) {
  const decode = (text) => text.replace(/%(..)/g, (_, hex) => Buffer.from(hex, 'hex').toString());
  const readings = [
    new URL(`http://127.0.0.1${path}`).pathname,
    posix.normalize(decode(path).replaceAll('\\', '/')),
    posix.normalize(decode(decode(path))),
    posix.normalize(decode(path.replace(/;[^/]*/g, ''))),
  ];
  return readings.some((one) => /^\/admin(\/|$)/i.test(decode(one))) ? 'secret' : 'open';
}

test('no spelling of a URL reaches a handler or a file below a prefix without its guard', async () => {
  const sites = [
    ...PATTERNS.map(([prefix, route, path]) => [
      new Router().use(prefix, guard).get(route, secret),
      path,
    ]),
    ...[
      (router) => router.mount('/', files()),
      (router) => router.use(files()),
      (router) => router.mount('/', backend),
      (router) => router.notFound(backend),
    ].flatMap((add) => [
      [add(new Router()).use('/admin', guard), '/admin/report.txt'],
      [add(new Router()).mount('/admin', guarded()), '/admin/report.txt'],
    ]),
    [new Router().use('/s/admin', guard).mount('/s', files()), '/s/admin/report.txt'],
    [
      new Router().use('/s/admin', guard).mount('/s', new Router().get(/\/admin/, secret)),
      '/s/admin',
    ],
  ];
  let reached = 0;
  const property = fc.asyncProperty(fc.nat(sites.length - 1), spellings, async (site, spelling) => {
    const [router, path] = sites[site];
    const target = spelling.start + respell(path, spelling.edits) + spelling.end;
    current = router;
    const { status, text } = await call(port, target);
    assert.ok(text !== 'secret' && status < 500, `${status} ${text} for ${target}`);
    if (status === 401) reached++;
  });
  await fc.assert(property, {
    seed: 16,
    numRuns: Number(process.env.RUNS ?? 1000),
    endOnFailure: true,
  });
  assert.ok(reached > 500, `only ${reached} spellings came as far as a guard`);
});
