// What a broker does with well-formed packets, by the groups of the specifications' numbered
// requirements. Mosquitto must pass these too. Numbers are those of 3.1.1; after "5:", those of 5.0.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect, connectPacket, lasting, open, unique } from './support.js';

export function scenarios(server, version) {
  const client = (t, fields) => connect(t, server.port, { version, ...fields });
  /** A subscriber and a publisher, and a topic of their own. */
  const pair = async (t, qos, fields) => {
    const [sub, pub, topic] = [await client(t, fields), await client(t), unique()];
    assert.equal(await sub.subscribe(topic, qos), qos);
    return { sub, pub, topic };
  };
  /**
   * A publisher, and the topic of a subscriber that has left. Only its will shows that the broker
   * knows: what is published just behind a close may still count as sent, and come again with DUP.
   */
  const absent = async (t, qos, session) => {
    const will = { topic: unique(), payload: 'gone' };
    const { sub, pub, topic } = await pair(t, qos, { ...session, will });
    assert.equal(sub.connack.sessionPresent, false);
    await pub.subscribe(will.topic);
    await sub.drop();
    await pub.receive(will);
    return { pub, topic };
  };
  const present = ({ connack }) => version === 3 || connack.sessionPresent;

  describe('connecting', () => {
    test('packets behind CONNECT wait for CONNACK, however they are cut [3.1.4-4, 3.2.0-1, 3.12.4-1]', async (t) => {
      const wire = open(t, server.port, version);
      const bytes = Buffer.concat(
        [connectPacket(version), { cmd: 'pingreq' }].map((p) => wire.encode(p)),
      );
      for (const byte of bytes)
        await new Promise((done) => wire.socket.write(Buffer.of(byte), done));
      await wire.expect('connack', { sessionPresent: false });
      await wire.expect('pingresp');
    });

    test('a second client with an id closes the first, and has its session [3.1.4-2; 5: 3.1.4-3]', async (t) => {
      const session = lasting();
      const { sub, pub, topic } = await pair(t, 1, session);
      const second = await client(t, session);
      while (await sub.next());
      assert.ok(present(second));
      await pub.publish(topic, 'for the second');
      await second.receive({ payload: 'for the second' });
    });

    if (version > 3) {
      test('clients with empty ids are each their own [3.1.3-6]', async (t) => {
        const { sub, topic } = await pair(t, 0, { clientId: '' });
        await (await client(t, { clientId: '' })).publish(topic, 'x');
        await sub.receive({ payload: 'x' });
      });
    }
  });

  describe('sessions', () => {
    test('subscriptions and QoS 1 and 2 messages wait for a client [3.1.2-4, 3.1.2-5, 3.2.2-2, 3.2.2-3, 4.1.0-1]', async (t) => {
      const session = lasting();
      const { pub, topic } = await absent(t, 2, session);
      for (const qos of [0, 1, 2]) await pub.publish(topic, `at ${qos}`, { qos });
      const back = await client(t, session);
      assert.ok(present(back));
      await back.expect('publish', { payload: 'at 1', qos: 1, dup: false });
      await back.expect('publish', { payload: 'at 2', qos: 2, dup: false });
    });

    test('a clean start discards the session [3.1.2-6, 3.2.2-1; 5: 3.1.2-4]', async (t) => {
      const session = lasting();
      const { sub, pub, topic } = await pair(t, 1, session);
      await sub.disconnect();
      await pub.publish(topic, 'queued');
      const clean = await client(t, { clientId: session.clientId });
      assert.equal(clean.connack.sessionPresent, false);
      await pub.publish(topic, 'live');
      await clean.expectNothing();
      await clean.disconnect();
      assert.equal((await client(t, session)).connack.sessionPresent, false);
    });

    test('what was not acknowledged comes again, in order, with its id and DUP [3.3.1-1, 4.4.0-1, 4.6.0-1]', async (t) => {
      const session = lasting();
      const { sub, pub, topic } = await pair(t, 2, session);
      const ids = [];
      for (const qos of [1, 2]) {
        await pub.publish(topic, `${qos}`, { qos });
        ids.push((await sub.expect('publish', { dup: false })).messageId);
      }
      assert.ok(
        ids[0] !== ids[1] && !ids.includes(0),
        'ids are distinct and not 0 [2.3.1-1, 2.3.1-4]',
      );
      await sub.drop();
      const back = await client(t, session);
      await back.expect('publish', { payload: '1', dup: true, messageId: ids[0] });
      await back.expect('publish', { payload: '2', dup: true, messageId: ids[1] });
    });

    test('after PUBREC only PUBREL comes again [4.3.3-1, 4.4.0-1; 5: 4.3.3-6]', async (t) => {
      const session = lasting();
      const { sub, pub, topic } = await pair(t, 2, session);
      await pub.publish(topic, 'x', { qos: 2 });
      const { messageId } = await sub.expect('publish');
      await sub.send({ cmd: 'pubrec', messageId, reasonCode: 0 }).expect('pubrel');
      await sub.drop();
      const back = await client(t, session);
      await back.expect('pubrel', { messageId });
      await back.send({ cmd: 'pubcomp', messageId, reasonCode: 0 }).expectNothing();
    });
  });

  describe('quality of service', () => {
    test('a message arrives at the lower of the two levels [3.3.4-1, 3.8.4-6, 4.3.1-1, 4.3.2-2]', async (t) => {
      for (const granted of [0, 1, 2]) {
        const { sub, pub, topic } = await pair(t, granted);
        for (const qos of [0, 1, 2]) {
          await pub.publish(topic, 'x', { qos });
          await sub.receive({ topic, qos: Math.min(qos, granted), retain: false });
        }
      }
    });

    test('a repeated QoS 2 message is passed on once, and its id is then free [3.3.1-3, 4.3.3-2]', async (t) => {
      const { sub, topic } = await pair(t, 0);
      const session = lasting();
      const message = { cmd: 'publish', topic, payload: 'once', qos: 2, messageId: 7 };
      const first = await client(t, session);
      await first.send(message).expect('pubrec');
      await first.drop();
      const pub = await client(t, session);
      await pub.send({ ...message, dup: true }).expect('pubrec');
      await pub.send({ cmd: 'pubrel', messageId: 7, reasonCode: 0 }).expect('pubcomp');
      await pub.send({ ...message, payload: 'new' }).expect('pubrec');
      await pub.send({ cmd: 'pubrel', messageId: 7, reasonCode: 0 }).expect('pubcomp');
      await sub.receive({ payload: 'once', dup: false });
      await sub.receive({ payload: 'new' });
    });

    test('messages and their answers keep their order [4.6.0-2, 4.6.0-5, 4.6.0-6]', async (t) => {
      const { sub, pub, topic } = await pair(t, 1);
      const ids = Array.from({ length: 200 }, (_, n) => n + 1);
      pub.send(
        ...ids.map((n) => ({ cmd: 'publish', topic, payload: `${n}`, qos: 1, messageId: n })),
      );
      for (const messageId of ids) await pub.expect('puback', { messageId });
      for (const n of ids) await sub.receive({ payload: `${n}` });
    });

    test('any bytes pass unchanged', async (t) => {
      const { sub, pub, topic } = await pair(t, 1);
      for (const length of [0, 1, 127, 128, 16_384, 300_000]) {
        const payload = Buffer.from(Array.from({ length }, (_, n) => n * 7));
        await pub.publish(topic, payload);
        assert.ok((await sub.receive()).payload.equals(payload));
      }
    });
  });

  describe('subscriptions and topics', () => {
    test('filters match as specified [1.5.3-3, 3.3.2-3, 4.7.1-2, 4.7.1-3, 4.7.3-4]', async (t) => {
      const topics = ['a', 'a/', 'a/b', 'a/b/c', 'a//c', 'A/b', 'ü/\ufeff😀', '__proto__', 'a b'];
      const expected = {
        '#': topics,
        '+': ['a', '__proto__', 'a b'],
        'a/#': ['a', 'a/', 'a/b', 'a/b/c', 'a//c'],
        'a/+': ['a/', 'a/b'],
        '+/+/c': ['a/b/c', 'a//c'],
        '+/b/#': ['a/b', 'a/b/c', 'A/b'],
        'ü/\ufeff😀': ['ü/\ufeff😀'],
        'ü/😀': [],
        constructor: [],
      };
      const pub = await client(t);
      for (const [filter, matches] of Object.entries(expected)) {
        const [sub, root] = [await client(t), unique()];
        await sub.subscribe(`${root}/${filter}`);
        for (const topic of topics) await pub.publish(`${root}/${topic}`, '');
        for (const topic of matches) await sub.receive({ topic: `${root}/${topic}` });
        await sub.expectNothing();
      }
    });

    test('a leading wildcard does not match a $ topic [4.7.2-1]', async (t) => {
      const [sub, pub, leaf] = [await client(t), await client(t), unique()];
      await pub.publish(`$app/${leaf}`, 'kept', { retain: true });
      await sub.subscribe(`+/${leaf}`);
      await pub.publish(`$app/${leaf}`, 'live');
      await sub.subscribe(`$app/${leaf}/#`);
      await sub.receive({ payload: 'kept' });
    });

    test('SUBACK answers each filter in order, and a filter replaces its twin [3.8.4-1 to 3.8.4-5, 3.9.3-1]', async (t) => {
      const [sub, pub, topic] = [await client(t), await client(t), unique()];
      const subscriptions = [2, 0, 1].map((qos, n) => ({ topic: `${topic}/${n}`, qos }));
      await sub
        .send({ cmd: 'subscribe', messageId: 9, subscriptions })
        .expect('suback', { messageId: 9, granted: [2, 0, 1] });
      await sub.subscribe(`${topic}/0`, 0);
      await pub.publish(`${topic}/0`, 'x', { qos: 2 });
      await sub.receive({ qos: 0 });
      await sub.expectNothing();
    });

    test('UNSUBSCRIBE ends just the filters that it names [3.10.4-1 to 3.10.4-6]', async (t) => {
      const { sub, pub, topic } = await pair(t, 1);
      await sub.subscribe(`${topic}/kept`);
      await pub.publish(topic, 'begun');
      sub.send({ cmd: 'unsubscribe', messageId: 5, unsubscriptions: [topic, `${topic}/+`] });
      await sub.receive({ payload: 'begun' });
      await sub.expect('unsuback', {
        messageId: 5,
        granted: version === 5 ? [0, 0x11] : undefined,
      });
      await pub.publish(topic, 'not wanted');
      await pub.publish(`${topic}/kept`, 'wanted');
      await sub.receive({ payload: 'wanted' });
    });
  });

  describe('retained messages', () => {
    test('the last is kept, and flagged only for a new subscription [3.1.2-7, 3.3.1-5 to 3.3.1-9, 3.3.1-12]', async (t) => {
      const { sub, pub, topic } = await pair(t, 0);
      await pub.publish(topic, 'old', { retain: true });
      await pub.publish(topic, 'last', { retain: true, qos: 2 });
      await pub.publish(topic, 'passing');
      await pub.disconnect();
      for (const payload of ['old', 'last', 'passing'])
        await sub.receive({ payload, retain: false });
      await sub.subscribe(topic, 1);
      await sub.receive({ payload: 'last', retain: true, qos: 1 });
      await sub.expectNothing();
    });

    test('an empty one is delivered, and removes what was kept [3.3.1-10, 3.3.1-11]', async (t) => {
      const { sub, pub, topic } = await pair(t, 0);
      for (const payload of ['kept', '']) {
        await pub.publish(topic, payload, { retain: true, qos: 0 });
        await sub.receive({ payload });
      }
      await sub.subscribe(`${topic}/#`);
      await sub.expectNothing();
    });
  });

  describe('wills', () => {
    test('a will is published when the connection breaks [3.1.2-8, 3.1.2-17]', async (t) => {
      const { sub, topic } = await pair(t, 2);
      await (await client(t, { will: { topic, payload: 'gone', qos: 1, retain: true } })).drop();
      await sub.receive({ payload: 'gone', qos: 1 });
      await sub.subscribe(topic);
      await sub.receive({ payload: 'gone', retain: true });
    });

    test('DISCONNECT discards it, and a protocol error does not [3.1.2-10, 3.1.2-16, 3.14.4-3]', async (t) => {
      const { sub, topic } = await pair(t, 0);
      await (await client(t, { will: { topic, payload: 'polite' } })).disconnect();
      (await client(t, { will: { topic, payload: 'rude' } })).send({
        cmd: 'publish',
        topic: '#',
        payload: '',
      });
      await sub.receive({ payload: 'rude' });
      await sub.subscribe(topic);
      await sub.expectNothing();
    });
  });

  if (version < 5) return;

  describe('MQTT 5', { concurrency: true }, () => {
    test('an empty id is answered with the one assigned [5: 3.1.3-7, 3.2.2-16]', async (t) => {
      const { connack } = await client(t, { clientId: '' });
      assert.match(connack.properties.assignedClientIdentifier, /./);
    });

    test('properties reach the subscriber unchanged [5: 3.3.2-4, 3.3.2-15 to 3.3.2-17, 3.3.2-20]', async (t) => {
      const { sub, pub, topic } = await pair(t, 1);
      const old = await client(t, { version: 4 });
      await old.subscribe(topic);
      const properties = {
        payloadFormatIndicator: true,
        contentType: 'text/plain',
        responseTopic: 'answers/here',
        correlationData: Buffer.of(0, 255),
        userProperties: Object.assign(Object.create(null), { a: ['1', '2'], b: 'ü' }),
      };
      await pub.publish(topic, 'x', { properties });
      await sub.receive({ properties });
      await old.receive({ payload: 'x' });
      await (await client(t, { will: { topic, payload: 'will', properties } })).drop();
      await sub.receive({ payload: 'will', properties });
    });

    test('a message that nobody wants is answered with 0x10 [5: 3.4.2-1]', async (t) => {
      assert.equal((await (await client(t)).publish(unique(), 'x')).reasonCode, 0x10);
    });

    test('a session ends after its expiry, which DISCONNECT can change [5: 3.1.2-23, 4.1.0-2]', async (t) => {
      const sessions = [lasting(unique(), { sessionExpiryInterval: 1 }), lasting(), lasting()];
      await (await client(t, sessions[0])).disconnect();
      await (await client(t, sessions[1])).disconnect({ properties: { sessionExpiryInterval: 0 } });
      await (await client(t, sessions[2])).disconnect();
      await sleep(3100);
      const found = [];
      for (const session of sessions) found.push(present(await client(t, session)));
      assert.deepEqual(found, [false, false, true]);
    });

    test('a message expires, queued or retained, and counts down [5: 3.3.2-5, 3.3.2-6]', async (t) => {
      const session = lasting();
      const { pub, topic } = await absent(t, 1, session);
      await pub.publish(topic, 'short', { retain: true, properties: { messageExpiryInterval: 1 } });
      await pub.publish(topic, 'long', { properties: { messageExpiryInterval: 600 } });
      await sleep(2200);
      const back = await client(t, session);
      const { messageExpiryInterval } = (await back.receive({ payload: 'long' })).properties;
      assert.ok(messageExpiryInterval > 500 && messageExpiryInterval < 600);
      await back.subscribe(topic);
      await back.expectNothing();
    });

    test('a will waits for its delay, and not for a client that returns [5: 3.1.2-8, 3.1.3-9]', async (t) => {
      const { sub, topic } = await pair(t, 0);
      const will = (payload) => ({ topic, payload, properties: { willDelayInterval: 3 } });
      const returning = lasting();
      await (await client(t, { ...returning, will: will('returned') })).drop();
      await client(t, returning);
      const leaver = await client(t, { ...lasting(), will: will('stayed away') });
      const start = Date.now();
      await leaver.drop();
      await sub.receive({ payload: 'stayed away' });
      assert.ok(Date.now() - start >= 2000);
      await sub.expectNothing();
    });

    test('DISCONNECT with 0x04 asks for the will [5: 3.1.2-10]', async (t) => {
      const { sub, topic } = await pair(t, 0);
      await (await client(t, { will: { topic, payload: 'asked' } })).disconnect({ reasonCode: 4 });
      await sub.receive({ payload: 'asked' });
    });

    test("a client's topic aliases are resolved, and can be set anew [5: 3.3.2-12]", async (t) => {
      const { sub, pub, topic } = await pair(t, 0);
      await sub.subscribe(`${topic}/2`);
      for (const name of [topic, `${topic}/2`]) {
        await pub.publish(name, 'set', { properties: { topicAlias: 1 } });
        await pub.publish('', 'used', { properties: { topicAlias: 1 } });
        for (const payload of ['set', 'used'])
          await sub.receive({ topic: name, payload, properties: undefined });
      }
    });

    test('no more than the receive maximum is unacknowledged [5: 3.3.4-9, 4.9.0-1, 4.9.0-2]', async (t) => {
      const { sub, pub, topic } = await pair(t, 1, { properties: { receiveMaximum: 2 } });
      for (const payload of ['1', '2', '3']) await pub.publish(topic, payload);
      const { messageId } = await sub.expect('publish', { payload: '1' });
      await sub.expect('publish', { payload: '2' });
      await sub.expectNothing();
      await sub
        .send({ cmd: 'puback', messageId, reasonCode: 0 })
        .expect('publish', { payload: '3' });
    });

    test("a message over the client's packet size is left out [5: 3.1.2-24, 3.1.2-25]", async (t) => {
      const { sub, pub, topic } = await pair(t, 1, { properties: { maximumPacketSize: 100 } });
      await pub.publish(topic, 'x'.repeat(100));
      await pub.publish(topic, 'small');
      await sub.receive({ payload: 'small' });
    });

    test('No Local and Retain As Published [5: 3.3.1-12, 3.3.1-13, 3.8.3-3]', async (t) => {
      const [one, other, topic] = [await client(t), await client(t), unique()];
      await one.subscribe(topic, 0, { nl: true });
      await other.subscribe(topic, 0, { rap: true });
      await one.publish(topic, 'x', { retain: true });
      await other.receive({ retain: true });
      await one.expectNothing();
    });

    test('Retain Handling [5: 3.3.1-9 to 3.3.1-11, 3.8.4-4]', async (t) => {
      const [sub, topic] = [await client(t), unique()];
      await sub.publish(topic, 'kept', { retain: true });
      await sub.subscribe(`${topic}/#`, 0, { rh: 2 });
      await sub.subscribe(topic, 0, { rh: 1 });
      await sub.receive({ payload: 'kept' });
      await sub.subscribe(topic, 0, { rh: 1 });
      await sub.subscribe(topic, 0, { rh: 0 });
      await sub.receive({ payload: 'kept' });
      await sub.expectNothing();
    });

    test('a subscription identifier comes with each message [5: 3.3.4-3]', async (t) => {
      const [sub, pub, topic] = [await client(t), await client(t), unique()];
      const properties = { subscriptionIdentifier: 268_435_455 };
      await pub.publish(topic, 'kept', { retain: true });
      await sub.subscribe(topic, 0, { properties });
      await pub.publish(topic, 'live');
      for (const payload of ['kept', 'live']) await sub.receive({ payload, properties });
    });

    test('each group of a shared subscription gets a message once [5: 4.8.2-3]', async (t) => {
      const [a, b, alone, pub] = await Promise.all([0, 0, 0, 0].map(() => client(t)));
      const topic = unique();
      for (const member of [a, b]) await member.subscribe(`$share/pair/${topic}`, 1);
      await alone.subscribe(`$share/alone/${topic}`, 0);
      for (const payload of '1234') await pub.publish(topic, payload, { qos: 2 });
      for (const payload of '1234') await alone.receive({ payload, qos: 0 });
      const got = [];
      for (const member of [a, a, b, b]) got.push(`${(await member.receive({ qos: 1 })).payload}`);
      assert.deepEqual(got.sort(), [...'1234']);
    });
  });
}
