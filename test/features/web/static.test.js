import assert from 'node:assert/strict';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { brotliCompressSync, gunzipSync, gzipSync } from 'node:zlib';
import { Router, staticFiles } from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { serve } from './support.js';

const ODD_NAMES = ['a b.txt', 'a+b.txt', 'café ☕.txt', '100%.txt', '%41.txt', 'a#b?.txt', 'a..b'];
const top = tempFolder({
  '.site/www/index.html': 'home',
  '.site/www/digits.txt': '0123456789',
  '.site/www/empty.txt': '',
  '.site/www/docs/index.html': 'docs',
  '.site/www/bare/x.txt': 'x',
  '.site/www/app.js': 'code',
  '.site/www/app.js.gz': gzipSync('code'),
  '.site/www/app.js.br': brotliCompressSync('code'),
  '.site/www/.env': 'secret',
  '.site/www/.git/config': 'secret',
  '.site/www-private/key.txt': 'secret',
  '.site/key.txt': 'secret',
  ...Object.fromEntries(ODD_NAMES.map((name) => [`.site/www/${name}`, name])),
});
const root = join(top, '.site/www');
symlinkSync('../key.txt', join(root, 'out.txt'));
symlinkSync('../key.txt', join(root, 'digits.txt.gz'));
symlinkSync('../www-private', join(root, 'out'));
symlinkSync('digits.txt', join(root, 'in.txt'));
symlinkSync('loop', join(root, 'loop'));

const mounted = (t, options) => serve(t, new Router().mount('/s', staticFiles(root, options)));

test('a file has its type and ETag, and answers conditions, ranges and HEAD', async (t) => {
  const { call } = await mounted(t);
  const get = (headers, method) => call('/s/digits.txt', { headers, method });
  const { text, headers } = await get();
  assert.deepEqual(
    [text, headers['content-type'], headers['cache-control']],
    ['0123456789', 'text/plain; charset=utf-8', 'no-cache'],
  );
  assert.equal((await get({ 'if-none-match': headers.etag })).status, 304);
  assert.equal((await get({ 'if-modified-since': headers['last-modified'] })).status, 304);
  const part = await get({ range: 'bytes=2-4' });
  assert.deepEqual(
    [part.status, part.text, part.headers['content-range']],
    [206, '234', 'bytes 2-4/10'],
  );
  assert.equal((await get({ range: 'bytes=-2' })).text, '89');
  assert.equal((await get({ range: 'bytes=2-4', 'if-range': '"stale"' })).status, 200);
  assert.equal((await get({ range: 'bytes=50-' })).status, 416);
  const head = await get({}, 'HEAD');
  assert.deepEqual([head.headers['content-length'], head.text], ['10', '']);
  assert.equal((await get({}, 'PUT')).headers.allow, 'GET, HEAD');
  assert.equal((await call('/s/empty.txt')).status, 200);
});

test('names with spaces, plus signs, accents and percent signs work', async (t) => {
  const { call } = await mounted(t);
  for (const name of ODD_NAMES)
    assert.equal((await call(`/s/${encodeURIComponent(name)}`)).text, name);
  assert.equal((await call('/s/a+b.txt')).text, 'a+b.txt');
});

test('a folder gives its index page, after a redirect that adds the slash', async (t) => {
  const { call } = await mounted(t, { maxAge: 60_000, immutable: true });
  assert.equal((await call('/s')).headers.location, '/s/');
  assert.equal((await call('/s/docs?a=1')).headers.location, '/s/docs/?a=1');
  const page = await call('/s/docs/');
  assert.deepEqual([page.text, page.headers['cache-control']], ['docs', 'no-cache']);
  assert.equal((await call('/s/app.js')).headers['cache-control'], 'max-age=60, immutable');
  for (const path of ['/s/bare', '/s/bare/', '/s/app.js/', '/s/app.js/x'])
    assert.equal((await call(path)).status, 404, path);
  assert.equal((await (await mounted(t, { index: false })).call('/s/')).status, 404);
});

test('no dot file and nothing outside the root is served, however it is spelled', async (t) => {
  const { call } = await mounted(t);
  for (const path of [
    '.env',
    '%2eenv',
    '.git/config',
    'docs/../.env',
    '../key.txt',
    '%2e%2e/key.txt',
    '..%2fkey.txt',
    'docs%2f..%2f..%2fkey.txt',
    '..%5ckey.txt',
    '%252e%252e/key.txt',
    '../www-private/key.txt',
    `/${top}/.site/key.txt`,
    'digits.txt%00.html',
    'out.txt',
    'out/key.txt',
    'loop',
    'x'.repeat(5000),
  ]) {
    assert.equal((await call(`/s/${path}`)).status, 404, path);
  }
  assert.equal((await call('/s/%c0%ae%c0%ae/key.txt')).status, 400);
  assert.equal((await call('/s/in.txt')).text, '0123456789');
  assert.equal(
    (await call('/s/digits.txt', { headers: { 'accept-encoding': 'gzip' } })).text,
    '0123456789',
  );
});

test('a precompressed file goes to the clients that accept it', async (t) => {
  const { call } = await mounted(t);
  const get = (accepted) => call('/s/app.js', { headers: { 'accept-encoding': accepted } });
  const [br, gzip, plain] = [
    await get('gzip, br'),
    await get('gzip, br;q=0'),
    await get('identity'),
  ];
  assert.deepEqual(
    [br, gzip, plain].map(({ headers }) => headers['content-encoding']),
    ['br', 'gzip', undefined],
  );
  assert.deepEqual([gunzipSync(gzip.bytes).toString(), plain.text], ['code', 'code']);
  assert.equal(br.headers['content-type'], plain.headers['content-type']);
  assert.notEqual(br.headers.etag, plain.headers.etag);
  assert.equal(plain.headers.vary, 'accept-encoding');
});

test('the fallback page stands in for pages, not for scripts or JSON', async (t) => {
  const { call } = await mounted(t, { fallback: 'index.html' });
  const get = (path, accept) => call(`/s${path}`, { headers: { accept } });
  assert.equal((await get('/books/7', '*/*')).text, 'home');
  assert.equal((await get('/users/ann.lee', 'text/html,*/*;q=0.8')).text, 'home');
  assert.equal((await get('/gone.js', '*/*')).status, 404);
  assert.equal((await get('/books/7', 'application/json')).status, 404);
});

test('it works mounted, as a route, as middleware and alone', async (t) => {
  const files = staticFiles(pathToFileURL(root));
  const inner = new Router()
    .mount('/m', files)
    .get('/r/*', files)
    .use('/u', files)
    .get('/u/route', (req) => req.subPath)
    .notFound(() => 'my 404');
  const { call } = await serve(t, new Router().mount('/:v', inner));
  for (const place of ['m', 'r', 'u']) {
    assert.equal((await call(`/v1/${place}/app.js`)).text, 'code');
    assert.equal((await call(`/v1/${place}/none`)).text, 'my 404');
  }
  assert.equal((await call('/v1/u/route')).text, '/v1/u/route');
  const alone = await serve(t, () => files);
  assert.equal((await alone.call('/')).text, 'home');
  assert.equal((await alone.call('//docs')).status, 404);
  assert.equal((await alone.call('/', { method: 'POST' })).status, 405);
  assert.throws(() => staticFiles(join(root, 'typo')), /typo is none/);
});
