// The numbered requirements that scenarios.js leaves: what a server must refuse, and where brokers may differ.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { Reason } from 'verticle/mqtt';
import { connect, connectPacket, hex, lasting, open, sharedBroker, unique } from './support.js';

const { MALFORMED_PACKET: MALFORMED, PROTOCOL_ERROR: PROTOCOL } = Reason;
const {
  TOPIC_NAME_INVALID: TOPIC,
  TOPIC_FILTER_INVALID: FILTER,
  TOPIC_ALIAS_INVALID: ALIAS,
} = Reason;

const server = sharedBroker();
const client = (t, fields) => connect(t, server.port, fields);
const text = (value) =>
  Buffer.byteLength(value).toString(16).padStart(4, '0') + Buffer.from(value).toString('hex');
/** A short packet from its first byte and its body in hexadecimal, where P is an empty block of properties. */
const packet = (first, body, version = 5) => {
  const bytes = hex(body.replace('P', version === 5 ? '00' : ''));
  return Buffer.concat([Buffer.of(first, bytes.length), bytes]);
};
const subscribe = (filter, options = '00') => `0001 P ${text(filter)} ${options}`;

describe('a bad packet closes its client, with the reason in MQTT 5', () => {
  const BOTH = [
    ['a surrogate in a string [1.5.3-1]', 0x30, '0003 eda080 P', MALFORMED],
    ['an overlong character [1.5.3-1]', 0x82, '0001 P 0002 c0af 00', MALFORMED],
    ['U+0000 in a string [1.5.3-2, 4.7.3-2]', 0x30, '0002 6100 P', MALFORMED],
    ['a string past the end', 0x30, '0009 61', MALFORMED],
    ['the reserved type 0', 0x00, '', MALFORMED],
    ['a packet that only servers send', 0x20, '0000', PROTOCOL],
    ['a second CONNECT [3.1.0-2]', 0x10, `${text('MQTT')} 04 02 0000 0000`, PROTOCOL],
    ['flags on PUBACK [2.2.2-2]', 0x41, '0001', MALFORMED],
    ['no flags on PUBREL [3.6.1-1]', 0x60, '0001', MALFORMED],
    ['no flags on SUBSCRIBE [3.8.1-1]', 0x80, subscribe('a'), MALFORMED],
    ['no flags on UNSUBSCRIBE [3.10.1-1]', 0xa0, `0001 P ${text('a')}`, MALFORMED],
    ['flags on DISCONNECT [3.14.1-1]', 0xe1, '', MALFORMED],
    ['a body on PINGREQ', 0xc0, '00', MALFORMED],
    ['a short PUBACK', 0x40, '01', MALFORMED],
    ['stray bytes after PUBACK', 0x40, '0001 00 00 00', MALFORMED],
    ['packet id 0 [2.3.1-1]', 0x32, `${text('a')} 0000 P`, PROTOCOL],
    ['DUP at QoS 0 [3.3.1-2]', 0x38, `${text('a')} P`, MALFORMED],
    ['QoS 3 [3.3.1-4]', 0x36, `${text('a')} 0001 P`, MALFORMED],
    ['a wildcard in a topic [3.3.2-2, 4.7.1-1]', 0x30, `${text('a/+')} P`, TOPIC],
    ['an empty topic [4.7.3-1]', 0x30, '0000 P', PROTOCOL],
    ['SUBSCRIBE with no filter [3.8.3-3]', 0x82, '0001 P', PROTOCOL],
    ['UNSUBSCRIBE with no filter [3.10.3-2]', 0xa2, '0001 P', PROTOCOL],
    ['a subscription at QoS 3 [3.8.3-4]', 0x82, subscribe('a', '03'), MALFORMED],
    ['reserved subscription bits [3.8.3-4; 5: 3.8.3-5]', 0x82, subscribe('a', '40'), MALFORMED],
    ...[
      '',
      'a#',
      '#/a',
      'a/#/',
      'a+',
      '+a',
      '$share/g',
      '$share//a',
      '$share/+/a',
      '$share/g/',
    ].map((filter) => [
      `the filter "${filter}" [4.7.1-2, 4.7.1-3; 5: 4.8.2-1, 4.8.2-2]`,
      0x82,
      subscribe(filter),
      FILTER,
    ]),
    ['AUTH that CONNECT did not ask for [5: 4.12.0-7]', 0xf0, '', PROTOCOL],
  ];
  const FIVE = [
    ['a length in too many bytes [5: 1.5.5-1]', 0x30, `${text('a')} 8000`, MALFORMED],
    ['flags on AUTH [5: 3.15.1-1]', 0xf1, '', MALFORMED],
    ['an unknown property', 0x30, `${text('a')} 02 7f00`, MALFORMED],
    ['a property of another packet', 0x30, `${text('a')} 05 1100000001`, MALFORMED],
    ['a property given twice', 0x30, `${text('a')} 04 0100 0100`, PROTOCOL],
    ['properties past their block', 0x30, `${text('a')} 02 02 00000001`, MALFORMED],
    [
      'bad UTF-8 in a user property [5: 1.5.7-1]',
      0x30,
      `${text('a')} 06 26 0001ff 0000`,
      MALFORMED,
    ],
    [
      'a wildcard in a response topic [5: 3.3.2-14]',
      0x30,
      `${text('a')} 04 08 ${text('#')}`,
      PROTOCOL,
    ],
    ['topic alias 0 [5: 3.3.2-8]', 0x30, `${text('a')} 03 230000`, ALIAS],
    ['a topic alias above the maximum [5: 3.3.2-9]', 0x30, `${text('a')} 03 230021`, ALIAS],
    ['a topic alias that was never set [5: 3.3.2-7]', 0x30, '0000 03 230001', PROTOCOL],
    ['a subscription identifier on PUBLISH [5: 3.3.4-6]', 0x30, `${text('a')} 02 0b01`, PROTOCOL],
    ['subscription identifier 0', 0x82, `0001 02 0b00 ${text('a')} 00`, PROTOCOL],
    [
      'No Local on a shared subscription [5: 3.8.3-4]',
      0x82,
      subscribe('$share/g/a', '04'),
      PROTOCOL,
    ],
    ['an unknown reason code [5: 3.4.2-1]', 0x40, '0001 07', MALFORMED],
    ['an expiry for a session that had none [5: 3.14.2.2.2]', 0xe0, '00 05 1100000001', PROTOCOL],
  ];
  for (const [cases, versions] of [
    [BOTH, [4, 5]],
    [FIVE, [5]],
  ]) {
    for (const [name, first, body, reason] of cases) {
      test(name, async (t) => {
        for (const version of versions) {
          await (await client(t, { version }))
            .send(packet(first, body, version))
            .expectClose(reason);
        }
      });
    }
  }

  test('a length of five bytes, or over 1 MiB, before any of its body [5: 3.2.2-15]', async (t) => {
    await (await client(t)).send(hex('30 ffffffff01')).expectClose(MALFORMED);
    const wire = await client(t);
    assert.equal(wire.connack.properties.maximumPacketSize, 2 ** 20);
    await wire.publish('a', Buffer.alloc(2 ** 20 - 10));
    await wire.send(hex('30 fdff3f')).expectClose(Reason.PACKET_TOO_LARGE);
  });

  test('a topic of over 128 levels', async (t) => {
    const wire = await client(t);
    await wire.publish('/'.repeat(127), '');
    await wire.send({ cmd: 'publish', topic: '/'.repeat(128), payload: '' }).expectClose(TOPIC);
  });

  test('damaged packets harm no other client, and raise no error [4.8.0-1; 5: 4.13.1-1]', async (t) => {
    const [bystander, topic] = [await client(t), unique()];
    await bystander.subscribe(topic);
    const properties = { userProperties: { a: 'b' } };
    const good = [
      connectPacket(5, {
        clientId: 'fuzz',
        will: { topic: 'w', payload: 'w', properties },
        username: 'u',
        password: 'p',
        properties,
      }),
      { cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: 'f/+', qos: 2 }], properties },
      {
        cmd: 'publish',
        topic: 'f/a',
        payload: 'x',
        qos: 2,
        messageId: 2,
        properties: { ...properties, topicAlias: 1 },
      },
      { cmd: 'pubrec', messageId: 1, reasonCode: 0, properties },
      { cmd: 'pubrel', messageId: 2, reasonCode: 0 },
      { cmd: 'unsubscribe', messageId: 3, unsubscriptions: ['f/+'] },
      { cmd: 'disconnect', reasonCode: 4, properties },
    ];
    const stream = Buffer.concat(good.map((one) => bystander.encode(one)));
    const damage = fc.array(fc.tuple(fc.nat(stream.length - 1), fc.nat(255)), {
      minLength: 1,
      maxLength: 3,
    });
    for (const changes of fc.sample(damage, { seed: 9, numRuns: 300 })) {
      const bytes = Buffer.from(stream);
      for (const [at, value] of changes) bytes[at] = value;
      const wire = open(t, server.port);
      wire.socket.removeAllListeners('data').resume();
      await wire.send(bytes).drop();
    }
    await (await client(t)).publish(topic, 'still here');
    await bystander.receive({ payload: 'still here' });
    assert.deepEqual(
      server.logs.filter(({ level }) => level === 'error'),
      [],
    );
  });
});

describe('CONNECT', () => {
  const head = (level, flags) => `${text('MQTT')} ${level} ${flags} 0000`;
  const id = text('id');
  const CASES = [
    ['another protocol name [3.1.2-1]', 4, `${text('HTTP')} 04 02 0000 ${id}`],
    ['an unknown level [3.1.2-2]', 4, `${head('06', '02')} ${id}`, 1],
    ['the reserved flag [3.1.2-3]', 4, `${head('04', '03')} ${id}`],
    ['a will flag without a will [3.1.2-9]', 4, `${head('04', '06')} ${id}`],
    ['a QoS without a will [3.1.2-13]', 4, `${head('04', '0a')} ${id}`],
    ['a will at QoS 3 [3.1.2-14]', 4, `${head('04', '1e')} ${id} ${text('w')} 0000`],
    ['retain without a will [3.1.2-15]', 4, `${head('04', '22')} ${id}`],
    ['a user name without its flag [3.1.2-18, 3.1.2-20]', 4, `${head('04', '02')} ${id} ${id}`],
    ['a flag without its user name [3.1.2-19, 3.1.2-21]', 4, `${head('04', '82')} ${id}`],
    ['a password without a user name [3.1.2-22]', 4, `${head('04', '42')} ${id} ${id}`],
    ['no client id [3.1.3-3]', 4, head('04', '02')],
    ['a client id that is not UTF-8 [3.1.3-4]', 4, `${head('04', '02')} 0001ff`],
    ['an empty id that wants a session [3.1.3-8]', 4, `${head('04', '00')} 0000`, 2],
    [
      'an id of 24 characters in MQTT 3.1',
      3,
      `${text('MQIsdp')} 03 02 0000 ${text('x'.repeat(24))}`,
      2,
    ],
    ['the reserved flag [5: 3.1.2-3, 3.1.4-1]', 5, `${head('05', '03')} 00 ${id}`, MALFORMED],
    ['a wildcard in the will', 5, `${head('05', '06')} 00 ${id} 00 ${text('#')} 0000`, TOPIC],
    ['receive maximum 0', 5, `${head('05', '02')} 03 210000 ${id}`, PROTOCOL],
    ['maximum packet size 0', 5, `${head('05', '02')} 05 2700000000 ${id}`, PROTOCOL],
    ['authentication data without a method', 5, `${head('05', '02')} 03 160000 ${id}`, PROTOCOL],
    [
      'an unknown authentication method [5: 4.12.0-1]',
      5,
      `${head('05', '02')} 04 15 ${text('x')} ${id}`,
      0x8c,
    ],
  ];
  for (const [name, version, body, code] of CASES) {
    test(`${name} is refused [3.2.2-4 to 3.2.2-6]`, async (t) => {
      const wire = open(t, server.port, version).send(packet(0x10, body));
      const field = version === 5 ? 'reasonCode' : 'returnCode';
      if (code) await wire.expect('connack', { [field]: code, sessionPresent: false });
      await wire.expectClose();
    });
  }

  test('any other packet first gets no answer [3.1.0-1]', async (t) => {
    await open(t, server.port).send(hex('c0')).expectClose();
  });

  test('MQTT 5 may give a password alone, and an empty id with a session', async (t) => {
    const wire = open(t, server.port).send(packet(0x10, `${head('05', '40')} 00 0000 ${id}`));
    await wire.expect('connack', { reasonCode: 0 });
  });

  test('the client that is taken over is told so, and its will is published [5: 3.1.4-3]', async (t) => {
    const [watcher, topic] = [await client(t), unique()];
    await watcher.subscribe(topic);
    const first = await client(t, { clientId: topic, will: { topic, payload: 'old one gone' } });
    await (await client(t, { clientId: topic })).publish(topic, 'new one here');
    await first.expectClose(Reason.SESSION_TAKEN_OVER);
    for (const payload of ['old one gone', 'new one here']) await watcher.receive({ payload });
  });

  test('of many that connect with one id at once, one is left', async (t) => {
    const session = lasting();
    const all = await Promise.all(Array.from({ length: 10 }, () => client(t, session)));
    const last = await client(t, session);
    for (const wire of all) await wire.expectClose(Reason.SESSION_TAKEN_OVER);
    await last.expectNothing();
  });

  test('silence for 1.5 keep-alives closes, and publishes the will [3.1.2-24; 5: 3.1.2-22]', async (t) => {
    const [watcher, topic] = [await client(t), unique()];
    await watcher.subscribe(topic);
    const start = performance.now();
    const silent = await client(t, { keepalive: 1, will: { topic, payload: 'silent' } });
    await silent.expectClose(Reason.KEEP_ALIVE_TIMEOUT);
    assert.ok(performance.now() - start >= 1500);
    await watcher.receive({ payload: 'silent' });
  });
});

describe('delivery', () => {
  test('overlapping filters deliver once, at the highest QoS, with all identifiers [3.3.5-1; 5: 3.3.4-2, 3.3.4-4]', async (t) => {
    const [sub, pub, root] = [await client(t), await client(t), unique()];
    for (const [n, filter] of ['#', 'a', '+'].entries()) {
      await sub.subscribe(`${root}/${filter}`, n % 2, {
        properties: { subscriptionIdentifier: n + 1 },
      });
    }
    await pub.publish(`${root}/a`, 'x', { qos: 2 });
    assert.deepEqual(
      (await sub.receive({ qos: 1 })).properties.subscriptionIdentifier.sort(),
      [1, 2, 3],
    );
    await sub.expectNothing();
  });

  test('user properties keep their order, also with a name repeated [5: 3.3.2-18]', async (t) => {
    const [sub, pub, topic] = [await client(t), await client(t), unique()];
    await sub.subscribe(topic);
    const pairs = ['b', '2', 'b', '1']
      .map((name, n) => `26 ${text(name)} ${text(`${n}`)}`)
      .join('');
    const sent = packet(0x30, `${text(topic)} 1c ${pairs} 78`);
    const arrived = new Promise((resolve) => sub.socket.once('data', resolve));
    pub.send(sent);
    assert.deepEqual(await arrived, sent);
  });

  test('the server uses as many topic aliases as the client allows [5: 3.1.2-26, 3.3.2-11]', async (t) => {
    const [sub, pub, root] = [
      await client(t, { properties: { topicAliasMaximum: 1 } }),
      await client(t),
      unique(),
    ];
    await sub.subscribe(`${root}/+`);
    for (const leaf of 'aba') await pub.publish(`${root}/${leaf}`, '');
    await sub.receive({ topic: `${root}/a`, properties: { topicAlias: 1 } });
    await sub.receive({ topic: `${root}/b`, properties: undefined });
    await sub.receive({ topic: '', properties: { topicAlias: 1 } });
  });

  test('a refusing PUBREC, or a message too large, frees its place [5: 3.1.2-25, 4.3.3-4, 4.4.0-2]', async (t) => {
    const sub = await client(t, { properties: { receiveMaximum: 1, maximumPacketSize: 100 } });
    const [pub, topic] = [await client(t), unique()];
    await sub.subscribe(topic, 2);
    for (const payload of ['refused', 'x'.repeat(100), 'next'])
      await pub.publish(topic, payload, { qos: 2 });
    const { messageId } = await sub.expect('publish');
    await sub.send({ cmd: 'pubrec', messageId, reasonCode: 0x80 }).receive({ payload: 'next' });
  });

  test('redelivery keeps to a smaller receive maximum [5: 4.9.0-1]', async (t) => {
    const id = unique();
    const [sub, pub] = [await client(t, lasting(id)), await client(t)];
    await sub.subscribe(id, 1);
    for (const payload of '12') await pub.publish(id, payload);
    await sub.drop();
    const back = await client(t, lasting(id, { receiveMaximum: 1 }));
    const { messageId } = await back.expect('publish', { payload: '1', dup: true });
    await back.expectNothing();
    await back
      .send({ cmd: 'puback', messageId, reasonCode: 0 })
      .receive({ payload: '2', dup: true });
  });

  test('an unknown packet id is answered with 0x92 [5: 3.6.2-1, 3.7.2-1]', async (t) => {
    const wire = await client(t);
    await wire
      .send({ cmd: 'pubrel', messageId: 4, reasonCode: 0 })
      .expect('pubcomp', { reasonCode: 0x92 });
    await wire
      .send({ cmd: 'pubrec', messageId: 4, reasonCode: 0 })
      .expect('pubrel', { reasonCode: 0x92 });
  });

  test('a member that goes leaves its QoS 1 messages to another, but no begun QoS 2 [5: 4.8.2-4, 4.8.2-5]', async (t) => {
    const [leaver, stayer, pub, topic] = [
      await client(t),
      await client(t),
      await client(t),
      unique(),
    ];
    await leaver.subscribe(`$share/g/${topic}`, 2);
    for (const qos of [2, 1]) await pub.publish(topic, `at ${qos}`, { qos });
    await stayer.subscribe(`$share/g/${topic}`, 2);
    await leaver.drop();
    await stayer.receive({ payload: 'at 1' });
  });

  test('a delayed will is due when its session ends [5: 3.1.3.2.2]', async (t) => {
    const [watcher, topic] = [await client(t), unique()];
    await watcher.subscribe(topic);
    const will = (payload) => ({ topic, payload, properties: { willDelayInterval: 3600 } });
    await (await client(t, { will: will('no session') })).drop();
    await watcher.receive({ payload: 'no session' });
    await (await client(t, { ...lasting(topic), will: will('clean start') })).drop();
    await client(t, { clientId: topic });
    await watcher.receive({ payload: 'clean start' });
  });

  test('a shared subscription gets no retained message [5: 4.8.2]', async (t) => {
    const [wire, topic] = [await client(t), unique()];
    await wire.publish(topic, 'kept', { retain: true });
    await wire.subscribe(`$share/g/${topic}`);
    await wire.expectNothing();
  });

  test('an id is free after its PUBACK, or a refusing PUBREC [4.3.2-2; 5: 4.3.2-5, 4.3.3-9]', async (t) => {
    const [sub, pub, topic] = [await client(t), await client(t), unique()];
    await sub.subscribe(topic);
    const message = { cmd: 'publish', topic, payload: '', qos: 1, messageId: 3, dup: true };
    await pub.send(message).expect('puback');
    await pub.send(message).expect('puback');
    await pub.send({ ...message, qos: 2, topic: '$SYS' }).expect('pubrec', { reasonCode: 0x87 });
    await pub.send({ ...message, qos: 2 }).expect('pubrec', { reasonCode: 0 });
    for (let n = 0; n < 3; n++) await sub.receive({ topic });
  });

  test('a message that has been sent does not expire [5: 4.3.3-7]', async (t) => {
    const id = unique();
    const sub = await client(t, lasting(id));
    await sub.subscribe(id, 2);
    await (await client(t)).publish(id, 'begun', {
      qos: 2,
      properties: { messageExpiryInterval: 1 },
    });
    await sub.drop();
    await sleep(1100);
    await (await client(t, lasting(id))).receive({
      dup: true,
      properties: { messageExpiryInterval: 0 },
    });
  });

  test('what one member refuses goes to no other [5: 4.8.2-6]', async (t) => {
    const [refuser, other, topic] = [await client(t), await client(t), unique()];
    await refuser.subscribe(`$share/g/${topic}`, 1);
    await other.publish(topic, 'unwanted');
    await other.subscribe(`$share/g/${topic}`, 1);
    const { messageId } = await refuser.expect('publish');
    await refuser.send({ cmd: 'puback', messageId, reasonCode: 0x80 }).expectNothing();
    await refuser.disconnect();
    await other.expectNothing();
  });

  test("No Local holds for a client's own will [5: 3.8.3-3]", async (t) => {
    const id = unique();
    const wire = await client(t, { ...lasting(id), will: { topic: id, payload: '', qos: 1 } });
    await wire.subscribe(id, 1, { nl: true });
    await wire.drop();
    await (await client(t, lasting(id))).expectNothing();
  });

  test('a client that has no room for its CONNACK is closed [5: 3.1.2-24]', async (t) => {
    await open(t, server.port)
      .send(connectPacket(5, { properties: { maximumPacketSize: 4 } }))
      .expectClose();
  });

  test('clients cannot publish under $SYS', async (t) => {
    assert.equal((await (await client(t)).publish('$SYS/x', '')).reasonCode, Reason.NOT_AUTHORIZED);
  });

  test('a reason string is left out where it would not fit [5: 3.14.2-3]', async (t) => {
    const roomy = await (await client(t)).send(hex('36')).expect('disconnect');
    assert.match(roomy.properties.reasonString, /QoS is 3/);
    const tight = await client(t, { properties: { maximumPacketSize: 15 } });
    await tight
      .send(hex('36'))
      .expect('disconnect', { reasonCode: MALFORMED, properties: undefined });
  });
});
