import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import { after, before, test } from 'node:test';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { serveHttp } from 'verticle/http';
import { createTestKit } from 'verticle/testing';
import { accepts, cookies, Router, readForm, staticFiles } from 'verticle/web';
import { tempFolder } from '../../support/files.js';
import { call } from './support.js';

process.env.TZ = 'Asia/Tokyo';

const show = async ([name, value]) =>
  typeof value === 'string' ? [name, value] : [name, `${await value.bytes()}`, value.fileName];
const LIMITS = { maxFiles: 2, maxFileBytes: 20 };
let kit;
let port;
before(async () => {
  const router = new Router()
    .post('/', async (req) => Promise.all((await readForm(req, LIMITS)).entries.map(show)))
    .get('/cookies', (req, res) => ({ ...cookies(req, res).all() }))
    .get('/type', (req) => accepts(req, 'text/html', 'application/json') ?? 'none')
    .mount('/', staticFiles(tempFolder({ 'a.txt': 'hello' })));
  kit = await createTestKit();
  ({ port } = await kit.deploy((ctx) => serveHttp(ctx, {}, router)));
});
after(() => kit.close());

/** Each character of `body` is one byte. */
const post = async (type, body) =>
  (await call(port, '/', { headers: { 'content-type': type }, body: Buffer.from(body, 'latin1') }))
    .json;
const parts = (boundary, ...all) =>
  `${all.map((one) => `--${boundary}\r\n${one}\r\n`).join('')}--${boundary}--`;
const form = (...all) => post('multipart/form-data; boundary="A"', parts('A', ...all));
const named = (rest) => `Content-Disposition: form-data; name=${rest}`;

test('the files of a nested multipart/mixed take its name, and count against the limits', async () => {
  const file = (name, text = name) =>
    `Content-Disposition: attachment; filename="${name}"\r\n\r\n${text}`;
  const mixed = (...all) =>
    `${named('docs')}\r\nContent-Type: multipart/mixed; boundary=AB\r\n\r\n${parts('AB', ...all)}`;
  assert.deepEqual(await form(mixed(file('a.txt'), file('b.txt')), `${named('z')}\r\n\r\n1`), [
    ['docs', 'a.txt', 'a.txt'],
    ['docs', 'b.txt', 'b.txt'],
    ['z', '1'],
  ]);
  for (const [all, message] of [
    [[mixed(file('a'), file('b')), mixed(file('c'))], /2 files/],
    [[mixed(file('a', 'x'.repeat(21)))], /20 bytes in a file/],
    [[mixed(mixed(file('a')).replaceAll('AB', 'C'))], /nested more than once/],
    [[mixed(file('a')).slice(0, -6)], /last boundary/],
  ]) {
    assert.match((await form(...all)).error.message, message);
  }
});

test('a file has its name, however the client writes it', async () => {
  for (const [written, name] of [
    ['filename="K\xc3\xb6ln.txt"', 'Köln.txt'],
    ['filename="K\xf6ln \x80.txt"', 'Köln €.txt'],
    ['filename*=UTF-8\'\'K%C3%B6ln.txt; filename="Koln.txt"', 'Köln.txt'],
    ["filename=x; filename*=iso-8859-1'de'K%F6ln.txt", 'Köln.txt'],
    ['filename="=?utf-8?B?S8O2bG4=?= =?utf-8?Q?_1.txt?="', 'Köln 1.txt'],
    ['filename="5%22 disk; 100%25.txt"', '5" disk; 100%25.txt'],
    ['filename="5\\" disk.txt"', '5" disk.txt'],
    ['\r\n\tFileName = a b.txt ', 'a b.txt'],
    ["filename*=utf-8''..%2F..%2Fup", 'up'],
    ['filename="dir\\"', ''],
  ]) {
    assert.deepEqual(await form(`${named('f')}; ${written}\r\n\r\nx`), [['f', 'x', name]], written);
  }
});

test('a field is read in its charset and coding, or refused by name', async () => {
  const typed = (charset) => `Content-Type: text/plain; charset=${charset}\r\n`;
  const coded = (coding) => `Content-Transfer-Encoding: ${coding}\r\n`;
  for (const [head, bytes, text] of [
    [typed('windows-1252'), '\x80', '€'],
    [typed('Shift_JIS'), '\x83A', 'ア'],
    [coded('base64'), 'S8O2\r\nbG4=', 'Köln'],
    [coded('quoted-printable'), 'K=C3=\r\n=B6ln', 'Köln'],
    [coded('8bit'), 'a\r\n--Ab\r\n', 'a\r\n--Ab\r\n'],
  ]) {
    assert.deepEqual(await form(`${named('"a%22"')}\r\n${head}\r\n${bytes}`), [['a"', text]]);
  }
  const city = `${named('city')}\r\n\r\nPlze\xf2`;
  assert.equal((await form(`${named('_charset_')}\r\n\r\nwindows-1250`, city))[1][1], 'Plzeň');
  assert.match((await form(city)).error.message, /"city" is not UTF-8/);
  assert.deepEqual(await form(`${named('empty')}\r\n`), [['empty', '']]);

  const mixedEnds = parts('A', city).replace('\r\n', '\n');
  assert.match((await post('multipart/form-data; boundary=A', mixedEnds)).error.message, /CR LF/);

  const type = 'application/x-www-form-urlencoded';
  assert.deepEqual(await post(type, 'a=1%0A\r\n'), [['a', '1\n']]);
  assert.deepEqual(await post(`${type}; charset=Shift_JIS`, 'a=%83A+%2B%26'), [['a', 'ア +&']]);
  assert.equal((await post(type, 'a=Plze%F2&_charset_=windows-1250'))[0][1], 'Plzeň');
});

test('a multipart body splits alike wherever its chunks end', async () => {
  const text = fc.string({ unit: fc.constantFrom('x', '\r', '\n', '-', '\r\n--Ax', '\r\n-') });
  const cuts = fc.array(fc.integer({ min: 1, max: 12 }), { minLength: 1 });
  const property = fc.asyncProperty(fc.array(text, { maxLength: 3 }), cuts, async (all, sizes) => {
    const fields = all.map((one) => `${named('a')}\r\n\r\n${one}`);
    const body = `first\r\n${parts('A', ...fields)}\r\nlast`;
    const headers = { 'content-type': 'multipart/form-data; boundary=A' };
    const sent = request({ host: '127.0.0.1', port, method: 'POST', headers });
    const answered = once(sent, 'response');
    for (let at = 0, count = 0; at < body.length; count++) {
      const end = at + sizes[count % sizes.length];
      await new Promise((resolve) => sent.write(body.slice(at, end), resolve)).then(turn);
      at = end;
    }
    sent.end();
    assert.deepEqual(
      await json((await answered)[0]),
      all.map((one) => ['a', one]),
    );
  });
  await fc.assert(property, { seed: 16, numRuns: 60 });
});

test('cookies that scripts and other servers set are read, beside broken ones', async () => {
  const cookie = 'bare; city=K\xc3\xb6ln;off=50%; json={"a":1}; b64=YQ==; city=other; old=\xf6';
  assert.deepEqual((await call(port, '/cookies', { headers: { cookie } })).json, {
    city: 'Köln',
    off: '50%',
    json: '{"a":1}',
    b64: 'YQ==',
    old: 'ö',
  });
});

test('Accept may have spaces, quoted parameters, a bare star and empty items', async () => {
  for (const [accept, type] of [
    ['text/html ; q = 0.1, application/json', 'application/json'],
    ['text/html;p="a,b";q=0.1, application/json;q=0.5', 'application/json'],
    ['text/html;level=1;q=0, text/html', 'text/html'],
    ['*; q=.2, text/*;q=0', 'application/json'],
    [', ,', 'text/html'],
    ['image/png', 'none'],
  ]) {
    assert.equal((await call(port, '/type', { headers: { accept } })).text, type, accept);
  }
});

test('ranges past either end, and each form of a date', async () => {
  const get = (headers) => call(port, '/a.txt', { headers });
  for (const [range, status, text] of [
    ['bytes=-500', 206, 'hello'],
    ['bytes=-2', 206, 'lo'],
    ['bytes=3-500', 206, 'lo'],
    ['bytes=0-0, 2-2', 200, 'hello'],
    ['items=0-1', 200, 'hello'],
  ]) {
    const reply = await get({ range });
    assert.deepEqual([reply.status, reply.text], [status, text], range);
  }
  assert.equal((await get({ range: 'bytes=-0' })).status, 416);
  const modified = (await get({})).headers['last-modified'];
  const [day, date, month, year, time] = modified.split(/,? /);
  for (const since of [
    modified,
    `Sunday, ${date}-${month}-${year.slice(2)} ${time} GMT`,
    `${day} ${month} ${date.replace(/^0/, ' ')} ${time} ${year}`,
  ]) {
    assert.equal((await get({ 'if-modified-since': since })).status, 304, since);
  }
  assert.equal((await get({ 'if-modified-since': 'never' })).status, 200);
});
