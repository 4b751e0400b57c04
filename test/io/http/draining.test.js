import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { WebSocket } from 'ws';
import { certificates } from '../../support/certificates.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { ALL, clientFor, get, onEach, rawClient, whole } from './engines.js';
import { DATA, FrameClient, GOAWAY, PING } from './frames.js';

const MB = 2 ** 20;

async function deploy(t, way, options) {
  const peers = [];
  t.after(() => peers.map((peer) => peer.destroy()));
  const { ctx } = await runtimeFor(t, { eventLoops: 1, stopTimeout: 100_000, ...options });
  const config = { engine: way.engine, tls: way.secure ? certificates().server : undefined };
  await ctx.deploy(new URL('./fixtures/draining.js', import.meta.url), { config });
  const { body: port } = await ctx.bus.request('port');
  const keep = (peer) => peers[peers.push(peer) - 1];
  const connect = () => keep(clientFor(way, port));
  return { ctx, port, connect, raw: () => keep(rawClient(way, port)) };
}

onEach(ALL, (serve, way) => {
  test('on close an idle connection closes now, and a running request finishes', async (t) => {
    const [idleClosed, arrived, gate] = [deferred(), deferred(), deferred()];
    const { connect, server } = await serve(
      t,
      (req) => {
        if (req.path === '/') return void req.exchange.socket.on('close', idleClosed.resolve);
        arrived.resolve();
        return gate.promise;
      },
      { runtime: { stopTimeout: 1_000_000 } },
    );
    await connect().call('/');
    const busy = connect();
    const running = busy.call('/slow');
    await arrived.promise;
    const closed = server.close();
    await Promise.all([idleClosed.promise, way.h2 && once(busy.session, 'goaway')]);
    await assert.rejects(connect().call('/'));
    gate.resolve(Buffer.alloc(8 * MB));
    const { bytes, last } = await running;
    assert.deepEqual([bytes.length, last], [8 * MB, true]);
    await closed;
  });

  test('on close a request that never ends is cut off at the deadline', async (t) => {
    const arrived = deferred();
    const { call, server } = await serve(
      t,
      (req) => new Promise(() => arrived.resolve(req.signal)),
      {
        runtime: { stopTimeout: 100 },
      },
    );
    const failed = assert.rejects(call('/'));
    const signal = await arrived.promise;
    await server.close();
    await failed;
    if (!signal.aborted) await once(signal, 'abort');
  });

  test('on reload what runs finishes, and long-lived clients are sent to the new code', async (t) => {
    const { ctx, port, connect, raw } = await deploy(t, way);
    const [arrived, gate] = [deferred(), deferred()];
    await ctx.bus.consumer('gate', () => arrived.resolve() ?? gate.promise).ready;
    const idle = connect();
    const old = (await idle.call('/')).text;
    const busy = connect();
    const running = busy.call('/slow');
    const busyToldToLeave = way.h2 && once(busy.session, 'goaway');
    const events = connect().start('/events').head;
    const url = `${way.secure ? 'wss' : 'ws'}://127.0.0.1:${port}/socket`;
    const socket = new WebSocket(url, { ca: certificates().ca });
    const socketClosed = once(socket, 'close');
    const toldToLeave = way.h2 && once(idle.session, 'goaway');
    const kept = way.h2 ? undefined : raw();
    kept?.write(get('/'));
    await Promise.all([arrived.promise, events, once(socket, 'open'), kept?.until(/\r\n\r\n\d/)]);

    const allEvents = whole(events);
    await ctx.reload();
    assert.equal((await socketClosed)[0], 1012);
    assert.equal((await allEvents).text, ':\n\n');
    assert.notEqual((await connect().call('/')).text, old);
    await busyToldToLeave;
    gate.resolve();
    const finished = await running;
    assert.deepEqual([finished.text, finished.last], [old, true]);
    if (way.h2) assert.equal((await toldToLeave)[0], 0);
    else {
      kept.write(get('/'));
      assert.match(await kept.ended, new RegExp(`connection: close\\r\\n.*\\r\\n${old}$`, 'is'));
    }
  });

  if (way.h2) {
    test('a client that keeps 16 requests going loses none through three reloads', async (t) => {
      const { ctx, connect } = await deploy(t, way);
      const threads = new Set();
      let client = connect();
      let running = true;
      const lane = async () => {
        while (running) {
          if (client.session.closed || client.session.destroyed) client = connect();
          threads.add((await client.call('/')).text);
        }
      };
      const load = Promise.all(Array.from({ length: 16 }, lane));
      const reloads = async () => {
        for (let count = 1; count <= 4; count++) {
          await eventually(() => threads.size === count);
          if (count < 4) await ctx.reload();
        }
      };
      await Promise.race([load, reloads()]).finally(() => {
        running = false;
      });
      await load;
    });

    test('a client that answers no ping still gets its reply, and the GOAWAY', async (t) => {
      const { server, raw } = await serve(t, () => 'ok');
      const client = new FrameClient(raw(['h2']));
      client.get(1);
      await client.next(DATA);
      void server.close();
      await client.next(PING);
      client.get(3);
      assert.equal((await client.next(GOAWAY)).payload.readUInt32BE(), 3);
      assert.equal((await client.next(DATA)).stream, 3);
    });
  }

  if (way.h2 && !way.secure) {
    test('a request that crosses the first GOAWAY is answered', async (t) => {
      const { server, raw } = await serve(t, () => 'ok');
      const client = new FrameClient(raw(), { answersPings: true });
      client.get(1);
      await client.next(DATA);
      void server.close();
      assert.equal((await client.next(GOAWAY)).payload.readUInt32BE(), 2 ** 31 - 1);
      client.get(3);
      assert.equal((await client.next(GOAWAY)).payload.readUInt32BE(), 3);
      assert.equal((await client.next(DATA)).stream, 3);
    });
  }

  if (way.h2 || way.secure) return;

  test('on reload an idle connection is closed at the deadline', async (t) => {
    const { ctx, raw } = await deploy(t, way, { stopTimeout: 300 });
    const idle = raw();
    idle.write(get('/'));
    const reply = await idle.until(/\r\n\r\n\d+/);
    await ctx.reload();
    assert.equal(await idle.ended, reply);
  });
});
