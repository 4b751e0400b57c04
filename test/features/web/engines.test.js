import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { test } from 'node:test';
import { cookies, fromFetch, Router, readForm, timeout } from 'verticle/web';
import { ALL, onEach } from '../../io/http/engines.js';
import { tempFolder } from '../../support/files.js';
import { eventually } from '../../support/runtime.js';

const POST = { method: 'POST', headers: { 'content-type': 'multipart/form-data; boundary=B' } };
const HALF = `--B\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n${'x'.repeat(5000)}`;

onEach(ALL, (serve, way) => {
  test('an upload that is aborted, too slow or too large leaves no file', async (t) => {
    const tempDirectory = tempFolder();
    const holds = (count) => eventually(() => readdirSync(tempDirectory).length === count);
    const size = async (req) =>
      (await readForm(req, { tempDirectory, maxFileBytes: 8000 })).files[0].size;
    const site = await serve(t, new Router().post('/', size).post('/hurried', timeout(100), size));
    const begin = (path) => {
      const started = site.connect().start(path, POST);
      started.out.write(HALF);
      return started;
    };

    const aborted = begin('/');
    await holds(1);
    aborted.out.destroy();
    await holds(0);

    const large = begin('/');
    await holds(1);
    large.out.write('x'.repeat(5000));
    assert.equal((await large.head).status, 413);
    assert.equal((await begin('/hurried').head).status, 503);
    assert.equal((await site.call('/', { ...POST, body: `${HALF}\r\n--B--` })).text, '5000');
    await holds(0);
    assert.deepEqual(site.errors(), []);
  });

  test('timeout aborts the signal of the handler that it gave up on', async (t) => {
    let aborted;
    const slow = (req) => (aborted = once(req.signal, 'abort').then(() => req.signal.reason));
    const site = await serve(t, new Router().get('/', timeout(5), slow));
    assert.equal((await site.call('/')).status, 503);
    assert.equal((await aborted).code, 'REQUEST_TIMEOUT');
  });

  test('a maxBytes that is no number is refused, and does not lift the limit', async (t) => {
    const size = async (req) => (await req.bytes({ maxBytes: '1mb' })).length;
    const site = await serve(t, size);
    assert.equal((await site.call('/', { body: 'x' })).status, 500);
    assert.match(JSON.stringify(site.errors()), /maxBytes must be a number/);
  });

  test('virtual hosts, cookies and a fetch handler see the host and the scheme', async (t) => {
    const local = new Router()
      .get('/cookie', (req, res) => cookies(req, res).set('a', cookies(req, res).get('b')))
      .mount(
        '/',
        fromFetch(async (request) => new Response(`${request.url} ${await request.text()}`)),
      );
    const site = await serve(t, new Router().host('127.0.0.1', local));
    const { headers } = await site.call('/cookie', { headers: { cookie: 'x=1; b=2' } });
    assert.deepEqual(headers['set-cookie'], [
      `a=2; Path=/; HttpOnly; ${way.secure ? 'Secure; ' : ''}SameSite=Lax`,
    ]);
    assert.equal((await site.call('/x?y', { body: 'z' })).text, `${site.origin}/x?y z`);
  });
});
