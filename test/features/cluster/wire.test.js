// A node written from docs/cluster-wire.md alone, as one in another language would be.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { clusterStatus } from 'verticle/cluster';
import { natsClient, needsNats, nodeFor, startNats } from '../../support/nats.js';
import { eventually } from '../../support/runtime.js';

// Here a line of frames is ['frames', from, to, slots].
const read = (text) => JSON.parse(text.replace(/^(\d+) (\d+) (.*)/, '["frames",$1,$2,$3]'));
const textOf = (line) =>
  line[0] === 'frames' ? `${line[1]} ${line[2]} ${JSON.stringify(line[3])}` : JSON.stringify(line);

async function guestOf(t) {
  const { url } = await startNats(t, { jetstream: false });
  const node = await nodeFor(t, url);
  await node.ctx.bus.consumer('double', ({ body }) => body + body).ready;
  const nats = await natsClient(t, url);
  const lines = [];
  let [peer, theirs, sent, received] = ['', 0, 0, 0];
  const packet = (text) =>
    nats.publish(
      `verticle.default.node.${peer}`,
      `${JSON.stringify([1, 'guest', 1, theirs, sent, received, 0])}\n${text}`,
    );
  const callback = (_, message) => {
    const [head, ...rest] = message.string().split('\n');
    const [, id, session, , seq] = JSON.parse(head);
    [peer, theirs] = [id, session];
    if (seq === received + 1 && rest[0]) {
      received++;
      lines.push(...rest.slice(0, -1).map(read));
    }
    packet('');
  };
  nats.subscribe('verticle.default.node.guest', { callback });
  nats.publish('verticle.default.nodes', '{"version":1,"node":"guest"}');
  const next = () => eventually(() => lines.shift());
  const write = (line) => ++sent && packet(`${textOf(line)}\n`);
  const hello = await next();
  write(['hello', { hostname: 'elsewhere', pid: 1, startedAt: 0 }, [['add', 0, 1, 'greet', 1000]]]);
  await node.logged(/guest has joined/);
  return { ...node, nats, hello, next, write };
}

describe('the wire format', needsNats(), () => {
  test('lets another program ask, answer and leave', async (t) => {
    const { ctx, hello, next, write } = await guestOf(t);
    const [[, thread, consumer, address]] = hello[2];
    assert.equal(address, 'double');
    write(['frames', 0, thread, [0, consumer, 7, 'double', '~["bigint","21"]', '', 1]]);
    assert.deepEqual(await next(), [
      'frames',
      thread,
      0,
      [2, 7, 0, 'double', '~["bigint","42"]', '', 1],
    ]);

    const reply = ctx.bus.request('greet', { name: 'you' }, { headers: { a: '1' } });
    const [, from, , [kind, target, replyId, , body, envelope]] = await next();
    assert.deepEqual(
      [kind, target, body, envelope],
      [0, 1, { name: 'you' }, '{"headers":{"a":"1"}}'],
    );
    write(['frames', 0, from, [2, replyId, 0, 'greet', '"hello"', '', 1]]);
    assert.equal((await reply).body, 'hello');

    write(['bye']);
    await eventually(async () => (await clusterStatus(ctx)).nodes.length === 1);
    await assert.rejects(ctx.bus.request('greet'), { type: 'NO_HANDLERS' });
  });

  test('names another version, and outlasts what it cannot read', async (t) => {
    const { ctx, nats, hello, write, logged } = await guestOf(t);
    const own = `verticle.default.node.${hello[1].id}`;
    nats.publish('verticle.default.nodes', '{"version":2,"node":"newer"}');
    await logged(/wire version 2, and this node speaks 1/);
    for (const text of [
      '',
      'null',
      '{',
      '[1]\n',
      '[1,"a.>",1,0,0,0,0]\n',
      '{"version":1,"node":"a b"}',
    ]) {
      for (const subject of ['verticle.default.nodes', own]) nats.publish(subject, text);
    }
    const [[, thread, consumer]] = hello[2];
    write(['frames', 0, thread, [0, consumer, 0, 'double', '{not json', '', 1]]);
    await logged(/cannot be read/);
    write(['frames', 0, thread, [0, 'one']]);
    await logged(/A frame is malformed/);
    write(['consumers', [['add', 0, 'two']]]);
    await logged(/guest is lost.*a consumer is malformed/);
    assert.equal((await ctx.bus.request('double', 2)).body, 4);
  });
});
