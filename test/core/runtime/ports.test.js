import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { describe, test } from 'node:test';
import { serveHttp } from 'verticle/http';
import { serveTcp } from 'verticle/net';
import { runtimeFor } from '../../support/runtime.js';
import { collect, verticleFile, WITH_HTTP } from './support.js';

const servers = verticleFile(
  `const http = await serveHttp(ctx, { port: 0 }, async (req) =>
     req.method === 'POST' ? req.bytes() : { instance: ctx.instance, threadId });
   const tcp = await serveTcp(ctx, { port: 0 }, (socket) => {
     socket.write(socket.remoteAddress + ':' + socket.remotePort + '>' + socket.localPort + ' ');
     socket.pipe(socket);
   });
   await bus.send('ports', { http: http.port, tcp: tcp.port });`,
  `${WITH_HTTP} import { serveTcp } from 'verticle/net';`,
);

async function exchange(port, bytes) {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  const from = socket.localPort;
  return { from, reply: Buffer.concat(await socket.end(bytes).toArray()) };
}

// Where Node cannot transfer a socket, asking for that falls back to the relay.
for (const handover of ['descriptor', 'transfer', 'relay']) {
  describe(`handing connections over by ${handover}`, () => {
    test('instances share one port, also for port 0, and take connections in turn', async (t) => {
      const { ctx } = await runtimeFor(t, { handover });
      const ports = collect(ctx, 'ports');
      await ctx.deploy(servers, { instances: 2 });
      const [{ http, tcp }, other] = await ports.take(2);
      assert.deepEqual(other, { http, tcp });

      const answers = [];
      for (let n = 0; n < 4; n++) {
        const { reply } = await exchange(http, 'GET / HTTP/1.0\r\n\r\n');
        answers.push(JSON.parse(reply.toString().split('\r\n\r\n')[1]));
      }
      assert.deepEqual(answers.slice(2), answers.slice(0, 2));
      assert.notEqual(answers[0].threadId, answers[1].threadId);

      const body = randomBytes(3_000_000);
      const echoed = await fetch(`http://127.0.0.1:${http}`, { method: 'POST', body });
      assert.ok(body.equals(Buffer.from(await echoed.arrayBuffer())));

      const { from, reply } = await exchange(tcp, body);
      const greeting = `127.0.0.1:${from}>${tcp} `;
      assert.equal(reply.toString('latin1', 0, greeting.length), greeting);
      assert.ok(body.equals(reply.subarray(greeting.length)));
    });

    test('a function verticle on the main thread is served too', async (t) => {
      const { ctx } = await runtimeFor(t, { handover });
      const http = await serveHttp(ctx, { port: 0 }, () => 'main');
      const tcp = await serveTcp(ctx, { port: 0 }, (socket) => socket.pipe(socket));
      assert.equal(await (await fetch(`http://127.0.0.1:${http.port}`)).text(), 'main');
      assert.equal(String((await exchange(tcp.port, 'echo')).reply), 'echo');
    });
  });
}

test('another deployment gets "address in use", unless both ask to share', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const listen = async (options) => {
    let server;
    await ctx.deploy(async (inner) => {
      server = await serveHttp(inner, options, () => 'hello');
    });
    return server.port;
  };
  const inUse = { code: 'EADDRINUSE', message: /already in use/ };
  const own = await listen({ port: 0 });
  await logged(new RegExp(`Listening on http://127.0.0.1:${own}`));
  await assert.rejects(listen({ port: own }), inUse);
  await assert.rejects(listen({ port: own, share: true }), inUse);
  const shared = await listen({ port: 0, share: true });
  await assert.rejects(listen({ port: shared }), inUse);
  assert.equal(await listen({ port: shared, share: true }), shared);

  const stranger = createServer().listen(0, '127.0.0.1');
  t.after(() => stranger.close());
  await once(stranger, 'listening');
  await assert.rejects(listen({ port: stranger.address().port }), /in use by another program/);
});
