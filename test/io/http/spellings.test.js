// What clients and proxies really write, and what only looks like it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { get, HTTP1, onEach, PLAIN, post, serveOn, statusesIn } from './engines.js';

const GOOD_HOSTS = [
  'a',
  'A.b.:80',
  'my_app:',
  '10.0.0.1:1',
  '[::1]:80',
  '[fe80::1%25eth0]',
  'tmp%2Fa',
];
const BAD_HOSTS = [
  'a b',
  'a:b:c',
  'a:x',
  '[::1',
  '[1]',
  '[::1]x',
  '::1',
  'u@a',
  'a/b',
  'a,b',
  'a%',
];
const answerTo = (socket, text) => socket.end(text, 'latin1').ended;

onEach(PLAIN, (serve, way) => {
  test('a Host is a host with an optional port', async (t) => {
    const { raw, call } = await serve(t, (req) => req.host);
    const statusOf = async (host) =>
      way.h2
        ? (await call('/', { headers: { ':authority': host } }).catch(() => ({ status: 400 })))
            .status
        : statusesIn(await answerTo(raw(), `GET / HTTP/1.1\r\nHost:\t${host} \r\n\r\n`))[0];
    for (const host of GOOD_HOSTS) assert.equal(await statusOf(host), 200, host);
    for (const host of BAD_HOSTS) assert.equal(await statusOf(host), 400, host);
    for (const host of way.h2 ? [] : ['a:b:c', 'u@a', 'a:x']) {
      assert.deepEqual(statusesIn(await answerTo(raw(), get(`http://${host}/`))), [400], host);
    }
  });

  test('a query is read as browsers write it', async (t) => {
    const { call } = await serve(t, (req) => req.query);
    for (const [query, expected] of [
      ['off=50%', { off: '50%' }],
      ['a=%zz%2&%=%25%41', { a: '%zz%2', '%': '%A' }],
      ['a[b]={c}|^`&&d==?/;e', { 'a[b]': '{c}|^`', d: '=?/;e' }],
    ]) {
      assert.deepEqual((await call(`/?${query}`)).json(), expected);
    }
    assert.match((await call('/?a=caf%E9')).json().error.message, /not UTF-8/);
  });

  test('an empty Expect expects nothing, and a proxy may call the scheme wss', async (t) => {
    const { call } = await serve(t, (req) => req.scheme, { trustedProxies: ['loopback'] });
    const headers = { expect: '', 'x-forwarded-proto': 'wss' };
    assert.equal((await call('/', { headers })).text, 'https');
  });

  if (way.h2) return;
  test('an HTTP/1.0 request is never upgraded', async (t) => {
    const { raw } = await serve(t, (_, res) => {
      assert.throws(() => res.takeSocket(), { code: 'NOT_UPGRADABLE' });
      return 'plain';
    });
    const request = get('/', 'Connection: Upgrade', 'Upgrade: x').replace('1.1', '1.0');
    assert.match(await answerTo(raw(), request), /200 OK.*plain$/s);
  });

  test('each chunk of a long upload may carry a signature', async (t) => {
    const { raw } = await serve(t, async (req) => `${(await req.bytes()).length}`);
    const chunk = `400;chunk-signature=${'f'.repeat(64)}\r\n${'a'.repeat(1024)}\r\n`;
    const request = `${post('/', 'Transfer-Encoding: chunked')}${chunk.repeat(300)}0\r\n\r\n`;
    assert.match(await answerTo(raw(), request), /\r\n307200$/);
  });
});

test('a chunk size may be written in any way that the grammar allows, and in no other', async (t) => {
  const { raw } = await serveOn(HTTP1[0], t, (req) => req.text());
  const send = (line) =>
    answerTo(raw(), `${post('/', 'Transfer-Encoding: chunked')}${line}\r\nhello\r\n0\r\n\r\n`);
  const good = [
    '5 ;a=b',
    '5; a=b',
    '5;a = b',
    '5;a="x\\"y"',
    '5\t;\ta;b="\t\xe9"',
    `${'0'.repeat(40)}5`,
  ];
  const bad = ['5 ', ' 5', '5;', '5;a=', '5;a b', '5;a="x', '5;a="x\\"', '5;a="\n"', '5;a=b '];
  for (const line of good) assert.match(await send(line), /\r\nhello$/, line);
  for (const line of bad) assert.deepEqual(statusesIn(await send(line)), [400], line);
});

test('a request line that is refused is told why', async (t) => {
  const { raw } = await serveOn(HTTP1[0], t, () => 'in');
  for (const [request, cause] of [
    [get('/?q=caf\xc3\xa9'), /percent-encoded/],
    [get('/a#b'), /percent-encoded/],
    [get('/?q=a b'), /space in its URL/],
    [get('/').replace('GET', 'patch'), /upper case/],
  ]) {
    assert.match(await answerTo(raw(), request), cause);
  }
});
