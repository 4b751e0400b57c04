import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectTcp, openTcpClient, serveTcp } from 'verticle/net';
import { pump, RecordParser } from 'verticle/streams';
import { certificates } from '../../support/certificates.js';
import { FAR, farSide } from '../../support/far.js';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { freePort } from '../../support/processes.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { optionsOf } from './options.js';
import { onLinux } from './support.js';

const echo = (socket) => socket.pipe(socket);
const closed = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));
const exchange = async (ctx, options, words) => text((await connectTcp(ctx, options)).end(words));

test('echo over a port and over a Unix socket', async (t) => {
  const { ctx } = await runtimeFor(t);
  const { port } = await serveTcp(ctx, { port: 0 }, echo);
  const path = join(tempFolder(), 'echo.sock');
  await serveTcp(ctx, { path }, echo);
  assert.deepEqual(
    [await exchange(ctx, { port }, 'a'), await exchange(ctx, { path }, 'b')],
    ['a', 'b'],
  );
});

test('TLS checks both certificates, and keeps half-close', async (t) => {
  const { ctx } = await runtimeFor(t);
  const { ca, server, client } = certificates();
  const tls = { ...server, ca, clientAuth: 'required' };
  const { port } = await serveTcp(ctx, { port: 0, tls, allowHalfOpen: true }, async (socket) => {
    await once(socket.resume(), 'end');
    await sleep(5);
    socket.end(socket.clientCertificate.subject.CN);
  });
  assert.equal(await exchange(ctx, { port, tls: { ca, ...client } }, 'who?'), 'client');
  await assert.rejects(exchange(ctx, { port, tls: { ca } }, 'who?'));
  await assert.rejects(connectTcp(ctx, { port, tls: true }), {
    code: 'CONNECT_FAILED',
    message: /certificate/,
  });
  await assert.rejects(
    connectTcp(ctx, { port, tls: { ca, servername: 'other.test' } }),
    /other\.test/,
  );
});

test('an idle connection closes, and one over the limit is refused until there is room', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const idle = await serveTcp(ctx, { port: 0, idleTimeout: 30 }, echo);
  assert.equal(await text(await connectTcp(ctx, { port: idle.port })), '');
  const { port } = await serveTcp(ctx, { port: 0, maxConnections: 1 }, echo);
  await assert.rejects(text(await connectTcp(ctx, { port, idleTimeout: 30 })), {
    code: 'IDLE_TIMEOUT',
  });
  const first = await eventually(async () => {
    const socket = await connectTcp(ctx, { port });
    socket.write('x');
    return Promise.race([
      once(socket, 'data').then(
        () => socket,
        () => false,
      ),
      closed(socket).then(() => false),
    ]);
  });
  assert.equal(await text(await connectTcp(ctx, { port })), '');
  await logged(/maxConnections/);
  await closed(first.end());
  await eventually(async () => (await exchange(ctx, { port }, 'in').catch(() => '')) === 'in');
});

test("a reset is logged, and only the handler's own error goes to onError", async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const errors = [];
  ctx.onError((error) => errors.push(error.message));
  const { port } = await serveTcp(ctx, { port: 0 }, async (socket) => {
    for await (const chunk of socket) {
      if (`${chunk}` === 'throw') throw new Error('handler');
      socket.write(chunk);
    }
  });
  const rude = await connectTcp(ctx, { port });
  rude.write('x');
  await once(rude, 'data');
  rude.resetAndDestroy();
  await logged(/ECONNRESET/);
  assert.equal(await exchange(ctx, { port }, 'throw'), '');
  assert.deepEqual(errors, ['handler']);
});

test('options reach the system, on a server and on a client', onLinux, async (t) => {
  const { ctx } = await runtimeFor(t);
  const options = {
    noDelay: false,
    keepAlive: 7000,
    sendBufferSize: 20_000,
    receiveBufferSize: 30_000,
    linger: 2000,
    trafficClass: 16,
    reuseAddress: false,
  };
  const expected = {
    noDelay: 0,
    keepAlive: 1,
    keepIdle: 7,
    sendBuffer: 40_000,
    receiveBuffer: 60_000,
    linger: 2,
    tos: 16,
    reuseAddress: 0,
  };
  for (const [given, wanted] of [
    [options, expected],
    [{ reuseAddress: true }, { noDelay: 1, keepAlive: 0, reuseAddress: 1 }],
  ]) {
    const accepted = deferred();
    const { port } = await serveTcp(ctx, { port: 0, ...given }, accepted.resolve);
    for (const socket of [await connectTcp(ctx, { port, ...given }), await accepted.promise]) {
      assert.deepEqual(optionsOf(socket, Object.keys(wanted)), wanted);
    }
  }
});

test('without address reuse, a port that closed connections hold is in use', onLinux, async (t) => {
  const { ctx } = await runtimeFor(t);
  const { port, close } = await serveTcp(ctx, { port: 0 }, (socket) => socket.end());
  await closed(await connectTcp(ctx, { port }));
  await close();
  await assert.rejects(serveTcp(ctx, { port, reuseAddress: false }, echo), { code: 'EADDRINUSE' });
  assert.equal((await serveTcp(ctx, { port }, echo)).port, port);
});

test('an option that cannot be set is an error that names it', onLinux, async (t) => {
  const { ctx, logged } = await runtimeFor(t, { handover: 'relay' });
  const path = join(tempFolder(), 'a.sock');
  for (const [options, message] of [
    [{ port: 0, sendBufferSize: 2 ** 30 }, /sendBufferSize: the system allows \d+/],
    [{ port: 0, linger: 1500 }, /linger.*whole seconds/],
    [{ port: 0, trafficClass: 256 }, /trafficClass/],
    [{ path, keepAlive: true }, /keepAlive: a Unix socket/],
  ]) {
    await assert.rejects(serveTcp(ctx, options, echo), message);
  }
  const { port } = await serveTcp(ctx, { port: 0, trafficClass: 16 }, echo);
  await closed(await connectTcp(ctx, { port }));
  await logged(/Cannot set trafficClass: the main thread relays/);
});

const SLOW = 500;
const HANDLERS = {
  'a read loop': (asked) => async (socket) => {
    for await (const line of new RecordParser({ delimiter: '\n' }).read(socket)) {
      asked();
      socket.write('re: ');
      await sleep(SLOW);
      socket.write(line);
    }
  },
  'a data listener': (asked) => (socket) => {
    socket.on('data', async (line) => {
      asked();
      await sleep(SLOW);
      socket.write(`re: ${line}`.trim());
    });
  },
};
for (const [name, handler] of Object.entries(HANDLERS)) {
  test(`a stop lets ${name} finish its answer, and closes idle connections`, async (t) => {
    const { ctx } = await runtimeFor(t, { stopTimeout: 600_000 });
    const asked = deferred();
    let port;
    const owner = await ctx.deploy(async (child) => {
      ({ port } = await serveTcp(child, { port: 0 }, handler(asked.resolve)));
    });
    const [idle, busy] = [await connectTcp(ctx, { port }), await connectTcp(ctx, { port })];
    busy.write('question\n');
    await asked.promise;
    const [nothing, answer] = await Promise.all([text(idle), text(busy), owner.undeploy()]);
    assert.deepEqual([nothing, answer], ['', 're: question']);
  });
}

test('a connection that is never answered is cut at the deadline', async (t) => {
  const { ctx } = await runtimeFor(t, { stopTimeout: 300 });
  const asked = deferred();
  const server = await serveTcp(ctx, { port: 0 }, (socket) => socket.on('data', asked.resolve));
  const socket = await connectTcp(ctx, { port: server.port });
  socket.write('x');
  await asked.promise;
  assert.deepEqual(await Promise.all([text(socket), server.close()]), ['', undefined]);
});

test('a client fails at once by default, and otherwise retries until the server is there', async (t) => {
  const { ctx, logs, logged } = await runtimeFor(t, { log: { level: 'debug' } });
  const port = await freePort();
  const retries = () => logs.filter((record) => /Trying again/.test(JSON.stringify(record))).length;
  await assert.rejects(connectTcp(ctx, { port }), {
    code: 'CONNECT_FAILED',
    message: /ECONNREFUSED/,
  });
  await assert.rejects(connectTcp(ctx, { port, reconnectAttempts: 3, reconnectInterval: 1 }), {
    code: 'CONNECT_FAILED',
  });
  ctx.log.info('counted');
  await logged(/counted/);
  assert.equal(retries(), 3);
  const endless = { port, reconnectAttempts: Number.POSITIVE_INFINITY, reconnectInterval: 5 };
  await assert.rejects(connectTcp(ctx, { ...endless, signal: AbortSignal.timeout(20) }), {
    name: 'TimeoutError',
  });
  let abandoned;
  const owner = await ctx.deploy((child) => {
    abandoned = assert.rejects(connectTcp(child, endless), { code: 'STOPPED' });
  });
  await Promise.all([owner.undeploy(), abandoned]);
  const before = retries();
  const answer = exchange(ctx, endless, 'at last');
  await eventually(() => retries() > before);
  await serveTcp(ctx, { port }, echo);
  assert.equal(await answer, 'at last');
});

test('the connect timeout covers a TLS handshake', async (t) => {
  const { ctx } = await runtimeFor(t);
  const { port } = await serveTcp(ctx, { port: 0 }, (socket) => socket.resume());
  await assert.rejects(connectTcp(ctx, { port, tls: true, connectTimeout: 50 }), {
    code: 'CONNECT_TIMEOUT',
  });
});

test('a client connects again after a loss, but not after its own close, and gives up in the end', async (t) => {
  const { ctx } = await runtimeFor(t);
  const leaving = [(socket) => socket.end(), (socket) => socket.resetAndDestroy()];
  const server = await serveTcp(ctx, { port: 0 }, (socket) => {
    socket.once('data', () => (leaving.shift() ?? (() => socket.write('stay')))(socket));
  });
  const options = { port: server.port, reconnectAttempts: 1, reconnectInterval: 5 };
  let connections = 0;
  const client = await openTcpClient(ctx, options, (socket) => {
    if (++connections === 1) throw new Error('The handler fails once');
    socket.on('data', () => socket.end()).write('hello');
  });
  assert.deepEqual([await client.closed, connections, client.socket], [undefined, 4, undefined]);

  const [shut, left] = [
    await openTcpClient(ctx, options, () => {}),
    await openTcpClient(ctx, options, () => {}),
  ];
  await shut.close();
  await server.close();
  assert.deepEqual([await shut.closed, (await left.closed).code], [undefined, 'CONNECT_FAILED']);
});

test("a client's last words go out when its verticle stops", async (t) => {
  const { ctx } = await runtimeFor(t);
  const heard = deferred();
  const { port } = await serveTcp(ctx, { port: 0 }, (socket) => heard.resolve(text(socket)));
  const owner = await ctx.deploy(async (child) => {
    const socket = await connectTcp(child, { port });
    child.onStop(() => socket.write('x'.repeat(5_000_000)));
  });
  await owner.undeploy();
  assert.equal((await heard.promise).length, 5_000_000);
});

test('another thread writes to a bus address, no faster than the peer reads', async (t) => {
  const { ctx } = await runtimeFor(t);
  const far = await farSide(t, { ctx, deploy: (config) => ctx.deploy(FAR, { config }) });
  const accepted = deferred();
  const { port } = await serveTcp(ctx, { port: 0 }, accepted.resolve);
  const reader = await connectTcp(ctx, { port });
  const socket = await accepted.promise;
  const address = await socket.busAddress();
  const [count, size] = [600, 2 ** 18];
  const sending = far(
    async ({ bus, state }, address, count, size) => {
      for (state.sent = 0; state.sent < count; state.sent++) {
        await bus.send(address, Buffer.alloc(size, state.sent % 251));
      }
      await bus.request(address, '');
    },
    address,
    count,
    size,
  );
  let last;
  const stalledAt = await eventually(async () => {
    const [before, sent] = [last, await far(({ state }) => state.sent)];
    last = sent;
    return socket.writableNeedDrain && sent === before && sent;
  });
  assert.ok(stalledAt < count && socket.writableLength <= size, `${stalledAt} were sent`);
  void sending.then(() => socket.end());
  let received = 0;
  for await (const chunk of reader) {
    assert.equal(chunk[0], Math.floor(received / size) % 251);
    received += chunk.length;
  }
  assert.equal(received, count * size);
  await eventually(() => ctx.bus.request(address, 'x').catch(({ code }) => code === 'NO_HANDLERS'));
});

test('options hold on other threads, through a reload', onLinux, async (t) => {
  const { ctx } = await runtimeFor(t);
  const port = await freePort();
  const config = { port, trafficClass: 16, reuseAddress: false };
  await ctx.deploy(new URL('./fixtures/tuned.js', import.meta.url), { instances: 2, config });
  for (const step of [() => {}, () => ctx.reload(), () => ctx.reload()]) {
    await step();
    assert.equal(await text(await connectTcp(ctx, { port })), '{"tos":16}');
  }
});

test(
  "another node pumps to a socket's bus address, and its end ends the socket",
  needsNats(),
  async (t) => {
    const { url } = await startNats(t);
    const [{ ctx }, { ctx: other }] = [await nodeFor(t, url), await nodeFor(t, url)];
    const address = deferred();
    const { port } = await serveTcp(ctx, { port: 0 }, (socket) =>
      address.resolve(socket.busAddress()),
    );
    const heard = text(await connectTcp(ctx, { port }));
    const pieces = [...'abcdefgh'].map((letter) => letter.repeat(300_000));
    await pump(other, Readable.from(pieces), await address.promise).done;
    assert.ok((await heard) === pieces.join(''));
    await Promise.all([ctx.close(), other.close()]);
  },
);
