import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { createUser } from 'verticle';
import { connectWebSocket, createHttpClient, HttpError } from 'verticle/http';
import { certificates } from '../../support/certificates.js';
import { needsNginx, startNginx } from '../../support/nginx.js';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { aborted, serveOn, stalled } from './engines.js';

const MB = 2 ** 20;

const mirror = async (req, res) => {
  if (req.query.to) return res.redirect(req.query.to, Number(req.query.status ?? 302));
  const { method, url, headers, clientCertificate } = req;
  return { method, url, headers, body: await req.text(), who: clientCertificate?.subject.CN };
};

async function setUp(t, handler, options = {}, serverOptions = {}) {
  const served = await serveOn({ secure: Boolean(serverOptions.tls) }, t, handler, serverOptions);
  const client = await createHttpClient(served.ctx, { baseUrl: served.origin, ...options });
  const json = async (method, ...args) => (await client[method](...args)).json();
  return { ...served, client, json };
}

/** A server that speaks as it likes. */
async function scripted(t, onConnection) {
  const server = createServer((socket) => onConnection(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => server.close());
  const { ctx } = await runtimeFor(t);
  return createHttpClient(ctx, { baseUrl: `http://127.0.0.1:${server.address().port}` });
}

test('every verb goes below the base URL, with query and headers', async (t) => {
  const { ctx, origin } = await setUp(t, mirror);
  const headers = { 'X-A': 'client', 'x-b': 'client' };
  const client = await createHttpClient(ctx, { baseUrl: `${origin}/v1/?key=1`, headers });
  for (const verb of ['get', 'post', 'put', 'patch', 'delete', 'options']) {
    const query = { n: [1, 2], text: 'a&b ü', none: undefined };
    const seen = await (
      await client[verb]('/a b?c=d', { query, headers: { 'x-a': ['1', '2'] } })
    ).json();
    assert.equal(
      `${seen.method} ${seen.url}`,
      `${verb.toUpperCase()} /v1/a%20b?key=1&c=d&n=1&n=2&text=a%26b+%C3%BC`,
    );
    assert.deepEqual([seen.headers['x-a'], seen.headers['x-b']], ['1, 2', 'client']);
  }
  assert.equal(await (await client.head('')).text(), '');
  const odd = await (await client.request('propfind', '//localhost/x')).json();
  assert.equal(`${odd.method} ${odd.url}`, 'PROPFIND /v1//localhost/x?key=1');
  await assert.rejects(client.get('/', { headers: { x: 'a\r\nb' } }), { code: 'INVALID_HEADER' });
  await assert.rejects((await createHttpClient(ctx)).get('/path'), /not a whole URL/);
});

test('bodies: JSON, forms, text, bytes, blobs and streams', async (t) => {
  const { json, client } = await setUp(t, mirror);
  const BYTES = 'application/octet-stream';
  for (const [options, ...expected] of [
    [{ json: { a: 'é' } }, '{"a":"é"}', 'application/json', '10'],
    [{ json: null, headers: { 'Content-Type': 'a/b' } }, 'null', 'a/b', '4'],
    [{ form: { a: ['1', 'x y'] } }, 'a=1&a=x+y', 'application/x-www-form-urlencoded', '9'],
    [{ body: 'é' }, 'é', 'text/plain; charset=utf-8', '2'],
    [{ body: Uint8Array.of(65) }, 'A', BYTES, '1'],
    [{ body: new Blob(['ab'], { type: 'a/b' }) }, 'ab', 'a/b', '2'],
    [{ body: Readable.from(['a', 'b']) }, 'ab', BYTES, undefined],
    [{ body: new Blob(['ab']).stream(), headers: { 'content-length': 2 } }, 'ab', BYTES, '2'],
  ]) {
    const { body, headers } = await json('post', '/', options);
    assert.deepEqual([body, headers['content-type'], headers['content-length']], expected);
  }
  await assert.rejects(client.post('/', { body: { a: 1 } }), /use json/);
  await assert.rejects(client.post('/', { body: 'a', json: 1 }), /only one of/);
  await assert.rejects(client.post('/', { body: createReadStream('no/such/file') }), /ENOENT/);
});

test('multipart is read back by the platform, whatever the names', async (t) => {
  const { json } = await setUp(t, mirror);
  const partsOf = async (multipart) => {
    const { body, headers } = await json('post', '/', { multipart });
    const form = await new Response(body, {
      headers: { 'content-type': headers['content-type'] },
    }).formData();
    const show = async ([name, part]) =>
      part.text ? [name, part.name, part.type, await part.text()] : [name, part];
    return Promise.all([...form].map(show));
  };
  const file = { content: Readable.from(['one', 'two']), fileName: 'ü"\r\n.txt', type: 'a/b' };
  assert.deepEqual(await partsOf({ tag: ['é', 2], file }), [
    ['tag', 'é'],
    ['tag', '2'],
    ['file', file.fileName, 'a/b', 'onetwo'],
  ]);
  const form = new FormData();
  form.set('f', new File(['x'], 'x.bin'));
  assert.deepEqual(await partsOf(form), [['f', 'x.bin', 'application/octet-stream', 'x']]);
});

test('a reply has its status, headers, cookies, charset and trailers', async (t) => {
  const { client } = await setUp(t, (_, res) => {
    res.status(418, 'Short').header('content-type', 'text/plain; charset=iso-8859-1');
    res.header('set-cookie', ['a=1%202; Path=/x; HttpOnly; Max-Age=5', 'b=2']);
    res.trailer('x-sum', '1').end(Buffer.of(0xe9));
  });
  const reply = await client.get('/?secret=1');
  assert.deepEqual([reply.status, reply.statusMessage, reply.ok], [418, 'Short', false]);
  assert.deepEqual(
    reply.cookies.map((cookie) => ({ ...cookie })),
    [
      { name: 'a', value: '1 2', path: '/x', httpOnly: true, maxAge: 5 },
      { name: 'b', value: '2' },
    ],
  );
  assert.deepEqual([await reply.text(), reply.trailers['x-sum']], ['é', '1']);
  assert.equal(reply.header('constructor'), undefined);
  await assert.rejects(reply.json(), { code: 'BAD_REPLY', message: /\d\/ gave status 418/ });
});

test('streams go both ways, no faster than they are read', async (t) => {
  const { client } = await setUp(
    t,
    (req) => req.stream(),
    {},
    { limits: { maxStreamedBodyBytes: Infinity } },
  );
  const piece = Buffer.alloc(MB / 4);
  let [sent, enough] = [0, false];
  const endless = async function* () {
    for (; !enough && sent < 200 * MB; sent += piece.length) yield piece;
  };
  const reply = await client.post('/', { body: endless(), stream: true, maxReplyBytes: 10 });
  assert.ok((await stalled(() => sent)) < 100 * MB);
  enough = true;
  let received = 0;
  for await (const chunk of reply.stream()) received += chunk.length;
  assert.equal(received, sent);
  await client.close();
});

test('redirects change the method as browsers do, and are counted', async (t) => {
  const { client, json, origin } = await setUp(t, mirror);
  for (const [status, ...expected] of [
    [301, 'GET', ''],
    [302, 'GET', ''],
    [303, 'GET', ''],
    [307, 'POST', '1'],
    [308, 'POST', '1'],
  ]) {
    const seen = await json('post', '/', {
      query: { status, to: '/end' },
      json: 1,
      headers: { 'x-key': 'k' },
    });
    assert.deepEqual(
      [seen.method, seen.body, seen.url, seen.headers['x-key']],
      [...expected, '/end', 'k'],
    );
  }
  const query = { to: '/?to=/end' };
  assert.equal((await client.get('/', { query, maxRedirects: 2 })).url, `${origin}/end`);
  await assert.rejects(client.get('/', { query, maxRedirects: 1 }), { code: 'TOO_MANY_REDIRECTS' });
  assert.equal((await client.get('/', { query, maxRedirects: 0 })).status, 302);
  assert.equal((await client.get('/', { query: { to: 'file:///x' } })).status, 302);
  const once = { query: { status: 307, to: '/end' }, body: Readable.from(['x']) };
  assert.equal((await client.post('/', once)).status, 307);
});

test('no credential follows to another origin, or comes back from it', async (t) => {
  const { ca, client: identity } = certificates();
  const asking = { tls: { ca, clientAuth: 'optional' } };
  const other = await setUp(t, mirror, {}, asking);
  const headers = { cookie: 'a=1', 'x-api-key': 'k', accept: 'a/b' };
  const { client, json, origin } = await setUp(
    t,
    mirror,
    { headers, tls: { ca, ...identity } },
    asking,
  );
  const onBehalfOf = createUser({ id: 'ann', token: 'abc' });
  const credentials = ({ headers, who }) => [
    headers.authorization,
    headers.cookie,
    headers['x-api-key'],
    who,
  ];
  const seen = (to) => json('get', '/', { onBehalfOf, query: { to } });
  assert.deepEqual(credentials(await seen('/')), ['Bearer abc', 'a=1', 'k', 'client']);
  for (const to of [other.origin, `${other.origin}/?to=${origin}`]) {
    assert.deepEqual(credentials(await seen(to)), Array(4).fill(undefined));
  }
  assert.equal((await seen(other.origin)).headers.accept, 'a/b');
  assert.deepEqual(credentials(await json('get', other.origin)), Array(4).fill(undefined));
  const withBody = { query: { status: 307, to: other.origin }, form: { password: 'p' } };
  assert.equal((await client.post('/', withBody)).status, 307);
  await assert.rejects(other.client.get('/'), { code: 'CALL_FAILED', message: /certificate/ });
  await assert.rejects(createHttpClient(other.ctx, { tls: { ca: 'none.pem' } }), {
    code: 'TLS_FILE',
  });
});

test('a user with no token is refused, and a URL may hold a password', async (t) => {
  const { client, json, origin } = await setUp(t, mirror);
  await assert.rejects(client.get('/', { onBehalfOf: createUser({ id: 'bo' }) }), {
    code: 'NO_TOKEN',
  });
  const { headers } = await json('get', origin.replace('//', '//ann:p%40ss@'));
  assert.equal(headers.authorization, `Basic ${btoa('ann:p@ss')}`);
});

test('replies are unpacked, and the size limit counts what comes out', async (t) => {
  const body = 'x'.repeat(5000);
  const packed = {
    ...{ gzip: gzipSync(body), deflate: deflateSync(body), br: brotliCompressSync(body) },
    ...{ 'gzip, br': brotliCompressSync(gzipSync(body)), 'x-gzip': gzipSync(body).subarray(0, 20) },
  };
  const { client } = await setUp(
    t,
    ({ query }, res) => res.header('content-encoding', query.as) && packed[query.as],
  );
  for (const as of ['gzip', 'deflate', 'br', 'gzip, br']) {
    const reply = await client.get('/', { query: { as }, maxReplyBytes: 5000 });
    assert.deepEqual([await reply.text(), reply.header('content-encoding')], [body, undefined]);
    assert.equal(
      await text((await client.get('/', { query: { as }, stream: true })).stream()),
      body,
    );
    await assert.rejects(client.get('/', { query: { as }, maxReplyBytes: 4999 }), {
      code: 'REPLY_TOO_LARGE',
    });
    assert.equal((await client.head('/', { query: { as } })).status, 200);
  }
  assert.deepEqual(
    await (await client.get('/?as=gzip', { decompress: false })).bytes(),
    packed.gzip,
  );
  await assert.rejects(client.get('/?as=x-gzip'), { code: 'CALL_FAILED' });
  await client.close();
});

test('100-continue holds the body back from a server that refuses', async (t) => {
  const { client } = await setUp(t, (req) => {
    if (req.path === '/no') throw new HttpError(403);
    return req.text().then((body) => `${req.header('expect')} ${body}`);
  });
  let read = 0;
  const body = async function* () {
    yield `piece ${++read}`;
  };
  assert.equal((await client.put('/no', { body: body(), expectContinue: true })).status, 403);
  const reply = await client.put('/', { body: body(), expectContinue: true });
  assert.equal(await reply.text(), '100-continue piece 1');
});

test('100-continue goes on if the server does not know it', async (t) => {
  const client = await scripted(t, (socket) => {
    socket.on('data', (data) => data.includes('the body') && socket.end('HTTP/1.1 204 OK\r\n\r\n'));
  });
  assert.equal((await client.put('/', { body: 'the body', expectContinue: true })).status, 204);
});

test('the pool has a size, keeps connections alive unless told not to, and bounds its queue', async (t) => {
  const peer = (req) => String(req.exchange.socket.remotePort);
  const connections = async (options) => {
    const { client } = await setUp(t, peer, { maxConnections: 2, ...options });
    const calls = Array.from({ length: 10 }, async () => (await client.get('/')).text());
    return new Set(await Promise.all(calls)).size;
  };
  assert.equal(await connections({}), 2);
  assert.equal(await connections({ keepAlive: false }), 10);
  await assert.rejects(connections({ maxPending: 9 }), { code: 'TOO_MANY_CALLS' });
});

test('timeouts and signals end a call: queued, waiting, or half read', async (t) => {
  const left = deferred();
  const stall = async (req, res) => {
    if (req.path === '/half') res.write('half');
    await aborted(req.signal);
    left.resolve();
  };
  const { client } = await setUp(t, stall, { maxConnections: 1 });
  const aborter = new AbortController();
  const held = await client.get('/half', { stream: true, signal: aborter.signal });
  await assert.rejects(client.get('/', { timeout: 30 }), {
    code: 'CALL_TIMEOUT',
    message: /30 ms/,
  });
  aborter.abort(new Error('Mine'));
  await assert.rejects(held.text(), /^Error: Mine/);
  await left.promise;
  for (const path of ['/', '/half']) {
    for (const options of [{ timeout: 100 }, { timeout: 0, idleTimeout: 100 }]) {
      await assert.rejects(client.get(path, options), { code: 'CALL_TIMEOUT' });
    }
  }
  await assert.rejects(client.get('/', { signal: aborter.signal }), /Mine/);
  await client.close();
});

test('an option that looks like TLS is refused, and any other slip is warned of', async (t) => {
  const { ctx, client, origin, logged } = await setUp(t, mirror);
  for (const key of ['ssl', 'https', 'secure', 'key', 'cert']) {
    const refused = { code: 'INVALID_ARGUMENT', message: new RegExp(`"${key}".*"tls"`) };
    await assert.rejects(createHttpClient(ctx, { [key]: true }), refused);
    await assert.rejects(connectWebSocket(ctx, origin, { [key]: true }), refused);
    await assert.rejects(client.get('/', { [key]: true }), refused);
  }
  await assert.rejects(client.get('/', { tls: {} }), /Give "tls" to createHttpClient/);
  await createHttpClient(ctx, { timeOut: 5, ssl: undefined });
  await logged(/no option.*timeOut.*timeout/);
});

test('nginx is called over HTTP and TLS, on one connection each', needsNginx(), async (t) => {
  const { url, secureUrl } = await startNginx(
    t,
    `gzip on; gzip_min_length 1; gzip_types *; keepalive_timeout 10m;
     location = /old { return 301 /new; }
     location = /new { return 200 '{"count":$connection_requests}'; }`,
  );
  const { ctx } = await runtimeFor(t);
  const tls = { ca: certificates().ca };
  for (const baseUrl of [url, secureUrl]) {
    // However long a loaded machine takes between two calls, the connection must stay.
    const client = await createHttpClient(ctx, { baseUrl, tls, keepAliveTimeout: 600_000 });
    assert.deepEqual(await (await client.get('/old')).json(), { count: 2 });
    assert.equal((await client.post('/none', { json: 1 })).status, 404);
    assert.deepEqual(await (await client.get('/new', { stream: true })).json(), { count: 4 });
  }
});

test('a switch that is given as text is refused, since "false" would count as true', async (t) => {
  const { ctx, client } = await setUp(t, () => 'ok');
  for (const name of ['keepAlive', 'decompress']) {
    await assert.rejects(createHttpClient(ctx, { [name]: 'false' }), /must be true or false/);
    await assert.doesNotReject(createHttpClient(ctx, { [name]: 'true' }));
  }
  await assert.rejects(client.get('/', { decompress: 'false' }), { code: 'INVALID_ARGUMENT' });
});

test('close waits for running calls; a stopping verticle can still call, and then breaks off', async (t) => {
  const gate = deferred();
  const { ctx, origin, client } = await setUp(t, (req) => {
    return req.path === '/' ? 'now' : req.path === '/gate' ? gate.promise : aborted(req.signal);
  });
  const running = client.get('/gate');
  const closed = client.close();
  await assert.rejects(client.get('/'), { code: 'CLIENT_CLOSED' });
  gate.resolve('late');
  assert.equal(await (await running).text(), 'late');
  await closed;
  let [hanging, farewell] = [];
  const deployment = await ctx.deploy(async (child) => {
    const own = await createHttpClient(child, { baseUrl: origin });
    hanging = assert.rejects(own.get('/never'), { code: 'CLIENT_CLOSED' });
    child.onStop(async () => {
      farewell = await (await own.get('/')).text();
    });
  });
  await deployment.undeploy();
  await hanging;
  assert.equal(farewell, 'now');
});
