import assert from 'node:assert/strict';
import { once } from 'node:events';
import { after, before, describe, test } from 'node:test';
import { connectAsync } from 'mqtt';
import { generate } from 'mqtt-packet';
import WebSocket from 'ws';
import { certificates } from '../../support/certificates.js';
import { mosquitto, needsMosquittoClients } from '../../support/mosquitto.js';
import { runtimeFor } from '../../support/runtime.js';
import { brokerFor, connect, connectPacket, deployBroker, unique } from './support.js';

const { ca, server: identity, client: device, files } = await certificates();
const ports = {};
let runtime;
before(async () => {
  runtime = await runtimeFor();
  ports.mqtt = (await deployBroker(runtime.ctx)).port;
  const listeners = {
    mqtts: { tls: identity },
    ws: { websocket: { origins: ['https://app.example'] } },
    wss: { tls: identity, websocket: true },
  };
  for (const [scheme, options] of Object.entries(listeners))
    ports[scheme] = (await brokerFor(undefined, options, runtime)).port;
});
after(() => runtime.ctx.close());

test('each listener logs the scheme that clients need', async () => {
  for (const [scheme, port] of Object.entries(ports)) {
    const record = await runtime.logged(new RegExp(`Listening on \\S+:${port}"`));
    assert.match(JSON.stringify(record), new RegExp(` ${scheme}://127.0.0.1:`));
  }
});

async function mqttJs(t, scheme, options, port = ports[scheme]) {
  const client = await connectAsync(
    `${scheme}://127.0.0.1:${port}/mqtt`,
    { ca, reconnectPeriod: 0, ...options },
    false,
  );
  t.after(() => client.end(true));
  return client;
}

describe('mqtt from npm', () => {
  for (const scheme of ['mqtt', 'mqtts', 'ws', 'wss']) {
    test(`talks over ${scheme} in each version, at each QoS, to a client on TCP`, async (t) => {
      for (const protocolVersion of [3, 4, 5]) {
        const client = await mqttJs(t, scheme, {
          protocolVersion,
          protocolId: protocolVersion === 3 ? 'MQIsdp' : 'MQTT',
        });
        const [other, topic] = [await mqttJs(t, 'mqtt'), unique()];
        other.on('message', (_, payload, { qos }) =>
          other.publish(`${topic}/back`, payload, { qos }),
        );
        await other.subscribeAsync(topic, { qos: 2 });
        await client.subscribeAsync(`${topic}/back`, { qos: 2 });
        for (const qos of [0, 1, 2]) {
          const payload = Buffer.alloc(1 + qos * 200_000, 200 + qos);
          const [[, echo, packet]] = await Promise.all([
            once(client, 'message'),
            client.publishAsync(topic, payload, { qos }),
          ]);
          assert.ok(echo.equals(payload) && packet.qos === qos);
        }
        await client.endAsync();
      }
    });
  }

  test('asks and is answered by response topic, with aliases both ways', async (t) => {
    const options = {
      protocolVersion: 5,
      autoAssignTopicAlias: true,
      properties: { topicAliasMaximum: 4 },
    };
    const [asker, service, topic] = [
      await mqttJs(t, 'mqtt', options),
      await mqttJs(t, 'mqtt', options),
      unique(),
    ];
    service.on('message', (_, payload, { properties: { responseTopic, correlationData } }) =>
      service.publish(responseTopic, `${payload}!`, { properties: { correlationData } }),
    );
    await service.subscribeAsync(topic);
    await asker.subscribeAsync(`${topic}/answer`);
    for (const word of ['one', 'two']) {
      asker.publish(topic, word, {
        properties: { responseTopic: `${topic}/answer`, correlationData: Buffer.from(word) },
      });
      const [name, payload, { properties }] = await once(asker, 'message');
      assert.deepEqual(
        [name, `${payload}`, `${properties.correlationData}`],
        [`${topic}/answer`, `${word}!`, word],
      );
    }
  });

  test('logs in by its certificate', async (t) => {
    const tls = { ...identity, ca, clientAuth: 'optional' };
    const { port } = await brokerFor(
      t,
      { tls, authenticate: ({ clientCertificate }) => Boolean(clientCertificate?.subject.CN) },
      runtime,
    );
    await mqttJs(t, 'mqtts', device, port);
    await assert.rejects(mqttJs(t, 'mqtts', {}, port), { code: 5 });
  });
});

describe('WebSocket', () => {
  const dial = (path, protocol, origin) =>
    new WebSocket(`ws://127.0.0.1:${ports.ws}${path}`, protocol, { origin });

  test('packets need not line up with frames, which must be binary [6.0.0-1, 6.0.0-2, 6.0.0-4]', async () => {
    const ws = dial('/mqtt', ['chat', 'mqtt']);
    await once(ws, 'open');
    const bytes = Buffer.concat([generate(connectPacket(4)), generate({ cmd: 'pingreq' })]);
    const answers = [];
    ws.on('message', (data) => answers.push(...data) === 6 && ws.send('text'));
    for (const part of [bytes.subarray(0, 5), bytes.subarray(5)]) ws.send(part);
    await once(ws, 'close');
    assert.deepEqual([ws.protocol, answers], ['mqtt', [0x20, 2, 0, 0, 0xd0, 0]]);
  });

  test('compressed messages are heard, though the socket closes right behind them', async (t) => {
    const [sub, topic] = [await connect(t, ports.mqtt), unique()];
    await sub.subscribe(topic);
    const ws = dial('/mqtt', 'mqtt');
    await once(ws, 'open');
    assert.equal(ws.extensions, 'permessage-deflate');
    ws.send(generate(connectPacket(4)));
    await new Promise((sent) =>
      ws.send(generate({ cmd: 'publish', topic, payload: 'z'.repeat(5000) }), sent),
    );
    ws.close();
    await sub.receive({ payload: 'z'.repeat(5000) });
  });

  test('another path, subprotocol or site is refused [6.0.0-3]', async () => {
    for (const [status, ...args] of [
      [404, '/', 'mqtt'],
      [400, '/mqtt', 'chat'],
      [403, '/mqtt', 'mqtt', 'https://other.example'],
    ]) {
      await assert.rejects(once(dial(...args), 'open'), new RegExp(status));
    }
    for (const origin of ['https://app.example', 'http://127.0.0.1:8080']) {
      const ws = dial('/mqtt', 'mqttv3.1', origin);
      await once(ws, 'open');
      ws.terminate();
    }
  });

  test('closing the listener says goodbye in MQTT', async (t) => {
    const { broker, port } = await brokerFor(t, { websocket: true }, runtime);
    const client = await mqttJs(t, 'ws', { protocolVersion: 5 }, port);
    const [[{ reasonCode }]] = await Promise.all([once(client, 'disconnect'), broker.close()]);
    assert.equal(reasonCode, 0x8b);
  });
});

describe('mosquitto_pub and mosquitto_sub', needsMosquittoClients(), () => {
  for (const version of ['mqttv31', 'mqttv311', 'mqttv5']) {
    test(`exchange messages as ${version}, one of them over TLS`, async (t) => {
      const topic = unique();
      const sub = mosquitto(
        t,
        'sub',
        ports.mqtt,
        '-V',
        version,
        '-t',
        `${topic}/#`,
        '-q',
        '2',
        '-d',
        '-C',
        '3',
        '-F',
        '> %q %p',
      );
      await sub.printed(/Subscribed/);
      for (const qos of '012') {
        const pub = mosquitto(
          t,
          'pub',
          ports.mqtts,
          '--cafile',
          files.ca,
          '-V',
          version,
          '-t',
          topic,
          '-q',
          qos,
          '-m',
          `at ${qos}`,
        );
        assert.equal(await pub.exited, 0, pub.output);
        await sub.printed(new RegExp(`> ${qos} at ${qos}`));
      }
      assert.equal(await sub.exited, 0);
    });
  }

  test('mosquitto_sub comes back after a reload', async (t) => {
    const topic = unique();
    const subs = ['mqttv311', 'mqttv5'].map((version) =>
      mosquitto(
        t,
        'sub',
        ports.mqtt,
        '-V',
        version,
        '-t',
        topic,
        '-q',
        '1',
        '-c',
        '-i',
        version,
        '-d',
      ),
    );
    for (const sub of subs) await sub.printed(/Subscribed/);
    await runtime.ctx.reload();
    for (const sub of subs) await sub.printed(/received CONNACK/, 2);
    await (await connect(t, ports.mqtt)).publish(topic, 'after the reload');
    for (const sub of subs) await sub.printed(/after the reload/);
  });
});
