import assert from 'node:assert/strict';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { describe, test } from 'node:test';
import { HttpError } from 'verticle/http';
import { certificates } from '../../support/certificates.js';
import { needsCommand } from '../../support/needs.js';
import { start } from '../../support/processes.js';
import { deferred } from '../../support/runtime.js';
import { ALL, get, HTTP1, onEach, serveOn, stalled, statusesIn, whole } from './engines.js';

const MB = 2 ** 20;
const turn = () => new Promise((resolve) => setImmediate(resolve));
const post = (path, body) =>
  get(path, `Content-Length: ${body.length}`).replace('GET', 'POST') + body;
const bodiesIn = (replies) => [...replies.matchAll(/<(.*?)>/g)].map(([, body]) => body);

const tunnel = (req, res) => {
  if (req.url !== 'inner.test:443') throw new HttpError(403);
  const socket = res.header('x-via', 'us').takeSocket();
  socket.pipe(socket);
};

onEach(HTTP1, (serve, way) => {
  if (!way.secure) {
    test('an HTTP/1.0 stream that fails half way is reset, not closed as if whole', async (t) => {
      const seen = deferred();
      const { raw } = await serve(t, async (_, res) => {
        await res.write('half');
        throw await seen.promise;
      });
      const socket = raw();
      socket.write('GET / HTTP/1.0\r\n\r\n');
      await socket.until(/half/);
      seen.resolve(new Error('Broke'));
      await assert.rejects(once(socket, 'end'), { code: 'ECONNRESET' });
    });
  }

  test('pipelined requests run side by side, and are answered in order', async (t) => {
    const third = deferred();
    const { raw } = await serve(t, async (req, res) => {
      if (req.path === '/3') third.resolve();
      else await third.promise.then(req.path === '/1' ? turn : undefined);
      if (req.path !== '/2') return `<${req.path}>`;
      await res.write('</2>');
      res.end();
    });
    const socket = raw();
    socket.write(get('/1') + get('/2') + get('/3', 'Connection: close') + get('/never'));
    assert.deepEqual(bodiesIn(await socket.ended), ['/1', '/2', '/3']);
  });

  test('a pipelined request that may change something runs alone', async (t) => {
    const steps = [];
    const { raw } = await serve(t, async (req) => {
      steps.push(`${req.path}`);
      await turn().then(turn);
      steps.push('done');
      return `<${await req.text()}>`;
    });
    const socket = raw();
    socket.write(
      get('/a') + post('/b', 'one') + post('/c', 'two') + get('/d', 'Connection: close'),
    );
    assert.deepEqual(bodiesIn(await socket.ended), ['', 'one', 'two', '']);
    assert.equal(steps.join(' '), '/a done /b done /c done /d done');
  });

  test('at the pipelining limit it stops reading, and later answers all', async (t) => {
    const gate = deferred();
    let running = 0;
    let read;
    const { raw } = await serve(
      t,
      async (req) => {
        running++;
        read = () => req.exchange.socket.bytesRead;
        await gate.promise;
        return `<${req.path}>`;
      },
      { limits: { maxPipelined: 4 } },
    );
    const paths = Array.from({ length: 2000 }, (_, at) => `/${at}`);
    const socket = raw();
    socket.write(paths.map((path) => get(path, `X: ${'x'.repeat(2000)}`)).join(''));
    assert.ok((await stalled(() => read?.() ?? 0)) < MB);
    assert.equal(running, 4);
    gate.resolve();
    assert.deepEqual(bodiesIn(await socket.until(/<\/1999>/)), paths);
  });

  test('a client that sends but does not read is not served further', async (t) => {
    let served = 0;
    const body = Buffer.alloc(MB);
    const { raw } = await serve(t, () => ++served && body);
    raw().pause().write(get('/').repeat(500));
    assert.ok((await stalled(() => served)) < 100);
  });

  test('HTTP/1.0 closes unless asked not to, and gets no chunks', async (t) => {
    const { raw } = await serve(t, async (req, res) => {
      if (req.path === '/') return `<${req.version}>`;
      await res.write('<streamed');
      res.end('>');
    });
    const kept = raw();
    kept.write('GET / HTTP/1.0\r\nConnection: keep-alive\r\n\r\n');
    assert.match(await kept.until(/<1\.0>/), /connection: keep-alive/i);
    kept.write('GET /stream HTTP/1.0\r\nConnection: keep-alive\r\n\r\n');
    assert.match(await kept.ended, /\r\n\r\n<streamed>$/);
    const plain = raw();
    plain.write('GET / HTTP/1.0\r\n\r\n');
    assert.match(await plain.ended, /connection: close.*<1\.0>$/is);
  });

  test('a request that comes byte by byte, or in absolute form, is understood', async (t) => {
    const { raw } = await serve(t, async (req) => `<${req.host} ${req.path} ${await req.text()}>`);
    const socket = raw();
    for (const byte of post('http://far.test/p?q', 'body').replace('POST', 'PROPFIND')) {
      await new Promise((resolve) => socket.write(byte, () => setTimeout(resolve)));
    }
    assert.deepEqual(bodiesIn(await socket.until(/>/)), ['far.test /p body']);
  });

  test('a client that has finished sending still gets its answer', async (t) => {
    const { raw } = await serve(t, async (req) => {
      if (!req.signal.aborted) await once(req.signal, 'abort');
      return '<late>';
    });
    assert.deepEqual(bodiesIn(await raw().end(get('/')).ended), ['late']);
  });

  test('bad input gets 400 after the answers before it, and a closed connection', async (t) => {
    const { raw, errors } = await serve(
      t,
      async (req) => `<${await turn().then(() => req.text())}>`,
    );
    const chunked = get('/', 'Transfer-Encoding: chunked').replace('GET', 'POST');
    for (const bad of [
      get('/', 'Content-Length: 1', 'Content-Length: 2'),
      get('/', 'Content-Length: 1', 'Transfer-Encoding: chunked'),
      get('/', 'Host: y'),
      get('/', 'A: b', ' folded'),
      'GET / HTTP/1.1\r\n\r\n',
      `${chunked}zz\r\n`,
    ]) {
      const socket = raw();
      socket.write(get('/') + bad + get('/'));
      assert.deepEqual(statusesIn(await socket.ended), [200, 400], bad);
    }
    assert.deepEqual(errors(), []);
  });

  test('a head that drips in gets 408, and a silent connection is closed', async (t) => {
    const { raw } = await serve(t, () => 'no', { limits: { headTimeout: 400 } });
    const [dripping, silent] = [raw(), raw()];
    dripping.write('GET / HTTP/1.1\r\nHost: x\r\n');
    const drip = setInterval(() => dripping.write('A: b\r\n'), 50);
    t.after(() => clearInterval(drip));
    assert.deepEqual(statusesIn(await dripping.ended), [408]);
    assert.equal(await silent.ended, '');
  });

  test('CONNECT hands over the socket, with what came behind the head', async (t) => {
    const { raw } = await serve(t, tunnel);
    const socket = raw();
    socket.write('CONNECT inner.test:443 HTTP/1.1\r\nHost: inner.test\r\n\r\nearly');
    assert.match(await socket.until(/early/), /^HTTP\/1\.1 200 OK\r\nx-via: us\r\n\r\nearly$/);
    socket.end('x'.repeat(MB));
    assert.equal((await socket.ended).split('early')[1].length, MB);
    const refused = raw();
    refused.write('CONNECT other.test:25 HTTP/1.1\r\nHost: other.test\r\n\r\n');
    assert.deepEqual(statusesIn(await refused.ended), [403]);
  });

  test('an upgrade is taken or ignored, and only an upgrade can be taken', async (t) => {
    const { raw, call, errors } = await serve(t, async (req, res) => {
      if (req.path === '/take') res.takeSocket().end('<other>');
      else return `<${await req.text()}>`;
    });
    const asking = ['Connection: Upgrade', 'Upgrade: other/1'];
    const ask = (request) => raw().end(request).ended;
    assert.match(
      await ask(get('/take', ...asking)),
      /^HTTP\/1\.1 101.*upgrade: other\/1.*<other>$/s,
    );
    assert.match(await ask(get('/', ...asking)), /^HTTP\/1\.1 200.*<>$/s);
    assert.match(await ask(`${get('/', ...asking, 'Content-Length: 2')}hi`), /<hi>$/);
    assert.equal((await call('/take')).status, 500);
    assert.equal(errors()[0].code, 'NOT_UPGRADABLE');
  });
});

onEach(
  [...ALL.filter(({ h2 }) => h2), { name: 'HTTP/2 beside node', engine: 'node', h2: true }],
  (serve) => {
    test('streams run side by side, up to the limit', async (t) => {
      const gate = deferred();
      let running = 0;
      const { call } = await serve(
        t,
        (req) => (req.path === '/' ? '' : ++running && gate.promise),
        {
          limits: { maxConcurrentStreams: 5 },
        },
      );
      await call('/');
      const calls = Array.from({ length: 20 }, () => call('/wait'));
      assert.equal(await stalled(() => running), 5);
      gate.resolve('ok');
      for (const reply of await Promise.all(calls)) assert.equal(reply.text, 'ok');
    });

    test('a stream that is refused or reset leaves the others alone', async (t) => {
      const { start, call } = await serve(t, (req) => req.text(), { limits: { maxBodyBytes: 10 } });
      const [kept, reset, large] = [1, 2, 3].map(() => start('/', { method: 'POST' }));
      for (const { out } of [kept, reset, large]) out.write('half');
      await call('/');
      reset.out.destroy(new Error('Gone'));
      large.out.write('and far too much');
      assert.equal((await whole(large.head)).status, 413);
      kept.out.end('!');
      assert.equal((await whole(kept.head)).text, 'half!');
    });

    test('CONNECT hands over the stream', async (t) => {
      const { session } = (await serve(t, tunnel)).connect();
      const stream = session.request({ ':method': 'CONNECT', ':authority': 'inner.test:443' });
      const [headers] = await once(stream, 'response');
      assert.deepEqual([headers[':status'], headers['x-via']], [200, 'us']);
      assert.equal(await text(stream.end('through')), 'through');
    });
  },
);

for (const handover of ['transfer', 'relay']) {
  test(`every engine serves a connection handed over by ${handover}`, async (t) => {
    const body = 'x'.repeat(MB);
    for (const way of ALL) {
      const echo = async (req) => req.remoteAddress + (await req.text());
      const { call } = await serveOn(way, t, echo, { runtime: { handover } });
      assert.equal((await call('/', { body })).text, `127.0.0.1${body}`, way.name);
    }
  });
}

describe('curl', needsCommand('curl'), () => {
  for (const [flag, secure, http2, version] of [
    ['--http2', true, true, '2.0'],
    ['--http2', true, false, '1.1'],
    ['--http1.1', true, true, '1.1'],
    ['--http1.0', true, true, '1.0'],
    ['--http2-prior-knowledge', false, true, '2.0'],
    ['--http2', false, true, '1.1'],
  ]) {
    test(`${flag}, TLS ${secure}, http2 ${http2}: version ${version}`, async (t) => {
      for (const engine of ['own', 'node']) {
        const echo = async (req) => `${req.version} ${await req.text()}`;
        const { origin } = await serveOn({ engine, secure }, t, echo, { http2 });
        const trust = ['--noproxy', '*', '--cacert', certificates().files.ca];
        const curl = start(t, 'curl', ['-q', '-sS', flag, ...trust, '-d', 'hi', origin]);
        await curl.exited;
        assert.equal(curl.output, `${version} hi`);
      }
    });
  }
});
