import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import fc from 'fast-check';
import { createJwtIssuer, mqttAuth } from 'verticle/auth';
import { HttpError, serveHttp } from 'verticle/http';
import { Reason, serveMqttBroker, topicMatches } from 'verticle/mqtt';
import { metricsRoute } from 'verticle/observe';
import { createTestKit } from 'verticle/testing';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { importSource } from '../../support/source.js';
import { BROKER, brokerFor, connect, deployBroker, lasting, unique } from './support.js';

let runtime;
before(async () => {
  runtime = await runtimeFor();
});
after(() => runtime.ctx.close());

/** A broker of its own in the shared runtime. */
async function fresh(t, options) {
  const made = await brokerFor(t, { name: unique(), ...options }, runtime);
  t.after(() => void made.broker.close());
  return made;
}

describe('hooks', () => {
  test('authenticate gives a boolean, a user or a code, at once or later', async (t) => {
    const answers = {
      yes: true,
      zero: 0,
      no: false,
      nothing: undefined,
      text: 'yes',
      old: 4,
      banned: Reason.BANNED,
    };
    const logins = [];
    const authenticate = (login) => {
      logins.push(login);
      if (login.username === 'thrown') throw new HttpError(401);
      if (login.username === 'broken') throw new Error('the directory is down');
      return login.password === 'later'
        ? Promise.resolve(answers[login.username])
        : answers[login.username];
    };
    const { client, logged } = await fresh(t, { authenticate });
    const codes = {
      yes: [0, 0],
      zero: [0, 0],
      no: [5, 0x87],
      nothing: [5, 0x87],
      text: [5, 0x87],
      old: [4, 0x86],
      banned: [5, 0x8a],
      broken: [3, 0x88],
      thrown: [4, 0x86],
    };
    for (const [username, expected] of Object.entries(codes)) {
      const old = await client({ version: 4, clientId: 'a', username, password: 'now' });
      assert.deepEqual(
        [old.code, (await client({ username, password: 'later' })).code],
        expected,
        username,
      );
    }
    const known = {
      clientId: 'a',
      username: 'yes',
      password: 'now',
      passwordBytes: Buffer.from('now'),
    };
    assert.deepEqual(logins[0], {
      ...known,
      remoteAddress: '127.0.0.1',
      clientCertificate: undefined,
    });
    await logged(/the directory is down/);
  });

  test('only a client that has logged in takes over an id, and only its own session', async (t) => {
    const { client } = await fresh(t, { authenticate: ({ password }) => password === 'right' });
    const as = (username, password) => client({ ...lasting('door'), username, password });
    const first = await as('owner', 'right');
    assert.equal((await as('owner', 'wrong')).code, Reason.NOT_AUTHORIZED);
    await first.expectNothing();
    assert.equal((await as('owner', 'right')).connack.sessionPresent, true);
    assert.equal((await as('other', 'right')).connack.sessionPresent, false);
  });

  test('a token is a password, its user reaches the hooks, and its end closes the client', async (t) => {
    const issuer = createJwtIssuer({ secret: 's'.repeat(32), clockSkew: 0 });
    const { client } = await fresh(t, {
      authenticate: mqttAuth(runtime.ctx, issuer),
      authorizePublish: ({ user, topic }) => user.has('write') && topic === `of/${user.id}`,
    });
    assert.equal(
      (await client({ username: 'x', password: 'forged' })).code,
      Reason.BAD_USER_NAME_OR_PASSWORD,
    );
    const password = await issuer.sign({ id: 'pump', authorities: ['write'] }, { ttl: 5000 });
    const pump = await client({ username: 'x', password });
    assert.equal((await pump.publish('of/pump', '')).reasonCode, Reason.NO_MATCHING_SUBSCRIBERS);
    assert.equal((await pump.publish('of/valve', '')).reasonCode, Reason.NOT_AUTHORIZED);
    await pump.expectClose(Reason.MAXIMUM_CONNECT_TIME);
  });

  test('nothing follows a refused subscription, retained or not, and a QoS can be lowered', async (t) => {
    const authorizeSubscribe = async ({ filter }) => topicMatches('open/+', filter) && 1;
    const { client } = await fresh(t, { authorizeSubscribe });
    const pub = await client();
    await pub.publish('secret', 'kept', { retain: true });
    for (const [version, refusal] of [
      [4, 0x80],
      [5, 0x87],
    ]) {
      const sub = await client({ version });
      for (const filter of ['secret', '#', 'open/#', '$share/open/secret'])
        assert.equal(await sub.subscribe(filter), refusal);
      assert.equal(await sub.subscribe('open/+', 2), 1);
      await pub.publish('secret', 'live');
      await pub.publish('open/a', 'fine', { qos: 2 });
      await sub.receive({ payload: 'fine', qos: 1 });
    }
  });

  test('a refused message is answered, counted and goes nowhere, and a will is asked about too [3.3.5-2]', async (t) => {
    const { client, broker } = await fresh(t, {
      authorizePublish: async ({ payload }) => `${payload}` === 'ok',
    });
    const sub = await client();
    await sub.subscribe('#');
    for (const [version, code] of [
      [4, undefined],
      [5, 0x87],
    ]) {
      const pub = await client({ version });
      for (const qos of [0, 1, 2])
        assert.equal(
          (await pub.publish('a', 'no', { qos, retain: true }))?.reasonCode,
          qos ? code : undefined,
        );
    }
    assert.equal(
      (await client({ will: { topic: 'a', payload: 'no' } })).code,
      Reason.NOT_AUTHORIZED,
    );
    await sub.subscribe('a');
    await sub.expectNothing();
    assert.equal((await broker.stats()).dropped.notAuthorized, 6);
  });

  test('a slow hook keeps the order, even of a client that has left', async (t) => {
    const gate = deferred();
    const { client } = await fresh(t, {
      authorizePublish: ({ payload }) => `${payload}` !== '1' || gate.promise,
    });
    const [sub, pub] = [await client(), await client()];
    await sub.subscribe('a');
    for (const payload of '123') await pub.publish('a', payload, { qos: 0 });
    pub.send({ cmd: 'disconnect' }).socket.end();
    await sub.expectNothing();
    gate.resolve(true);
    for (const payload of '123') await sub.receive({ payload });
  });

  test('off loopback it needs authenticate or allowAnonymous', async () => {
    // The port is checked after the guard, so that nothing listens even where the guard lets it by.
    const start = (options) => serveMqttBroker(runtime.ctx, { port: -1, ...options });
    for (const host of ['0.0.0.0', '::'])
      await assert.rejects(start({ host }), { code: 'MQTT_OPEN_BROKER' });
    await assert.rejects(start({ host: '0.0.0.0', allowAnonymous: 'false' }), {
      code: 'MQTT_OPEN_BROKER',
    });
    for (const fine of [
      { allowAnonymous: true },
      { authenticate: () => false },
      { host: 'localhost' },
      { host: '::1' },
    ]) {
      await assert.rejects(start({ host: '0.0.0.0', ...fine }), /port must be/);
    }
  });

  test('the broker can cap keep-alive and session expiry [5: 3.2.2-21]', async (t) => {
    const { client } = await fresh(t, { maxKeepAlive: 1000, maxSessionExpiry: 60_000 });
    const wire = await client(lasting());
    const { serverKeepAlive, sessionExpiryInterval } = wire.connack.properties;
    assert.deepEqual([serverKeepAlive, sessionExpiryInterval], [1, 60]);
    await wire.expectClose(Reason.KEEP_ALIVE_TIMEOUT);
  });
});

describe('limits', () => {
  test('many wildcards over many retained topics hold up no other client', async (t) => {
    const { client } = await fresh(t);
    const [greedy, other] = [await client(), await client()];
    const retain = (topic) => ({ cmd: 'publish', topic, payload: 'kept', retain: true });
    other.send(...Array.from({ length: 10_000 }, (_, n) => retain(`many/${n}/state`)));
    await other.send(retain('few/a'), retain('last/a'), retain('dropped/a')).expectNothing();

    const filters = Array.from({ length: 300 }, (_, n) => `many/+/${n}`);
    const subscriptions = [...filters, 'dropped/+', 'last/+'].map((topic) => ({ topic, qos: 0 }));
    greedy.send(
      { cmd: 'subscribe', messageId: 1, subscriptions },
      { cmd: 'unsubscribe', messageId: 2, unsubscriptions: ['dropped/+'] },
      { cmd: 'publish', topic: 'many/live/0', payload: 'live' },
    );
    await greedy.expect('suback');
    await greedy.expect('unsuback');
    await other.subscribe('few/+');
    await other.receive({ topic: 'few/a', retain: true });
    await greedy.receive({ payload: 'live' });
    await greedy.receive({ topic: 'last/a', retain: true });
    await greedy.expectNothing();
  });

  test('a subscriber that stops reading suffers alone, and goes on when it reads again', async (t) => {
    const { client, broker, logged } = await fresh(t, { limits: { maxQueuedBytes: 1_000_000 } });
    const [stuck, healthy, pub] = [
      await client({ clientId: 'stuck' }),
      await client(),
      await client(),
    ];
    for (const sub of [stuck, healthy]) await sub.subscribe('a');
    stuck.socket.pause();
    let sent = 0;
    for (; (await broker.stats()).dropped.queueFull < 5; sent++) {
      await pub.publish('a', Buffer.alloc(200_000));
      await healthy.receive();
    }
    assert.ok((await broker.stats()).queuedBytes <= 1_000_000);
    assert.equal((await logged(/maxQueuedBytes/)).last, 'stuck');
    stuck.socket.resume();
    for (let n = 0; n < sent - 5; n++) await stuck.receive();
    await pub.publish('a', 'again');
    await stuck.receive({ payload: 'again' });
  });

  test('a burst reaches a subscriber that reads, whole and in order', async (t) => {
    const { client } = await fresh(t);
    const [sub, pub] = [await client(), await client()];
    await sub.subscribe('a', 1);
    const count = 20_000;
    for (let n = 1; n <= count; n++)
      pub.send({
        cmd: 'publish',
        topic: 'a',
        payload: `${n}`.padEnd(100),
        qos: n % 2,
        messageId: n,
      });
    for (let n = 1; n <= count; n++) {
      const { payload, messageId, qos } = await sub.next();
      assert.equal(Number(payload), n);
      if (qos) sub.send({ cmd: 'puback', messageId, reasonCode: 0 });
    }
  });

  test('offline queues keep their oldest messages, each and together', async (t) => {
    const { client, broker } = await fresh(t, {
      limits: { maxQueuedMessages: 2, maxTotalQueuedBytes: 1000 },
    });
    const pub = await client();
    for (const id of 'ab') {
      const sub = await client(lasting(id));
      await sub.subscribe(id, 1);
      await sub.disconnect();
    }
    await eventually(async () => (await broker.stats()).clients === 1);
    for (const payload of '123') await pub.publish('a', payload);
    for (const payload of ['x'.repeat(1000), 'y']) await pub.publish('b', payload);
    const { dropped, queuedMessages } = await broker.stats();
    assert.deepEqual([dropped.queueFull, dropped.brokerFull, queuedMessages], [1, 1, 3]);
    const back = await client(lasting('a'));
    for (const payload of '12') await back.receive({ payload });
    await back.expectNothing();
  });

  test('subscriptions, offline sessions and retained messages stop at their limits', async (t) => {
    const limits = {
      maxSubscriptions: 2,
      maxSubscriptionBytes: 2000,
      maxOfflineSessions: 2,
      maxRetainedMessages: 2,
      maxRetainedBytes: 100,
    };
    const { client, broker, logged } = await fresh(t, { limits });
    const wire = await client();
    const codes = [];
    for (const filter of ['x'.repeat(2000), 'a', 'b', 'c', 'a'])
      codes.push(await wire.subscribe(filter));
    assert.deepEqual(codes, [0x97, 0, 0, 0x97, 0]);
    for (const [topic, size] of [
      ['r/big', 100],
      ['r/1', 1],
      ['r/2', 1],
      ['r/3', 1],
      ['r/2', 2],
    ]) {
      await wire.publish(topic, 'x'.repeat(size), { retain: true });
    }
    for (const id of 'xyz') await (await client(lasting(id))).disconnect();
    const found = [];
    for (const id of 'xyz') found.push((await client(lasting(id))).connack.sessionPresent);
    assert.deepEqual(found, [false, true, true]);
    const { dropped, retainedMessages, retainedBytes } = await broker.stats();
    assert.deepEqual(
      [dropped.subscriptionsFull, dropped.sessionsFull, dropped.retainedFull],
      [2, 1, 2],
    );
    assert.deepEqual([retainedMessages, retainedBytes], [2, 9]);
    for (const name of ['maxSubscriptions', 'maxOfflineSessions', 'maxRetainedBytes'])
      await logged(new RegExp(name));
  });

  test('clients that have gone leave nothing behind', async (t) => {
    const { client, broker } = await fresh(t);
    const wire = await client();
    for (const filter of ['a/#', '$share/g/a']) await wire.subscribe(filter, 1);
    await broker.publish('a', 'unacknowledged', { qos: 1 });
    await wire.drop();
    await eventually(async () => (await broker.stats()).sessions === 0);
    const { dropped: _, ...stats } = await broker.stats();
    const held = { clients: 0, sessions: 0, subscriptions: 0, queuedMessages: 0, queuedBytes: 0 };
    assert.deepEqual(stats, {
      ...held,
      retainedMessages: 0,
      retainedBytes: 0,
      received: 1,
      sent: 2,
    });
  });

  test('bad options are named', async () => {
    const rule = { topic: 'a/{id}', address: 'a' };
    for (const [options, message] of [
      [{ limits: { maxQueue: 1 } }, /no limit maxQueue/],
      [{ maxPacketBytes: '1' }, /maxPacketBytes/],
      [{ authenticate: true }, /authenticate is a function/],
      [{ toBus: [{ ...rule, topic: 'a/x{id}' }] }, /needs a topic filter/],
      [{ toBus: [{ ...rule, address: '{id}' }] }, /fixed start/],
      [{ toBus: [{ ...rule, address: 'a.{other}' }] }, /not in its topic/],
      [{ toBus: [{ ...rule, topic: '{clientId}' }] }, /cannot name a level/],
      [{ fromBus: [{ ...rule, topic: 'a/+' }] }, /not a topic/],
      [{ fromBus: [{ ...rule, format: 'xml' }] }, /json, text, bytes/],
    ]) {
      await assert.rejects(serveMqttBroker(runtime.ctx, { port: 0, ...options }), {
        code: 'INVALID_ARGUMENT',
        message,
      });
    }
  });
});

test('messages larger than a body of the bus pass', async (t) => {
  const small = await runtimeFor(t, { bus: { maxBodyBytes: 2000 } });
  const wire = await (await brokerFor(t, {}, small)).client();
  await wire.subscribe('big');
  const payload = 'x'.repeat(50_000);
  await wire.send({ cmd: 'publish', topic: 'big', payload, qos: 0 }).receive({ payload });
});

test('a listener that has closed still publishes and reads the stats', async (t) => {
  const { broker } = await fresh(t, {});
  await broker.close();
  await broker.publish('a', 'kept', { retain: true });
  assert.equal((await broker.stats()).retainedMessages, 1);
});

describe('rules', () => {
  test('a topic reaches the bus with its names and its user, once, and bad JSON is counted', async (t) => {
    const toBus = [
      { topic: 'plant/{line}/reading', address: 'readings.{line}' },
      { topic: 'raw/#', address: 'raw', format: 'bytes', delivery: 'send' },
    ];
    const user = { id: 'pump', claims: {}, has: () => false };
    const { client, broker, ctx, logged } = await fresh(t, { toBus, authenticate: () => user });
    const readings = ctx.bus.consumer('readings.7')[Symbol.asyncIterator]();
    const raw = ctx.bus.consumer('raw')[Symbol.asyncIterator]();
    const wire = await client({
      clientId: 'p1',
      will: { topic: 'raw/will', payload: Buffer.of(255) },
    });
    const first = {
      cmd: 'publish',
      topic: 'plant/7/reading',
      payload: '\ufeff{"bar":2}',
      qos: 2,
      messageId: 9,
    };
    await wire.send(first, { ...first, dup: true }).expect('pubrec');
    await wire.expect('pubrec');
    for (const payload of ['{', '3'])
      assert.equal((await wire.publish('plant/7/reading', payload)).reasonCode, 0);
    const { value } = await readings.next();
    assert.deepEqual([value.body, value.user.id], [{ bar: 2 }, 'pump']);
    assert.deepEqual(value.headers, {
      topic: 'plant/7/reading',
      clientId: 'p1',
      qos: '2',
      retain: 'false',
      line: '7',
    });
    assert.equal((await readings.next()).value.body, 3);
    assert.equal((await broker.stats()).dropped.rule, 1);
    await logged(/plant\/7\/reading.*JSON/);
    await wire.drop();
    assert.deepEqual((await raw.next()).value.body, Buffer.of(255));
    await Promise.all([readings.return(), raw.return()]);
  });

  test('an address reaches a topic, which a sender cannot bend, and does not come back', async (t) => {
    const rule = { address: 'commands', topic: 'devices/{id}/set' };
    const { client, ctx, broker } = await fresh(t, { fromBus: [rule], toBus: [rule] });
    const wire = await client();
    await wire.subscribe('#', 2);
    await ctx.bus.publish('commands', { id: 7 });
    await wire.receive({ topic: 'devices/7/set', payload: '{"id":7}', qos: 1 });
    await ctx.bus.request('commands', 'on', { headers: { id: 'lamp' } });
    await wire.receive({ topic: 'devices/lamp/set', payload: '"on"' });
    for (const body of [{ id: 'a/b' }, { id: '#' }, { id: '$SYS' }, { id: {} }, null]) {
      await assert.rejects(ctx.bus.request('commands', body), {
        failureCode: 400,
        message: /"id"/,
      });
    }
    await wire.expectNothing();
    await broker.close();
    await eventually(() =>
      ctx.bus.request('commands', {}).catch(({ type }) => type === 'NO_HANDLERS'),
    );
  });
});

test('listeners of one name are one broker, and another name is another', async (t) => {
  const name = unique();
  const [one, same, other] = [await fresh(t, { name }), await fresh(t, { name }), await fresh(t)];
  await one.broker.publish('a', 'kept', { retain: true });
  const [near, far] = [await connect(t, same.port), await connect(t, other.port)];
  for (const wire of [near, far]) await wire.subscribe('a');
  await near.receive({ payload: 'kept' });
  await far.expectNothing();
  await assert.rejects(fresh(t, { name, store: 'never-made.db' }), { code: 'MQTT_STORE_CONFLICT' });
});

test('a verticle with brokers and their clients leaves nothing open', async (t) => {
  const kit = await createTestKit();
  const { port } = await kit.deploy(BROKER);
  await kit.deploy(BROKER, { config: { websocket: true } });
  await connect(t, port, { keepalive: 60 });
  await assert.doesNotReject(kit.close());
});

test('the metrics count a broker once, whatever its instances', async (t) => {
  const { ctx } = await runtimeFor(t);
  const site = await serveHttp(ctx, { port: 0, host: '127.0.0.1' }, await metricsRoute(ctx));
  const wire = await connect(t, (await deployBroker(ctx)).port);
  await wire.publish('$SYS/x', '');
  const text = await (await fetch(`http://127.0.0.1:${site.port}/`)).text();
  assert.match(text, /^verticle_mqtt_clients\{broker="default"\} 1$/m);
  assert.match(text, /^verticle_mqtt_dropped_total\{.*cause="notAuthorized".*\} 1$/m);
});

test('the topic tree agrees with topicMatches, both ways round', async () => {
  const { TopicTree } = await importSource('features/mqtt/broker/tree.ts');
  const name = (...levels) =>
    fc
      .array(fc.constantFrom('a', 'b', '', '$x', ...levels), { minLength: 1, maxLength: 4 })
      .map((all) => all.join('/'));
  const filter = fc.oneof(
    name('+'),
    name('+').map((start) => `${start}/#`),
    fc.constant('#'),
  );
  const treeOf = (names, removed) => {
    const tree = new TopicTree();
    for (const one of names) tree.set(one, one);
    for (const one of names.splice(0, removed)) tree.delete(one);
    for (const one of names) tree.set(one, one);
    return tree;
  };
  const agrees = (filters, topics, removed) => {
    const [byFilter, byTopic] = [treeOf(filters, removed), treeOf(topics, removed)];
    for (const topic of topics)
      assert.deepEqual(
        byFilter.matching(topic).sort(),
        filters.filter((one) => topicMatches(one, topic)).sort(),
      );
    for (const one of filters)
      assert.deepEqual(
        byTopic.matchedBy(one).sort(),
        topics.filter((topic) => topicMatches(one, topic)).sort(),
      );
  };
  fc.assert(fc.property(fc.uniqueArray(filter), fc.uniqueArray(name()), fc.nat(3), agrees), {
    seed: 1,
    numRuns: 500,
  });
});
