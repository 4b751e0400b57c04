import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { connectAsync } from 'mqtt';
import { Reason } from 'verticle/mqtt';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, PATIENT, startNats } from '../../support/nats.js';
import { verticle } from '../../support/processes.js';
import { eventually } from '../../support/runtime.js';
import { BROKER, brokerFor, connect, lasting, unique } from './support.js';

describe('a broker in a cluster', needsNats(), () => {
  const ends = [];
  const whole = { after: (end) => ends.unshift(end) };
  const rules = {
    toBus: [{ topic: 'up', address: 'up' }],
    fromBus: [{ address: 'down', topic: 'down' }],
  };
  let nats;
  let a;
  let b;
  let c;
  const node = async (t) => brokerFor(t, rules, await nodeFor(t, nats.url));
  const at = (t, { port }, fields) => connect(t, port, fields);

  before(async () => {
    nats = await startNats(whole);
    [a, b, c] = [await node(whole), await node(whole), await node(whole)];
  });
  after(async () => {
    await Promise.all([a, b, c].map((one) => one?.ctx.close()));
    for (const end of ends) await end();
  });

  /** Resolves once all that `from` has said so far has been heard by `to`. */
  async function heard(t, from, to) {
    const [wire, topic] = [await at(t, to), unique()];
    await wire.subscribe(topic);
    await from.broker.publish(topic, '');
    await wire.receive();
  }

  test('a message reaches each node once, in order, with its properties', async (t) => {
    const [pub, topic] = [await at(t, a), unique()];
    const subs = [await at(t, a), await at(t, b), await at(t, c)];
    for (const sub of subs) await sub.subscribe(topic, 1);
    const properties = { correlationData: Buffer.of(0, 255) };
    const big = Buffer.alloc(900_000, 1);
    for (const payload of ['1', big, '3']) await pub.publish(topic, payload, { properties });
    for (const sub of subs) {
      for (const payload of ['1', `${big}`, '3'])
        await sub.receive({ payload, qos: 1, properties });
      await sub.expectNothing();
    }
  });

  test('retained messages are on every node, also one that comes later, and outlive their own', async (t) => {
    const root = unique();
    for (const leaf of ['kept', 'gone'])
      await a.broker.publish(`${root}/${leaf}`, leaf, { retain: true });
    await heard(t, a, b);
    await b.broker.publish(`${root}/gone`, '', { retain: true });
    const late = await node(t);
    for (const from of [a, b]) await heard(t, from, late);
    const wire = await at(t, late);
    await wire.subscribe(`${root}/+`);
    await wire.receive({ payload: 'kept', retain: true });
    await wire.expectNothing();
    await late.broker.publish(`${root}/last`, 'last words', { retain: true });
    await late.ctx.close();
    const stayer = await at(t, c);
    await stayer.subscribe(`${root}/last`);
    await stayer.receive({ payload: 'last words' });
  });

  test('a session moves with its subscriptions, its messages and its QoS 2 state', async (t) => {
    const id = unique();
    const first = await at(t, a, lasting(id, { receiveMaximum: 1 }));
    await first.subscribe(id, 1);
    const half = { cmd: 'publish', topic: id, payload: 'in flight', qos: 2, messageId: 50 };
    await first.send(half).expect('publish');
    await first.expect('pubrec');
    await a.broker.publish(id, 'queued', { qos: 1 });
    const second = await at(t, b, lasting(id));
    assert.equal(second.connack.sessionPresent, true);
    await first.expectClose(Reason.SESSION_TAKEN_OVER);
    await second.receive({ payload: 'in flight', dup: true });
    await second.receive({ payload: 'queued' });
    await second.send({ ...half, dup: true }).expect('pubrec');
    await c.broker.publish(id, 'live');
    await second.receive({ payload: 'live' });
    await (await at(t, c, { clientId: id })).disconnect();
    assert.equal((await at(t, b, lasting(id))).connack.sessionPresent, false);
  });

  test('a session that hops while a third node publishes misses and repeats nothing', async (t) => {
    const id = unique();
    const got = [];
    const visit = async ({ port }) => {
      const wire = await at(t, { port }, lasting(id));
      void (async () => {
        for (let packet = await wire.next(); packet; packet = await wire.next()) {
          if (packet.cmd !== 'publish') continue;
          const n = Number(packet.payload);
          if (!packet.dup || !got.includes(n)) got.push(n);
          wire.send({ cmd: 'puback', messageId: packet.messageId, reasonCode: 0 });
        }
      })();
    };
    await (await at(t, a, lasting(id))).subscribe(id, 1);
    const pub = await connectAsync({ host: '127.0.0.1', port: c.port });
    t.after(() => pub.end(true));
    let sent = 0;
    let hopping = true;
    const publishing = (async () => {
      while (hopping) await pub.publishAsync(id, `${sent++}`, { qos: 1 });
    })();
    for (const stop of [b, a, c, b, a, b, c, a]) await visit(stop);
    hopping = false;
    await publishing;
    await eventually(() => got.includes(sent - 1));
    assert.deepEqual(
      got,
      Array.from({ length: sent }, (_, n) => n),
    );
  });

  test('a session from a new node is not given what was published before it began', async (t) => {
    const id = unique();
    await a.broker.publish(id, 'before', { qos: 1 });
    const late = await node(t);
    await (await at(t, late, lasting(id))).subscribe(id, 1);
    await (await at(t, a, lasting(id))).expectNothing();
  });

  test('of one id on three nodes at once, one is left', async (t) => {
    const id = unique();
    const wires = await Promise.all([a, b, c].map((one) => at(t, one, lasting(id))));
    const open = () => wires.filter(({ socket }) => !socket.closed).length;
    await eventually(() => open() === 1);
    assert.equal((await at(t, a, lasting(id))).connack.sessionPresent, true);
    await eventually(() => open() === 0);
  });

  test('a shared subscription gets each message once in the whole cluster', async (t) => {
    const topic = unique();
    const members = [await at(t, a), await at(t, b)];
    for (const member of members) await member.subscribe(`$share/g/${topic}`, 1);
    for (const from of [a, b]) await heard(t, from, c);
    for (const payload of '1234') await c.broker.publish(topic, payload, { qos: 1 });
    const got = [];
    for (const member of [...members, ...members]) got.push(`${(await member.receive()).payload}`);
    assert.deepEqual(got.sort(), [...'1234']);
  });

  test('rules run once, not once for each node', async (t) => {
    const wire = await at(t, b);
    const ups = [];
    await c.ctx.bus.consumer('up', ({ body }) => void ups.push(body)).ready;
    await wire.subscribe('down');
    await a.ctx.bus.publish('down', 'to all');
    await wire.receive({ payload: '"to all"' });
    await a.ctx.bus.send('down', 'to one');
    await wire.receive({ payload: '"to one"' });
    for (const payload of '12') await wire.publish('up', payload);
    await eventually(() => ups.includes(2));
    for (const from of [a, c]) await heard(t, from, b);
    await wire.expectNothing();
    assert.deepEqual(ups, [1, 2]);
  });

  test('what is published while NATS is down arrives once it is back', async (t) => {
    const [pub, sub, topic] = [await at(t, a), await at(t, b), unique()];
    await sub.subscribe(topic, 1);
    await nats.stop();
    for (const payload of '12') await pub.publish(topic, payload);
    await nats.start();
    await pub.publish(topic, '3');
    for (const payload of '123') await sub.receive({ payload });
    await sub.expectNothing();
  });
});

test(
  'a broker outlasts a killed node, which brings back what it had stored',
  needsNats(),
  async (t) => {
    const { url } = await startNats(t, { jetstream: false });
    const fromBus = [{ address: 'down', topic: 'down' }];
    const survivor = await brokerFor(t, { fromBus }, await nodeFor(t, url, { nodeTimeout: 6000 }));
    const conf = JSON.stringify({ fromBus, store: join(tempFolder(), 'mqtt.db') });
    const start = async () => {
      const process = verticle(t, [
        ...['run', fileURLToPath(BROKER), '--event-loops', '1', '--conf', conf],
        ...['--cluster', url, '--cluster-conf', JSON.stringify(PATIENT)],
      ]);
      const port = Number((await process.printed(/mqtt:\/\/127.0.0.1:(\d+)/))[1]);
      return { process, client: (fields) => connect(t, port, fields) };
    };
    const doomed = await start();
    const watcher = await survivor.client();
    for (const filter of ['$share/g/work', 'state', 'down', 'will'])
      await watcher.subscribe(filter, 1);
    const will = { topic: 'will', payload: 'gone' };
    const member = await doomed.client({ ...lasting('member'), will });
    await member.subscribe('$share/g/work', 1);
    const sleeper = await doomed.client(lasting('sleeper'));
    await sleeper.subscribe('state', 1);
    await sleeper.disconnect();
    await (await doomed.client(lasting('mover'))).publish('state', 'kept', { retain: true });
    await watcher.receive({ payload: 'kept' });

    await doomed.process.stop('SIGKILL');
    const mover = await survivor.client(lasting('mover'));
    assert.equal(mover.connack.sessionPresent, false);
    await mover.subscribe('state');
    await mover.receive({ payload: 'kept', retain: true });
    await survivor.logged(/is lost/);
    await survivor.client();
    for (const payload of '1234') await mover.publish('work', payload);
    for (const payload of '1234') await watcher.receive({ payload });
    await survivor.ctx.bus.publish('down', 'by rule');
    await watcher.receive({ payload: '"by rule"' });

    await start();
    const back = await survivor.client(lasting('sleeper'));
    assert.equal(back.connack.sessionPresent, true);
    await back.receive({ payload: 'kept', retain: false });
    await watcher.receive({ topic: 'will', payload: 'gone' });
  },
);
