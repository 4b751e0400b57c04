import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { buffer } from 'node:stream/consumers';
import { test } from 'node:test';
import { createHttpClient, serveHttp } from 'verticle/http';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';

test('a busy thread, which writes past the stream', async (t) => {
  const { ctx, logs } = await runtimeFor(t);
  const bodyOf = (path) => path.padEnd(9000, '.');
  const [asked, mayAnswer] = [deferred(), deferred()];
  let pages = 0;
  const { port } = await serveHttp(ctx, { port: 0 }, (req, res) => {
    if (req.path === '/') return res.header('x-city', req.header('x-city') ?? '').end();
    if (req.path !== '/late') return ++pages && bodyOf(req.path);
    asked.resolve();
    return mayAnswer.promise;
  });
  const client = await createHttpClient(ctx, { baseUrl: `http://127.0.0.1:${port}` });
  for (let round = 0; round < 60; round++) {
    await Promise.all(Array.from({ length: 100 }, () => client.get('/')));
  }

  await t.test('sends each byte of a small request and reply as it is', async (t) => {
    const write = t.mock.method(net.Socket.prototype, 'write');
    const reply = await client.get('/', { headers: { 'x-city': 'Köln' } });
    assert.equal(reply.header('x-city'), 'Köln');
    assert.deepEqual(
      write.mock.calls.filter((call) => call.this.remotePort),
      [],
    );
  });

  await t.test('keeps the order of replies to a client that falls behind', async (t) => {
    const write = t.mock.method(net.Socket.prototype, 'write');
    const socket = net.connect(port, '127.0.0.1').setNoDelay().pause();
    const waitsForRoom = () => write.mock.calls.some((call) => call.this.localPort === port);
    const paths = [];
    const ask = (headers = '') => {
      paths.push(`/${paths.length}`);
      socket.write(`GET ${paths.at(-1)} HTTP/1.1\r\nHost: a\r\n${headers}\r\n`);
    };
    while (!waitsForRoom()) {
      ask();
      while (pages < paths.length) await new Promise(setImmediate);
    }
    ask();
    ask('Connection: close\r\n');
    const bodies = `${await buffer(socket)}`.split(/HTTP\/1\.1 200 .*?\r\n\r\n/s).slice(1);
    assert.deepEqual(bodies, paths.map(bodyOf));
  });

  await t.test('gives the reply of a client that has left to no other', async () => {
    const gone = net.connect(port, '127.0.0.1');
    gone.write('GET /late HTTP/1.1\r\nHost: a\r\n\r\n');
    await asked.promise;
    await once(gone.resetAndDestroy(), 'close');
    await client.get('/');
    const others = Array.from({ length: 4 }, () => net.connect(port, '127.0.0.1'));
    const heard = others.map(() => '');
    for (const [at, other] of others.entries()) {
      other.on('data', (bytes) => (heard[at] += bytes)).write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    }
    await eventually(() => heard.every(Boolean));
    mayAnswer.resolve('secret');
    await client.get('/');
    await Promise.all(others.map((other) => once(other.end(), 'close')));
    assert.doesNotMatch(heard.join(), /secret/);
    assert.deepEqual(
      logs.filter(({ level }) => level === 'error'),
      [],
    );
  });
});
