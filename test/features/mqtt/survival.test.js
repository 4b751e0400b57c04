import assert from 'node:assert/strict';
import { copyFileSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { connectAsync } from 'mqtt';
import { openDatabase, sql } from 'verticle/sql';
import { tempFolder } from '../../support/files.js';
import { needsCommand } from '../../support/needs.js';
import { start, verticle } from '../../support/processes.js';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { BROKER, brokerFor, connect, deployBroker, lasting } from './support.js';

const SAMPLE = new URL('../../formats/mqtt-store-v1/mqtt.db', import.meta.url);

describe('a reload', { concurrency: true }, () => {
  test('loses no acknowledged message of clients that keep sending', async (t) => {
    const { ctx, logs } = await runtimeFor(t);
    const { port } = await deployBroker(ctx);
    const device = async (clientId) => {
      const client = await connectAsync({
        host: '127.0.0.1',
        port,
        clientId,
        clean: false,
        reconnectPeriod: 20,
      });
      t.after(() => client.end(true));
      return client;
    };
    const [sub, pub] = [await device('sub'), await device('pub')];
    const got = [];
    let connects = 0;
    pub.on('connect', () => connects++);
    await sub
      .on('message', (_, payload) => got.push(Number(payload)))
      .subscribeAsync('n', { qos: 2 });
    let sent = 0;
    const sendUntil = async (done) => {
      while (!done()) await pub.publishAsync('n', `${sent++}`, { qos: 2 });
    };
    for (const round of [1, 2])
      await Promise.all([ctx.reload(), sendUntil(() => connects >= round)]);
    await eventually(() => got.length >= sent);
    assert.deepEqual(
      got,
      Array.from({ length: sent }, (_, n) => n),
    );
    assert.deepEqual(
      logs.filter(({ level }) => level === 'error'),
      [],
    );
  });

  test('first gives a clean session what it is owed, and spares the will of a client that returns', async (t) => {
    const { ctx } = await runtimeFor(t);
    const { port } = await deployBroker(ctx);
    const will = (payload) => ({ topic: 'wills', payload, qos: 1 });
    const slow = await connect(t, port, { properties: { receiveMaximum: 1 } });
    const returning = await connect(t, port, { clientId: 'back', will: will('returned') });
    await connect(t, port, { will: will('stayed away') });
    const watcher = await connect(t, port, lasting('watcher'));
    await watcher.subscribe('wills', 1);
    await slow.subscribe('a', 1);
    for (const payload of '123') await returning.publish('a', payload, { retain: true });
    await ctx.reload();
    await returning.expectClose();
    for (const payload of '123') await slow.receive({ payload });
    await slow.expectClose();
    const back = await connect(t, port, { clientId: 'back' });
    await back.subscribe('a');
    await back.receive({ payload: '3', retain: true });
    await (await connect(t, port, lasting('watcher'))).receive({ payload: 'stayed away' });
  });
});

test('sessions outlive the thread that had their connections', async (t) => {
  const { ctx } = await runtimeFor(t);
  await ctx.deploy(BROKER);
  const { body: port } = await ctx.bus.request('broker.port');
  const sub = await connect(t, port, lasting('sub'));
  await sub.subscribe('a', 1);
  await (await connect(t, port)).publish('a', 'unacknowledged');
  await sub.expect('publish');
  await ctx.bus.send('broker.crash', null);
  await sub.expectClose();
  const back = await connect(t, port, lasting('sub'));
  await back.receive({ payload: 'unacknowledged', dup: true });
  const stats = async () => (await ctx.bus.request('broker.stats')).body;
  await eventually(async () => (await stats()).sessions === 1);
});

describe('a store file', { concurrency: true }, () => {
  const storeIn = (files) => join(tempFolder(files), 'mqtt.db');
  const run = async (t, store) => {
    const process = verticle(t, [
      'run',
      fileURLToPath(BROKER),
      '--conf',
      JSON.stringify({ store }),
    ]);
    return { process, port: Number((await process.printed(/mqtt:\/\/127.0.0.1:(\d+)/))[1]) };
  };

  test('keeps sessions, retained messages, wills and all that was acknowledged through kill -9', async (t) => {
    const store = storeIn();
    const first = await run(t, store);
    const away = await connect(t, first.port, lasting('away'));
    await away.subscribe('q/#', 2, { properties: { subscriptionIdentifier: 200 } });
    await away.disconnect();
    const busy = await connect(t, first.port, lasting('busy'));
    await busy.subscribe('b', 2);
    const pub = await connect(t, first.port, {
      ...lasting('pub'),
      will: { topic: 'b', payload: 'will', qos: 1 },
    });
    await connect(t, first.port, { will: { topic: 'b', payload: 'stayed away', qos: 1 } });
    for (const payload of ['done', 'released', 'sent']) await pub.publish('b', payload, { qos: 2 });
    const [done, released, sent] = [await busy.next(), await busy.next(), await busy.next()];
    for (const { messageId } of [done, released])
      await busy.send({ cmd: 'pubrec', messageId, reasonCode: 0 }).expect('pubrel');
    await busy.send({ cmd: 'pubcomp', messageId: done.messageId, reasonCode: 0 }).expectNothing();
    for (const [topic, payload] of [
      ['r/kept', 'a\0ü'],
      ['r/gone', 'x'],
      ['r/gone', ''],
    ])
      await pub.publish(topic, payload, { retain: true });
    const half = { cmd: 'publish', topic: 'q/half', payload: 'once', qos: 2, messageId: 999 };
    await pub.send(half).expect('pubrec');
    for (let n = 1; n <= 5000; n++)
      pub.send({ cmd: 'publish', topic: 'q/n', payload: `${n}`, qos: 1, messageId: 1000 + n });
    for (let n = 1; n <= 100; n++) await pub.expect('puback');
    await first.process.stop('SIGKILL');
    let acknowledged = 100;
    while (await pub.next()) acknowledged++;

    const { port } = await run(t, store);
    const again = await connect(t, port, lasting('pub'));
    await again.send({ ...half, dup: true }).expect('pubrec');
    await again.subscribe('r/+');
    await again.receive({ payload: 'a\0ü', retain: true });
    await again.expectNothing();
    const back = await connect(t, port, lasting('away', { receiveMaximum: 1 }));
    await back.receive({ payload: 'once', properties: { subscriptionIdentifier: 200 } });
    for (let n = 1; n <= 3; n++) await back.receive({ payload: `${n}` });
    const fast = await connect(t, port, lasting('away'));
    for (let n = 4; n <= acknowledged; n++) await fast.receive({ payload: `${n}` });
    const resumed = await connect(t, port, lasting('busy'));
    await resumed.expect('pubrel', { messageId: released.messageId });
    await resumed.expect('publish', { payload: 'sent', messageId: sent.messageId, dup: true });
    await resumed.expect('publish', { payload: 'stayed away' });
  });

  test(
    'that cannot grow acknowledges nothing more, and the broker starts again from it',
    needsCommand('prlimit', 'util-linux'),
    async (t) => {
      const { process, port } = await run(t, storeIn());
      await start(t, 'prlimit', ['--pid', `${process.child.pid}`, '--fsize=500000']).exited;
      const pub = await connect(t, port);
      await pub.publish('r/small', 'kept', { retain: true });
      const big = {
        cmd: 'publish',
        topic: 'r/big',
        payload: Buffer.alloc(900_000),
        qos: 1,
        messageId: 9,
        retain: true,
      };
      await pub.send(big).expectClose();
      const back = await eventually(() => connect(t, port).catch(() => undefined));
      await back.subscribe('r/+');
      await back.receive({ payload: 'kept' });
      await back.expectNothing();
    },
  );

  test('of format 1 is read, is held by one broker at a time, and is left with no stray rows', async (t) => {
    const store = storeIn();
    copyFileSync(SAMPLE, store);
    const { client, ctx } = await brokerFor(t, { store });
    const wire = await client({ version: 4, clientId: 'display', clean: false });
    await wire.receive({ topic: 'sensors/attic', payload: '21.5', qos: 1 });
    await wire.subscribe('status');
    await wire.receive({ payload: 'online', retain: true });
    await assert.rejects(run(t, store), /another broker has it open/);
    await ctx.close();
    const db = await openDatabase((await runtimeFor(t)).ctx, { url: `sqlite:${store}` });
    const { rows } =
      await sql`select count(*) as n from messages union all select count(*) from deliveries`.execute(
        db,
      );
    assert.deepEqual(rows, [{ n: 0 }, { n: 0 }]);
  });

  test('that is something else, or newer, is refused and left as it is', async (t) => {
    const runtime = await runtimeFor(t);
    const sample = readFileSync(SAMPLE);
    const patched = (at) => Buffer.from(sample).fill(9, at, at + 1);
    for (const [content, message] of [
      [Buffer.from('notes\n'.repeat(100)), /not a database/],
      [patched(63), /has format 9/],
      [patched(71), /something else/],
      [sample.subarray(0, 9000), /malformed/],
    ]) {
      const store = storeIn({ 'mqtt.db': content });
      await assert.rejects(brokerFor(t, { store }, runtime), { code: 'MQTT_BAD_STORE', message });
      assert.ok(readFileSync(store).equals(content));
    }
  });
});
