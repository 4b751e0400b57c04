// The table of connection states in docs/http.md. In each test only the limit that should act is finite.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred } from '../../support/runtime.js';
import {
  aborted,
  closed,
  get,
  HTTP1,
  onEach,
  PLAIN,
  post,
  stalled,
  statusesIn,
  whole,
} from './engines.js';
import { FrameClient } from './frames.js';

const [KB, MB] = [2 ** 10, 2 ** 20];
const PATIENT = { headTimeout: Infinity, bodyTimeout: Infinity, idleTimeout: Infinity };
const EXPECT = ['Content-Length: 10', 'Expect: 100-continue'];
const CHUNKED = 'Transfer-Encoding: chunked';
const UPGRADE = ['Connection: Upgrade', 'Upgrade: x'];

const ROUTES = {
  '/': () => 'ok',
  '/read': (req) => req.text(),
  '/wait': (req) => aborted(req.signal),
  '/refuse': (_, res) => res.status(403),
  '/large': () => Buffer.alloc(32 * MB),
  '/begun': async (req, res) => res.flushHeaders().end(await req.text()),
  '/hold': (req) => {
    req.stream().read(1);
    return aborted(req.signal);
  },
  '/endless': async (_, res) => {
    for (;;) await res.write(Buffer.alloc(64 * KB));
  },
  '/last': (req, res) => {
    res.closeConnection();
    return aborted(req.signal);
  },
  '/take': (_, res) => {
    const socket = res.takeSocket();
    const timer = setInterval(() => socket.read(1), 1);
    socket.on('close', () => clearInterval(timer));
  },
};

/** The state, its limit, what the client sends to reach it, the statuses it gets, and what it then drips. */
const TIMED = [
  ['between requests', 'idleTimeout', '', []],
  ['in a head', 'headTimeout', 'GET / HTTP/1.1\r\nA: ', [408], 'a'],
  ['in a body', 'bodyTimeout', post('/read', 'Content-Length: 99999'), [408], 'a'],
  ['in a chunk size', 'bodyTimeout', `${post('/read', CHUNKED)}1;a`, [408], 'a'],
  ['in trailers', 'bodyTimeout', `${post('/read', CHUNKED)}0\r\nA: `, [408], 'a'],
  ['in an invited body', 'bodyTimeout', post('/read', ...EXPECT), [100, 408]],
  ['in a body asked for after the head', 'bodyTimeout', post('/begun', ...EXPECT), [200]],
  ['in a body that is dropped', 'bodyTimeout', post('/', 'Content-Length: 99999'), [200], 'a'],
  ['closing after a last request', undefined, get('/', 'Connection: close'), [200], '\r\n'],
  ['closing on an uninvited body', undefined, post('/refuse', ...EXPECT), [403]],
  ['closing after a fault', undefined, 'GET /\0', [400], 'a'],
];

/** The state, what the client sends to reach it, and what it then sends without end. */
const BOUNDED = [
  ['a body that nobody reads', post('/wait', `Content-Length: ${9 * MB}`), 'a'],
  ['a stream that is read no further', post('/hold', `Content-Length: ${9 * MB}`), 'a'],
  ['requests behind a running one', post('/wait'), get('/')],
  ['requests behind the last response', get('/last'), get('/wait')],
  ['responses that nobody reads', get('/large'), post('/')],
  ['an upgrade that is not yet taken', get('/wait', ...UPGRADE), 'a'],
  ['a taken socket that is read slowly', get('/take', ...UPGRADE), 'a'],
];

function states(serveHttp, way) {
  /** `accepted` is the server's end of the connection, once a request has come on it. */
  async function serve(t, limit, time = 200) {
    const accepted = deferred();
    const handler = (req, res) => {
      accepted.resolve(req.exchange.socket);
      return ROUTES[req.path](req, res);
    };
    const limits = { ...PATIENT, ...(limit && { [limit]: time }) };
    const served = await serveHttp(t, handler, { limits, runtime: { stopTimeout: 100 } });
    return { ...served, accepted: accepted.promise };
  }
  const drip = (t, send) => {
    const timer = setInterval(send, 20);
    t.after(() => clearInterval(timer));
  };

  test('a new connection that stays silent ends by headTimeout', async (t) => {
    const { raw } = await serve(t, 'headTimeout');
    const socket = raw(way.h2 && ['h2']);
    if (way.h2) new FrameClient(socket);
    await socket.ended;
  });

  if (way.h2) {
    test('between requests, it ends by idleTimeout, whatever pings come', async (t) => {
      const { connect, accepted } = await serve(t, 'idleTimeout', 500);
      const { call, session } = connect();
      await call('/');
      drip(t, () => session.destroyed || session.ping(() => {}));
      await closed(await accepted);
    });

    test('in a head, it ends by idleTimeout', async (t) => {
      const { raw, accepted } = await serve(t, 'idleTimeout', 500);
      const socket = raw(['h2']);
      socket.allowHalfOpen = true;
      new FrameClient(socket).get(1);
      socket.write(Buffer.from([0, 0x30, 0, 1, 4, 0, 0, 0, 3]));
      drip(t, () => socket.write(Buffer.from([0x20])));
      await closed(await accepted);
    });

    for (const [state, path, expect] of [
      ['in a body', '/read'],
      ['in an invited body', '/read', '100-continue'],
      ['in a body asked for after the head', '/begun', '100-continue'],
      ['in a body that is dropped', '/'],
    ]) {
      test(`${state}, the stream ends by bodyTimeout`, async (t) => {
        const { start, call } = await serve(t, 'bodyTimeout');
        const { out, head } = start(path, { method: 'POST', headers: expect && { expect } });
        assert.equal((await head).status, path === '/read' ? 408 : 200);
        await closed(out.resume());
        assert.equal((await call('/')).text, 'ok');
      });
    }

    for (const path of ['/large', '/endless']) {
      test(`with ${path} unread, it ends by idleTimeout, whatever pings come`, async (t) => {
        const { connect, accepted } = await serve(t, 'idleTimeout', 500);
        const { start, session } = connect();
        await start(path).head;
        drip(t, () => session.destroyed || session.ping(() => {}));
        await closed(await accepted);
      });
    }

    for (const path of ['/wait', '/hold']) {
      test(`a body that ${path} leaves unread is held to a bound`, async (t) => {
        const { start, accepted } = await serve(t);
        const { out } = start(path, { method: 'POST' });
        out.write(Buffer.alloc(9 * MB));
        const socket = await accepted;
        assert.ok((await stalled(() => socket.bytesRead)) < MB);
      });
    }
    return;
  }

  for (const [state, limit, text, statuses, drop] of TIMED) {
    test(`${state}, it ends by ${limit ?? 'the linger'}`, async (t) => {
      const { raw, accepted } = await serve(t, limit, 500);
      const socket = raw();
      socket.allowHalfOpen = true;
      socket.write(get('/'));
      await socket.until(/ok$/);
      socket.write(text);
      if (drop) drip(t, () => socket.write(drop));
      await closed(await accepted);
      assert.deepEqual(statusesIn(await socket.end().ended), [200, ...statuses]);
    });
  }

  for (const path of ['/large', '/endless']) {
    test(`with ${path} unread, it ends by idleTimeout`, async (t) => {
      const { raw, accepted } = await serve(t, 'idleTimeout', 500);
      raw().pause().write(get(path));
      await closed(await accepted);
    });
  }

  test('empty lines do not keep a connection', async (t) => {
    const { raw } = await serve(t, way.engine === 'own' ? 'idleTimeout' : 'headTimeout', 500);
    const socket = raw();
    let count = 0;
    socket.write(get('/'));
    drip(t, () => socket.write('\r\n'[count++ % 2]));
    await socket.ended;
  });

  for (const [state, text, more] of BOUNDED) {
    test(`reading stops at ${state}`, async (t) => {
      const { raw, accepted } = await serve(t);
      const client = raw().pause();
      client.write(text + more.repeat((4 * MB) / more.length));
      const socket = await accepted;
      assert.ok((await stalled(() => socket.bytesRead)) < 512 * KB);
      socket.destroy();
    });
  }

  test('each head is timed from its own first byte', async (t) => {
    const { raw } = await serve(t, 'headTimeout', 600);
    const socket = raw();
    socket.write('GET /read HTTP/1.1\r\n');
    for (let count = 0; count < 30; count++) {
      await sleep(40);
      socket.write('Host: a\r\n\r\nGET /read HTTP/1.1\r\n');
    }
    socket.end('Host: a\r\n\r\n');
    assert.deepEqual(statusesIn(await socket.ended), Array(31).fill(200));
  });

  test('input that comes after the last response does not cut it short', async (t) => {
    const accepted = deferred();
    const { raw } = await serveHttp(t, (req) => {
      accepted.resolve(req.exchange.socket);
      return Buffer.alloc(500_000, '#');
    });
    const socket = raw().pause();
    socket.write(get('/', 'Connection: close'));
    await Promise.race([once(await accepted.promise, 'finish'), sleep(500)]);
    await new Promise((resolve) => socket.write('\r\n', resolve));
    assert.equal((await socket.resume().ended).split('\r\n\r\n')[1].length, 500_000);
  });

  for (const extra of ['\r\n', '\r', get('/').slice(0, 9)]) {
    test(`a client that leaves is noticed behind ${JSON.stringify(extra)}`, async (t) => {
      const signal = deferred();
      const { raw } = await serveHttp(t, (req) => {
        signal.resolve(req.signal);
        return aborted(req.signal);
      });
      const socket = raw();
      socket.write(`${post('/', 'Content-Length: 2')}hi${extra}`);
      await signal.promise;
      socket.destroy();
      await aborted(await signal.promise);
    });
  }

  test('a body of tiny chunks is held in few pieces', async (t) => {
    const { raw } = await serveHttp(t, async (req) => {
      const stream = req.stream();
      await stalled(() => req.exchange.body.size);
      const pieces = [];
      await once(
        stream.on('data', (piece) => pieces.push(piece.length)),
        'end',
      );
      return `<${pieces}>`;
    });
    const socket = raw();
    socket.write(`${post('/', CHUNKED)}${'1\r\nx\r\n'.repeat(20_000)}0\r\n\r\n`);
    const [, pieces] = /<(.*)>/.exec(await socket.until(/>/));
    assert.ok(Number(pieces.split(',')[0]) > 1000, pieces.slice(0, 50));
  });
}

// They mostly wait, so they run side by side.
onEach([...PLAIN, HTTP1[1]], states, 40);

onEach(PLAIN, (serve) => {
  for (const size of [100, 4096, 100_000]) {
    test(`a buffer of ${size} bytes is the writer's again once its write resolves`, async (t) => {
      const count = Math.min(2000, Math.floor((8 * MB) / size));
      let written = 0;
      const { start } = await serve(t, async (_, res) => {
        const buffer = Buffer.alloc(size);
        for (; written < count; written++) await res.write(buffer.fill(written));
        res.end();
      });
      const { head } = start('/');
      await stalled(() => written + 1);
      const expected = Array.from({ length: count }, (_, at) => Buffer.alloc(size, at));
      assert.ok((await whole(head)).bytes.equals(Buffer.concat(expected)));
    });
  }

  test('a loop of writes that never has to wait lets timers run', async (t) => {
    const { call } = await serve(t, async (_, res) => {
      let fired = false;
      setTimeout(() => (fired = true), 1);
      while (!fired) await res.write('');
      res.end('ran');
    });
    assert.equal((await call('/')).text, 'ran');
  });
});
