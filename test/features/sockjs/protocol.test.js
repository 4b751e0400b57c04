import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { createTestKit } from 'verticle/testing';
import { eventually } from '../../support/runtime.js';
import { openWebSocket } from '../../support/wires.js';
import { begin, call, get, poll, post, sessionUrl } from './support.js';

const FRIEND = 'https://friend.example';
let kit;
let url;
let echo;
before(async () => {
  kit = await createTestKit();
  const fixture = new URL('./fixtures/echo.js', import.meta.url);
  ({ url } = await kit.deploy(fixture, { instances: 2, config: { origins: [FRIEND] } }));
  echo = `${url}/echo`;
});
after(() => kit.close());

test('greets, describes itself, and knows no other URL', async () => {
  for (const base of [echo, `${echo}/`])
    assert.equal((await get(base)).body, 'Welcome to SockJS!\n');
  const { body, headers } = await get(`${echo}/info`);
  const { entropy, ...info } = JSON.parse(body);
  assert.deepEqual(info, { websocket: true, origins: ['*:*'], cookie_needed: false });
  assert.ok(Number.isInteger(entropy));
  assert.match(headers['cache-control'], /no-store/);
  const unknown = [
    '/a',
    '/a/a',
    '//a/xhr',
    '/a./a/xhr',
    '/a/a.b/xhr',
    '/a/a/constructor',
    '/iframe',
  ];
  for (const path of unknown) assert.equal((await call(echo + path)).status, 404, path);
  const wrong = await get(`${sessionUrl(echo)}/xhr`);
  assert.deepEqual([wrong.status, wrong.headers.allow], [405, 'POST']);
});

test('serves the iframe page and the library that it loads', async () => {
  const page = await get(`${echo}/iframe-1.6.1.min.html`);
  assert.match(page.body, /<script src="\/echo\/sockjs.min.js">[\s\S]*bootstrap_iframe/);
  assert.equal(page.headers['content-security-policy'], `frame-ancestors 'self' ${FRIEND}`);
  const proxied = await get(`${echo}/iframe.html`, { 'x-forwarded-prefix': '/app' });
  assert.match(proxied.body, /src="sockjs.min.js"/);
  const again = await get(`${echo}/iframe.html`, { 'if-none-match': page.headers.etag });
  assert.deepEqual([again.status, again.body], [304, '']);
  assert.match((await get(`${echo}/sockjs.min.js`)).body, /sockjs-client v1/);
  assert.match((await get(`${url}/cookie/iframe.html`)).body, /"\/x.js\?a=&#34;&#62;&#60;b&#62;"/);
});

test('lets in its own and the listed origins, and no other', async (t) => {
  const headers = { origin: FRIEND, 'access-control-request-headers': 'x-a' };
  for (const target of [`${echo}/info`, `${sessionUrl(echo)}/xhr_send`]) {
    const answer = await call(target, { method: 'OPTIONS', headers });
    assert.equal(answer.status, 204);
    assert.equal(answer.headers['access-control-allow-origin'], FRIEND);
    assert.equal(answer.headers['access-control-allow-credentials'], 'true');
    assert.equal(answer.headers['access-control-allow-headers'], 'x-a');
  }
  assert.equal(await poll(sessionUrl(echo), { origin: url }), 'o\n');
  for (const origin of ['https://other.example', 'null', `${FRIEND}.other.example`]) {
    assert.equal((await call(`${sessionUrl(echo)}/xhr`, { headers: { origin } })).status, 403);
    await assert.rejects(openWebSocket(t, `${echo}/websocket`, { origin }), /403/);
  }
  for (const sign of [{ referer: 'https://other.example/a' }, { 'sec-fetch-site': 'cross-site' }]) {
    assert.equal((await get(`${sessionUrl(echo)}/jsonp?c=a`, sign)).status, 403);
  }
});

test('every request finds its session, whichever instance gets it', async () => {
  const session = sessionUrl(echo);
  assert.equal((await post(session, ['early'])).status, 404);
  assert.equal(await poll(session), 'o\n');
  const seen = new Set();
  for (let n = 0; n < 4; n++) {
    const sent = [await post(session, [`${n}`]), await post(session, ['', 'b'])];
    const received = await call(`${session}/xhr`);
    assert.deepEqual([sent[0].status, received.body], [204, `a["${n}","","b"]\n`]);
    seen.add(`send ${sent[0].headers['x-instance']}`).add(`poll ${received.headers['x-instance']}`);
  }
  assert.equal(seen.size, 4);
  assert.equal((await post(session.replace('/echo/', '/cookie/'), ['a'])).status, 404);
  assert.equal((await post(session.replace('/000/', '/999/'), ['a'])).status, 204);
});

test('refuses broken payloads, and keeps the session', async () => {
  const session = sessionUrl(echo);
  await poll(session);
  const broken = { '': /Payload expected/, '["x': /Broken JSON/, '[1]': /Broken JSON/ };
  for (const [body, text] of Object.entries(broken)) {
    const answer = await call(`${session}/xhr_send`, { body });
    assert.equal(answer.status, 500);
    assert.match(answer.body, text);
  }
  await post(session, ['\u0000\u2028\ud800\uffff é']);
  assert.equal(await poll(session), 'a["\\u0000\\u2028\\ud800\\uffff é"]\n');
});

test('streams up to the limit, to one receiver at a time', async () => {
  const session = sessionUrl(echo);
  const stream = await begin(`${session}/xhr_streaming`);
  assert.equal(await stream.until('o\n'), `${'h'.repeat(2048)}\no\n`);
  assert.equal(await poll(session), 'c[2010,"Another connection still open"]\n');
  await post(session, ['x'.repeat(4000)]);
  await stream.until('"]\n');
  await post(session, ['y'.repeat(100)]);
  assert.match(await stream.rest(), /^a\["y+"]\n$/);
  const next = await begin(`${session}/xhr_streaming`);
  await next.until('h\n');
  next.abort();
  await eventually(async () => (await poll(session)) === 'c[1002,"Connection interrupted"]\n');
});

test('a closed session repeats its close frame', async (t) => {
  const session = sessionUrl(`${url}/close`);
  const frames = [await poll(session), await poll(session), await poll(session)];
  assert.deepEqual(frames, ['o\n', 'c[3000,"Go away!"]\n', 'c[3000,"Go away!"]\n']);
  const ws = await openWebSocket(t, `${sessionUrl(`${url}/close`)}/websocket`);
  assert.deepEqual(await ws.closed, [3000, 'Go away!']);
  assert.deepEqual(ws.inbox.items, ['o', 'c[3000,"Go away!"]']);
});

test('EventSource, htmlfile and JSONP keep a message as text', async () => {
  const hostile = '</script><!-- 100%\r\n';
  const escaped = String.raw`"a[\"\u003c/script\u003e\u003c!-- 100%\\r\\n\"]"`;
  const streams = {
    eventsource: ['data: o\r\n\r\n', 'data: a["</script><!-- 100%25\\r\\n"]\r\n\r\n'],
    'htmlfile?c=_jp.a1': ['p("o");\n</script>\r\n', `<script>\np(${escaped});\n</script>\r\n`],
  };
  for (const [path, [opening, expected]] of Object.entries(streams)) {
    const session = sessionUrl(echo);
    const stream = await begin(`${session}/${path}`, { method: 'GET' });
    await stream.until(opening);
    await post(session, [hostile]);
    assert.equal(await stream.until(expected.slice(-4)), expected);
    stream.abort();
  }
  const session = sessionUrl(echo);
  assert.equal((await get(`${session}/jsonp?c=cb`)).body, '/**/cb("o");\r\n');
  const sent = await call(`${session}/jsonp_send`, {
    headers: { 'content-type': 'application/x-www-form-urlencoded' },
    body: `${new URLSearchParams({ d: JSON.stringify([hostile]) })}`,
  });
  assert.equal(sent.body, 'ok');
  assert.equal((await get(`${session}/jsonp?c=cb`)).body, `/**/cb(${escaped});\r\n`);
});

test('checks callback names', async () => {
  for (const transport of ['jsonp', 'htmlfile']) {
    for (const name of ['', 'a(1)', 'a b', '<x>', 'a-b', 'a%0a', 'a'.repeat(65)]) {
      const answer = await get(`${sessionUrl(echo)}/${transport}?c=${name}`);
      assert.equal(answer.status, 500);
      assert.match(answer.body, /callback/);
    }
  }
});

test('speaks WebSocket with its frames and without', async (t) => {
  const ws = await openWebSocket(t, `${sessionUrl(echo)}/websocket`);
  const long = 'é'.repeat(40_000);
  for (const frame of ['', '[]', '"a"', `["${long}"]`]) ws.send(frame);
  for (const frame of ['o', 'a["a"]', `a["${long}"]`]) assert.equal(await ws.inbox.next(), frame);
  ws.send('["x');
  assert.equal((await ws.closed)[0], 1002);
  assert.deepEqual(ws.inbox.items, []);

  const plain = await openWebSocket(t, `${echo}/websocket`);
  for (const data of ['x'.repeat(126), Buffer.from('bytes')]) {
    plain.send(data);
    assert.equal(await plain.inbox.next(), `${data}`);
    assert.equal(plain.lastWasBinary, Buffer.isBuffer(data));
  }
  assert.equal((await get(`${echo}/websocket`)).status, 400);
});

test('sets JSESSIONID and disables transports when asked', async () => {
  const cookieOf = async (base, headers) =>
    (await call(`${sessionUrl(base)}/xhr`, { headers })).headers['set-cookie']?.[0];
  assert.equal(await cookieOf(echo), undefined);
  assert.equal(await cookieOf(`${url}/cookie`), 'JSESSIONID=dummy; path=/');
  const given = { cookie: 'a=1; JSESSIONID=abc' };
  assert.equal(await cookieOf(`${url}/cookie`, given), 'JSESSIONID=abc; path=/');
  const limited = `${url}/limited`;
  assert.equal(JSON.parse((await get(`${limited}/info`)).body).websocket, false);
  for (const path of ['/websocket', '/0/a/websocket', '/0/a/jsonp?c=a']) {
    assert.equal((await get(limited + path)).status, 404);
  }
});

test('refuses in plain text, and a wrong method with no body', async () => {
  const session = sessionUrl(echo);
  for (const [path, init, status, text] of [
    ['jsonp', {}, 500, '"callback" parameter required'],
    ['htmlfile?c=a(', {}, 500, 'invalid "callback" parameter'],
    ['xhr_send', { method: 'POST' }, 500, 'Payload expected.'],
    ['websocket', {}, 400, 'Can "Upgrade" only to "WebSocket".'],
    [
      'websocket',
      { headers: { upgrade: 'WebSocket', connection: 'close' } },
      400,
      '"Connection" must be "Upgrade".',
    ],
  ]) {
    const answer = await call(`${session}/${path}`, { method: 'GET', ...init });
    assert.deepEqual([answer.status, answer.body], [status, text]);
    assert.match(answer.headers['content-type'], /^text\/plain/);
  }
  for (const target of [`${session}/websocket`, `${echo}/info`, `${echo}/iframe.html`]) {
    const { status, headers, body } = await call(target);
    assert.deepEqual(
      [status, headers.allow, headers['content-type'], body],
      [405, 'GET', undefined, ''],
    );
  }
});
