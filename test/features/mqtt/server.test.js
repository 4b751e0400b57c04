import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Reason, serveMqtt } from 'verticle/mqtt';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { connect, connectPacket, hex, open } from './support.js';

let runtime;
before(async () => {
  runtime = await runtimeFor();
});
after(() => runtime.ctx.close());

async function serverFor(t, handler, options) {
  const server = await serveMqtt(runtime.ctx, { port: 0, host: '127.0.0.1', ...options }, handler);
  t.after(() => void server.close());
  return server;
}

/** Both ends of an accepted connection. */
async function accepted(t, fields, options) {
  let endpoint;
  const handler = (arrived) => {
    endpoint = arrived;
    arrived.accept();
  };
  const server = await serverFor(t, handler, options);
  const wire = await connect(t, server.port, fields);
  return { wire, endpoint, server };
}

const next = (endpoint, event) => new Promise((resolve) => endpoint[event](resolve));

test('an endpoint has all that its CONNECT said', async (t) => {
  const will = {
    topic: 'w',
    payload: Buffer.from('bye'),
    qos: 1,
    retain: true,
    properties: { willDelayInterval: 3 },
  };
  const fields = {
    clientId: 'lamp',
    username: 'ü',
    password: 'secret',
    clean: false,
    keepalive: 60,
    will,
  };
  const { endpoint } = await accepted(t, { ...fields, properties: { sessionExpiryInterval: 9 } });
  assert.deepEqual(
    { ...endpoint, connection: 0, aliases: 0, encodedWill: 0, inflight: 0 },
    {
      ...{ connection: 0, aliases: 0, encodedWill: 0, inflight: 0 },
      clientId: 'lamp',
      username: 'ü',
      password: 'secret',
      passwordBytes: Buffer.from('secret'),
      will,
      clean: false,
      protocolVersion: 5,
      keepAliveSeconds: 60,
      properties: { sessionExpiryInterval: 9 },
      remoteAddress: '127.0.0.1',
    },
  );
});

test('a session is present only for a client that did not ask for a clean one', async (t) => {
  const { port } = await serverFor(t, (endpoint) => endpoint.accept({ sessionPresent: true }));
  for (const clean of [true, false]) {
    assert.equal((await connect(t, port, { version: 4, clean })).connack.sessionPresent, !clean);
  }
});

test('each client is refused with a code of its own version, and nothing it sent is handled [3.1.4-5]', async (t) => {
  const heard = [];
  const { port } = await serverFor(t, async (endpoint) => {
    endpoint.onPublish((message) => heard.push(message));
    assert.throws(() => endpoint.reject(0), { code: 'INVALID_ARGUMENT' });
    await null;
    endpoint.reject(Number(endpoint.clientId));
  });
  for (const [given, old, five] of [
    [4, 4, 0x86],
    [0x86, 4, 0x86],
    [Reason.BANNED, 5, 0x8a],
    [0x97, 3, 0x97],
  ]) {
    for (const [version, field, code] of [
      [4, 'returnCode', old],
      [5, 'reasonCode', five],
    ]) {
      const wire = open(t, port, version);
      wire.send(connectPacket(version, { clientId: `${given}` }), {
        cmd: 'publish',
        topic: 'a',
        payload: '',
      });
      await wire.expect('connack', { [field]: code });
      await wire.expectClose();
    }
  }
  assert.deepEqual(heard, []);
});

test('a client that says all and leaves before it is accepted is still heard', async (t) => {
  const [arrived, closed, heard] = [deferred(), deferred(), []];
  const { port } = await serverFor(t, arrived.resolve);
  const wire = open(t, port, 4).send(
    connectPacket(4),
    { cmd: 'publish', topic: 'a', payload: 'x' },
    { cmd: 'disconnect' },
  );
  await new Promise((resolve) => wire.socket.end(resolve));
  const endpoint = await arrived.promise;
  await new Promise(setImmediate);
  endpoint.accept();
  endpoint.onPublish(({ payload }) => heard.push(`${payload}`));
  endpoint.onDisconnect(() => heard.push('disconnect'));
  endpoint.onClose(closed.resolve);
  assert.deepEqual(await closed.promise, { clean: true, reasonCode: 0 });
  assert.deepEqual(heard, ['x', 'disconnect']);
});

for (const version of [3, 4, 5]) {
  test(`every event has its answer, and only pings are answered unasked (level ${version})`, async (t) => {
    const { wire, endpoint } = await accepted(t, { version });
    const sent = (event, packet) => {
      wire.send(packet);
      return next(endpoint, event);
    };
    const subscriptions = [
      { topic: 'a/+', qos: 2 },
      { topic: 'b', qos: 1 },
    ];
    const request = await sent('onSubscribe', { cmd: 'subscribe', messageId: 1, subscriptions });
    assert.deepEqual(
      request.subscriptions.map(({ filter, qos }) => ({ topic: filter, qos })),
      subscriptions,
    );
    const publish = { topic: 'a/ü', payload: Buffer.of(0, 200), qos: 2, dup: true, retain: true };
    const message = await sent('onPublish', { cmd: 'publish', messageId: 2, ...publish });
    assert.deepEqual(message, { ...publish, packetId: 2, properties: {} });
    assert.equal(
      (await sent('onPubrel', { cmd: 'pubrel', messageId: 2, reasonCode: 0 })).packetId,
      2,
    );
    const leaving = await sent('onUnsubscribe', {
      cmd: 'unsubscribe',
      messageId: 3,
      unsubscriptions: ['b'],
    });
    assert.deepEqual(leaving.filters, ['b']);
    await sent('onPing', { cmd: 'pingreq' });
    await wire.expect('pingresp');

    endpoint.suback(1, [1, Reason.NOT_AUTHORIZED]);
    await wire.expect('suback', { messageId: 1, granted: [1, version === 5 ? 0x87 : 0x80] });
    for (const answer of ['unsuback', 'puback', 'pubrec', 'pubrel', 'pubcomp']) {
      endpoint[answer](300);
      await wire.expect(answer, { messageId: 300 });
    }
    const closed = next(endpoint, 'onClose');
    await wire.drop();
    assert.deepEqual(await closed, { clean: false, reasonCode: undefined });
  });
}

test('publish resolves on the last acknowledgement, and not before', async (t) => {
  const { wire, endpoint } = await accepted(t);
  const steps = [];
  for (const event of ['onPuback', 'onPubcomp']) endpoint[event](() => steps.push(event));
  await endpoint.publish('a', 'é');
  await wire.expect('publish', { payload: 'é', qos: 0 });
  for (const qos of [1, 2]) {
    const properties = { messageExpiryInterval: 5, contentType: 'x'.repeat(200) };
    const published = endpoint.publish('a', Uint8Array.of(65), {
      qos,
      dup: true,
      retain: true,
      properties,
    });
    await wire.receive({ payload: 'A', qos, dup: true, retain: true, properties });
    steps.push((await published).packetId);
  }
  assert.deepEqual(steps, ['onPuback', 1, 'onPubcomp', 2]);

  endpoint.onPubrec(({ packetId }) =>
    endpoint.pubrel(packetId, Reason.PACKET_IDENTIFIER_NOT_FOUND),
  );
  const unfinished = endpoint.publish('a', '', { qos: 2, packetId: 77 });
  await wire.expect('publish', { messageId: 77 });
  await wire
    .send({ cmd: 'pubrec', messageId: 77, reasonCode: 0 })
    .expect('pubrel', { reasonCode: 0x92 });
  await wire.drop();
  await assert.rejects(unfinished, { code: 'MQTT_NOT_CONNECTED' });
  await assert.rejects(endpoint.publish('a', ''), { code: 'MQTT_NOT_CONNECTED' });
});

test("publish keeps to the client's limits, and refuses what is not a message", async (t) => {
  const fields = { properties: { receiveMaximum: 1, maximumPacketSize: 50 } };
  const { wire, endpoint } = await accepted(t, fields, { maxBufferedBytes: 100 });
  await assert.rejects(endpoint.publish('a', 'x'.repeat(50)), { code: 'MQTT_PACKET_TOO_LARGE' });
  const [first, second, third] = [...'123'].map((payload) =>
    endpoint.publish('a', payload, { qos: 1 }),
  );
  await assert.rejects(third, { code: 'MQTT_QUEUE_FULL' });
  const { messageId } = await wire.expect('publish', { payload: '1' });
  await wire.send({ cmd: 'pingreq' }).expect('pingresp');
  await wire.send({ cmd: 'puback', messageId, reasonCode: 0x87 }).receive({ payload: '2' });
  assert.deepEqual([(await first).reasonCode, (await second).reasonCode], [0x87, 0]);
  for (const args of [
    ['a/#', ''],
    ['\ud800', ''],
    ['a', {}],
    ['a', '', { qos: 3 }],
    ['a', '', { properties: { receiveMaximum: 1 } }],
  ]) {
    assert.throws(() => endpoint.publish(...args), { code: 'INVALID_ARGUMENT' });
  }
});

test('autoAck answers in order, after the handlers, and passes a QoS 2 message on once', async (t) => {
  const { wire, endpoint } = await accepted(t, {}, { autoAck: true });
  const [gate, heard] = [deferred(), []];
  endpoint.onPublish(({ payload }) => heard.push(`${payload}`) === 1 && gate.promise);
  const twice = { cmd: 'publish', topic: 'a', payload: 'twice', qos: 2, messageId: 2 };
  wire.send(
    { ...twice, payload: 'slow', qos: 1, messageId: 1 },
    twice,
    { ...twice, dup: true },
    { cmd: 'pingreq' },
  );
  await wire.expect('pingresp');
  gate.resolve();
  for (const cmd of ['puback', 'pubrec', 'pubrec']) await wire.expect(cmd);
  await wire.send({ cmd: 'pubrel', messageId: 2, reasonCode: 0 }).expect('pubcomp');
  assert.equal(await wire.subscribe('a', 2), 2);
  await wire.expectNothing();
  assert.deepEqual(heard, ['slow', 'twice']);
});

test('a handler that fails closes its client unacknowledged, and is reported', async (t) => {
  const { wire, endpoint } = await accepted(t, {}, { autoAck: true });
  endpoint.onPublish(() => Promise.reject(new Error('no room in the table')));
  await wire
    .send({ cmd: 'publish', topic: 'a', payload: '', qos: 1, messageId: 1 })
    .expectClose(0x80);
  await runtime.logged(/no room in the table/);
  const { port } = await serverFor(t, () => assert.fail('no directory'));
  assert.equal((await connect(t, port)).code, Reason.UNSPECIFIED_ERROR);
});

test('extended authentication takes turns until accept [5: 4.12.0-2, 4.12.0-5]', async (t) => {
  const { port } = await serverFor(t, (endpoint) => {
    endpoint.onAuth(({ properties }) =>
      `${properties.authenticationData}` === 'pong' ? endpoint.accept() : endpoint.reject(),
    );
    endpoint.auth(Reason.CONTINUE_AUTHENTICATION, { authenticationData: Buffer.from('ping') });
  });
  const method = { authenticationMethod: 'echo' };
  const answer = (text) => ({
    cmd: 'auth',
    reasonCode: 0x18,
    properties: { ...method, authenticationData: Buffer.from(text) },
  });
  for (const [packet, reasonCode] of [
    [answer('pong'), 0],
    [answer('no'), 0x87],
    [{ cmd: 'pingreq' }, 0x82],
  ]) {
    const wire = open(t, port).send(connectPacket(5, { properties: method }));
    await wire.expect('auth', { properties: answer('ping').properties });
    const { properties } = await wire.send(packet).expect('connack', { reasonCode });
    if (reasonCode === 0) assert.equal(properties.authenticationMethod, 'echo');
  }
});

test('a client can authenticate again, and gets response information only if it asks [5: 3.1.2-28, 4.12.1-1]', async (t) => {
  const { port } = await serverFor(t, (endpoint) => {
    endpoint.onAuth(() => endpoint.auth(Reason.SUCCESS));
    endpoint.accept({ properties: { responseInformation: 'answers/' } });
  });
  const method = { authenticationMethod: 'echo' };
  for (const asks of [true, false]) {
    const wire = await connect(t, port, {
      properties: { ...method, requestResponseInformation: asks },
    });
    assert.equal(wire.connack.properties.responseInformation, asks ? 'answers/' : undefined);
    await wire
      .send({ cmd: 'auth', reasonCode: 0x19, properties: method })
      .expect('auth', { reasonCode: 0 });
  }
});

test('explanations are left out for a client that wants none [5: 3.1.2-29]', async (t) => {
  for (const wanted of [true, false]) {
    const { wire, endpoint } = await accepted(t, {
      properties: { requestProblemInformation: wanted },
    });
    endpoint.puback(1, 0x87, { reasonString: 'why' });
    await wire.expect('puback', {
      reasonCode: 0x87,
      properties: wanted ? { reasonString: 'why' } : undefined,
    });
  }
});

test("a client over the server's receive maximum is closed [5: 3.3.4-7]", async (t) => {
  const { wire } = await accepted(t, {}, { receiveMaximum: 2 });
  assert.equal(wire.connack.properties.receiveMaximum, 2);
  wire.send(
    ...[1, 2, 3].map((messageId) => ({
      cmd: 'publish',
      topic: 'a',
      payload: '',
      qos: 1,
      messageId,
    })),
  );
  await wire.expectClose(Reason.RECEIVE_MAXIMUM_EXCEEDED);
});

test('a connection that is silent, half-spoken or never decided on is closed', async (t) => {
  const { port } = await serverFor(t, () => {}, { connectTimeout: 500 });
  await Promise.all([
    open(t, port).expectClose(),
    open(t, port).send(hex('10 20 00')).expectClose(),
  ]);
  await runtime.logged(/No packet came for 500 ms/);
  assert.equal((await connect(t, port)).code, Reason.SERVER_UNAVAILABLE);
});

test('a client that reads nothing is closed at maxBufferedBytes', async (t) => {
  const { wire, endpoint } = await accepted(t, {}, { maxBufferedBytes: 100_000 });
  wire.socket.pause();
  const closed = next(endpoint, 'onClose');
  while (endpoint.connected) {
    endpoint.publish('a', Buffer.alloc(500_000));
    await new Promise(setImmediate);
  }
  assert.equal((await closed).reasonCode, Reason.QUOTA_EXCEEDED);
});

test('a paused endpoint holds its client back, and loses nothing', async (t) => {
  const { wire, endpoint } = await accepted(t, {}, { autoAck: true });
  let bytes = 0;
  endpoint.onPublish(({ payload }) => {
    bytes += payload.length;
    endpoint.pause();
    setImmediate(() => endpoint.resume());
  });
  for (let n = 0; n < 200; n++) await wire.publish('a', Buffer.alloc(10_000), { qos: 0 });
  await wire.expectNothing();
  assert.equal(bytes, 2_000_000);
});

test('closing the server, or undeploying its verticle, closes its clients', async (t) => {
  const { wire, server } = await accepted(t);
  await Promise.all([server.close(), wire.expectClose(Reason.SERVER_SHUTTING_DOWN)]);
  let port;
  const deployment = await runtime.ctx.deploy(async (ctx) => {
    ({ port } = await serveMqtt(ctx, { port: 0, host: '127.0.0.1' }, (endpoint) =>
      endpoint.accept(),
    ));
  });
  const [old, mute] = [await connect(t, port, { version: 4 }), open(t, port)];
  await Promise.all([deployment.undeploy(), old.expectClose(), mute.expectClose()]);
});
