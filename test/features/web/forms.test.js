import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { request } from 'node:http';
import { dirname, join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import fc from 'fast-check';
import { formParts, Router, readForm, timeout } from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { eventually } from '../../support/runtime.js';
import { serve } from './support.js';

const MULTIPART = { 'content-type': 'multipart/form-data; boundary=B' };
const URL_ENCODED = { 'content-type': 'application/x-www-form-urlencoded' };
const part = (name, value, fileName) =>
  `--B\r\nContent-Disposition: form-data; name="${name}"${fileName === undefined ? '' : `; filename="${fileName}"`}\r\n\r\n${value}\r\n`;
const multipart = (...parts) => ({ headers: MULTIPART, body: `${parts.join('')}--B--\r\n` });
const hash = (bytes) => createHash('sha256').update(bytes).digest('hex');

async function forms(t, options = {}, server = {}) {
  const temp = tempFolder();
  const read = (req) => readForm(req, { tempDirectory: temp, ...options });
  const show = async (req) =>
    Promise.all(
      (await read(req)).entries.map(async ([name, value]) => [
        name,
        typeof value === 'string'
          ? value
          : { ...value, hash: hash(await value.bytes()), inTemp: dirname(value.path) === temp },
      ]),
    );
  const router = new Router()
    .post('/', show)
    .post('/hurried', timeout(500), show)
    .post('/throws', (req) => read(req).then(() => Promise.reject(new Error('bug'))))
    .post('/fields', async (req) => ({
      first: (await read(req)).fields,
      all: (await read(req)).values('a'),
    }))
    .post('/keep', async (req) => (await read(req)).files[0].moveTo(req.query.to));
  const served = await serve(t, router, server);
  return { ...served, temp, emptied: () => eventually(() => readdirSync(temp).length === 0) };
}

test('URL-encoded forms: repeats, odd names, charsets, a byte-order mark and no body', async (t) => {
  const { call } = await forms(t);
  const post = (body, headers = URL_ENCODED) => call('/fields', { body, headers });
  assert.equal(
    (await post('\ufeffa=1+2&a=%C3%A9&__proto__=x&flag')).text,
    '{"first":{"a":"1 2","__proto__":"x","flag":""},"all":["1 2","é"]}',
  );
  const latin = { 'content-type': `${URL_ENCODED['content-type']}; charset=ISO-8859-1` };
  assert.deepEqual((await post('a=%E9', latin)).json.all, ['é']);
  for (const headers of [URL_ENCODED, MULTIPART, {}])
    assert.deepEqual((await post('', headers)).json, { first: {}, all: [] });
  assert.equal((await post('a=%ff')).status, 400);
  assert.equal((await post('{}', { 'content-type': 'application/json' })).status, 415);
});

test('multipart fields and files arrive whole and in order, and then go', async (t) => {
  const { app, emptied } = await forms(t);
  const bytes = randomBytes(700_000);
  const body = new FormData();
  body.append('título', 'é ☕');
  body.append('picture', new Blob([bytes], { type: 'image/png' }), 'café 1.png');
  body.append('picture', new Blob([]), 'empty.bin');
  body.append('after', '');
  const file = { name: 'picture', inTemp: true };
  assert.deepEqual(await (await app.fetch('/', { method: 'POST', body })).json(), [
    ['título', 'é ☕'],
    [
      'picture',
      { ...file, fileName: 'café 1.png', type: 'image/png', size: 700_000, hash: hash(bytes) },
    ],
    [
      'picture',
      { ...file, fileName: 'empty.bin', type: 'application/octet-stream', size: 0, hash: hash('') },
    ],
    ['after', ''],
  ]);
  await emptied();
});

test("a client's file name chooses no path, an empty input is no file, and a moved file stays", async (t) => {
  const { call, emptied } = await forms(t);
  const { json } = await call(
    '/',
    multipart(part('a', 'x', '../../up.txt'), part('b', 'x', 'C:\\dir\\w.txt'), part('c', '', '')),
  );
  assert.deepEqual(
    json.map(([, { fileName, inTemp }]) => [fileName, inTemp]),
    [
      ['up.txt', true],
      ['w.txt', true],
    ],
  );
  const to = join(tempFolder(), 'kept');
  await call(`/keep?to=${to}`, multipart(part('a', 'keep me', 'a'), part('b', 'drop me', 'b')));
  await emptied();
  assert.equal(readFileSync(to, 'utf8'), 'keep me');
});

test('each limit gives 413, and a form just at the limits passes', async (t) => {
  const { call, temp } = await forms(t, {
    maxFileBytes: 5,
    maxFiles: 2,
    maxFields: 2,
    maxFieldBytes: 12,
  });
  const [file, field] = [part('f', '12345', 'f'), part('a', '12345')];
  for (const [form, message] of [
    [multipart(file, part('f', '123456', 'f')), /5 bytes in a file/],
    [multipart(file, file, file), /2 files/],
    [multipart(part('a', ''), part('a', ''), part('a', '')), /2 fields/],
    [multipart(field, part('a', '123456')), /12 bytes of fields/],
    [{ headers: URL_ENCODED, body: 'a&b&c' }, /2 fields/],
    [{ headers: URL_ENCODED, body: 'a=12345678901' }, /12 bytes/],
  ]) {
    const { status, json } = await call('/', form);
    assert.equal(status, 413);
    assert.match(json.error.message, message);
    assert.deepEqual(readdirSync(temp), []);
  }
  assert.equal((await call('/', multipart(file, field, file, field))).json.length, 4);
});

test('a form that is cut short anywhere gets 400, never part of a file', async (t) => {
  const { call, emptied } = await forms(t);
  const { body } = multipart(part('a', '1'), part('f', 'data', 'f'));
  for (let length = 1; length < body.length - 2; length++) {
    const reply = await call('/', { headers: MULTIPART, body: body.slice(0, length) });
    assert.equal(reply.json.error?.code, 'BAD_FORM', JSON.stringify(body.slice(0, length)));
  }
  assert.equal(
    (await call('/', { headers: { 'content-type': 'multipart/form-data' }, body })).status,
    400,
  );
  await emptied();
});

test('a part that cannot be read is refused, not dropped', async (t) => {
  const { call } = await forms(t);
  const hidden = `X-Long: ${'x'.repeat(9000)}\r\nContent-Disposition: form-data; name="b"`;
  for (const head of ['X-Other: 1', 'Content-Disposition: form-data', hidden]) {
    const { json } = await call('/', multipart(part('a', '1'), `--B\r\n${head}\r\n\r\nvalue\r\n`));
    assert.equal(json.error?.code, 'BAD_FORM', head);
  }
  assert.deepEqual((await call('/', multipart())).json, []);
});

test('a damaged form always gets an answer, and never 500', async (t) => {
  const { call, emptied } = await forms(t);
  const { body } = multipart(part('a', '1'), part('f', 'data', 'f'), part('b', '2'));
  const edit = fc.tuple(
    fc.nat(body.length),
    fc.nat(30),
    fc.constantFrom('', '\r\n', '--B', '--B--', '\r\n--B\r\n', '"', ';', '\0'),
  );
  const property = fc.asyncProperty(
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    async (edits) => {
      const damaged = edits.reduce(
        (text, [at, cut, added]) => text.slice(0, at) + added + text.slice(at + cut),
        body,
      );
      const { status } = await call('/', {
        headers: MULTIPART,
        body: damaged,
        signal: AbortSignal.timeout(10_000),
      });
      assert.ok(status === 200 || status === 400, `${status} for ${JSON.stringify(damaged)}`);
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 300, endOnFailure: true });
  await emptied();
});

describe('no temporary file stays', () => {
  /** Sends one file and half of a second, and waits until both are on disk. */
  async function halfWay({ app, temp }, path) {
    const upload = request(`${app.url}${path}`, {
      method: 'POST',
      headers: MULTIPART,
      agent: false,
    });
    const answered = new Promise((resolve) =>
      upload.on('response', (reply) => resolve(reply.resume().statusCode)),
    );
    upload.on('error', () => {}).write(part('a', 'whole', 'a') + part('b', 'x'.repeat(5000), 'b'));
    await eventually(() => upload.res || readdirSync(temp).length === 2);
    return { upload, answered };
  }

  test('when the client aborts half way', async (t) => {
    const site = await forms(t);
    (await halfWay(site, '/')).upload.destroy();
    await site.emptied();
    assert.deepEqual(
      site.kit.logs.filter(({ level }) => level === 'error'),
      [],
    );
  });

  for (const [what, path, limits, status] of [
    ['the request times out', '/hurried', {}, 503],
    ['the body times out', '/', { bodyTimeout: 500 }, 408],
  ]) {
    test(`when ${what}`, async (t) => {
      const site = await forms(t, {}, { limits });
      const { upload, answered } = await halfWay(site, path);
      assert.equal(await answered, status);
      await site.emptied();
      upload.destroy();
    });
  }

  test("when the body passes the server's limit", async (t) => {
    const site = await forms(t, {}, { limits: { maxBodyBytes: 10_000 } });
    const { upload, answered } = await halfWay(site, '/');
    upload.write('x'.repeat(10_000));
    assert.equal(await answered, 413);
    await site.emptied();
    upload.destroy();
  });

  test('when the handler throws', async (t) => {
    const { call, emptied } = await forms(t);
    assert.equal((await call('/throws', multipart(part('a', 'x', 'a')))).status, 500);
    await emptied();
  });
});

test('formParts streams files, skips unread ones, and fails a stream that is over the limit', async (t) => {
  const { call } = await serve(t, () => async (req) => {
    const seen = [];
    for await (const { kind, name, value, stream } of formParts(req, { maxFileBytes: 300_000 })) {
      if (name === 'stop') return seen;
      if (kind === 'field') seen.push(value);
      else if (name === 'read') seen.push((await buffer(stream)).length);
    }
    return seen;
  });
  const big = (name, size = 300_000) => part(name, 'x'.repeat(size), 'f');
  assert.deepEqual(
    (await call('/', multipart(big('skip'), part('a', '1'), big('read'), big('skip')))).json,
    ['1', 300_000],
  );
  assert.deepEqual(
    (await call('/', multipart(big('read', 1), big('stop', 20_000), big('read', 1)))).json,
    [1],
  );
  assert.equal(
    (await call('/', multipart(big('read', 300_001)))).json.error.code,
    'FORM_TOO_LARGE',
  );
});
