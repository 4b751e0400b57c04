import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { openUdp } from 'verticle/net';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { optionsOf } from './options.js';
import { onLinux, testInNamespace } from './support.js';

const HOST = '127.0.0.1';

test("a handler gets the bytes and the sender's address, and outlives its own error", async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const server = await openUdp(ctx, {}, ({ data, sender, reply }) => {
    if (data.length === 0) throw new Error('empty datagram');
    return reply(`${data} from ${sender.host}:${sender.port}`);
  });
  const client = await openUdp(ctx);
  const answer = once(client.raw, 'message');
  await client.send('', server.port, server.host);
  await client.send(Buffer.from('hi'), server.port, server.host);
  assert.equal(`${(await answer)[0]}`, `hi from ${HOST}:${client.port}`);
  await logged(/empty datagram/);
  await assert.rejects(client.send(Buffer.alloc(70_000), server.port, HOST), /EMSGSIZE/);
  await client.close();
  await assert.rejects(client.send('late', server.port, HOST), { code: 'SEND_FAILED' });
});

test('a port is shared only with reuseAddress', async (t) => {
  const { ctx } = await runtimeFor(t);
  const { port } = await openUdp(ctx, { reuseAddress: true });
  await assert.rejects(openUdp(ctx, { port }), { code: 'EADDRINUSE', message: /reuseAddress/ });
  assert.equal((await openUdp(ctx, { port, reuseAddress: true })).port, port);
});

test('a stop lets handlers answer and frees the port; too many at once are dropped aloud', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const opened = deferred();
  const owner = await ctx.deploy(async (child) => {
    const answerOnStop = ({ reply }) => once(child.signal, 'abort').then(() => reply('bye'));
    opened.resolve(await openUdp(child, { concurrency: 1 }, answerOnStop));
  });
  const { port } = await opened.promise;
  const client = await openUdp(ctx);
  const answer = once(client.raw, 'message');
  for (const data of ['1', '2']) await client.send(data, port, HOST);
  await logged(/Dropping datagrams/);
  await owner.undeploy();
  assert.equal(`${(await answer)[0]}`, 'bye');
  assert.equal((await openUdp(ctx, { port })).port, port);
});

test('buffer sizes and traffic class are set, or refused', onLinux, async (t) => {
  const { ctx } = await runtimeFor(t);
  const { raw } = await openUdp(ctx, {
    sendBufferSize: 20_000,
    receiveBufferSize: 30_000,
    trafficClass: 16,
  });
  const expected = { sendBuffer: 40_000, receiveBuffer: 60_000, tos: 16 };
  assert.deepEqual(optionsOf(raw, Object.keys(expected)), expected);
  await assert.rejects(openUdp(ctx, { receiveBufferSize: 2 ** 30 }), /receiveBufferSize.*at most/);
});

testInNamespace(
  'broadcast, multicast and IPv6',
  new URL('./fixtures/namespace.js', import.meta.url),
);
