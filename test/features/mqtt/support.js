import assert from 'node:assert/strict';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect as connectTcp } from 'node:net';
import { after, before } from 'node:test';
import { generate, parser } from 'mqtt-packet';
import { serveMqttBroker } from 'verticle/mqtt';
import { runtimeFor } from '../../support/runtime.js';

export const BROKER = new URL('./fixtures/broker.js', import.meta.url);
const PATIENCE = 30_000;
export const unique = () => randomUUID().slice(0, 13);
export const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

/** A client that sends exactly what it is told to, and acknowledges nothing by itself. */
export class Wire {
  #packets = [];
  #wake;
  #ended = false;
  #lastId = 0;

  constructor(port, version) {
    this.version = version;
    this.socket = connectTcp({ port, host: '127.0.0.1', noDelay: true });
    const reader = parser({ protocolVersion: version }).on('packet', (packet) => {
      this.#packets.push(packet);
      this.#wake?.();
    });
    this.socket.on('data', (data) => reader.parse(data)).on('error', () => {});
    this.socket.on('close', () => {
      this.#ended = true;
      this.#wake?.();
    });
  }

  encode(packet) {
    return Buffer.isBuffer(packet) ? packet : generate(packet, { protocolVersion: this.version });
  }

  send(...packets) {
    this.socket.write(Buffer.concat(packets.map((packet) => this.encode(packet))));
    return this;
  }

  /** The next packet, or `undefined` once the connection has closed. */
  async next() {
    while (this.#packets.length === 0 && !this.#ended) {
      const stuck = new Error('No packet came');
      await new Promise((resolve, reject) => {
        const timer = setTimeout(reject, PATIENCE, stuck);
        this.#wake = () => resolve(clearTimeout(timer));
      });
    }
    return this.#packets.shift();
  }

  /** Asserts the kind of the next packet, and the given fields. A payload is compared as text. */
  async expect(cmd, fields = {}) {
    const packet = await this.next();
    const seen = { ...packet, payload: packet?.payload?.toString() };
    const keys = ['cmd', ...Object.keys(fields)];
    assert.deepEqual(Object.fromEntries(keys.map((key) => [key, seen[key]])), { cmd, ...fields });
    return packet;
  }

  /** Asserts that the server closes, having given an MQTT 5 client the `reason`. */
  async expectClose(reason) {
    if (this.version === 5 && reason !== undefined)
      await this.expect('disconnect', { reasonCode: reason });
    assert.equal(await this.next(), undefined);
  }

  /** Asserts that nothing has been sent: it would come ahead of the answer to this. */
  async expectNothing() {
    this.send({ cmd: 'unsubscribe', messageId: 65535, unsubscriptions: ['nothing'] });
    await this.expect('unsuback');
  }

  /** Takes the next message, and sees its acknowledgement through. */
  async receive(fields) {
    const packet = await this.expect('publish', fields);
    const { messageId, qos } = packet;
    if (qos === 1) this.send({ cmd: 'puback', messageId, reasonCode: 0 });
    if (qos === 2) {
      await this.send({ cmd: 'pubrec', messageId, reasonCode: 0 }).expect('pubrel', { messageId });
      this.send({ cmd: 'pubcomp', messageId, reasonCode: 0 });
    }
    return packet;
  }

  /** Resolves to the code of the SUBACK. */
  async subscribe(topic, qos = 0, { properties, ...options } = {}) {
    const messageId = ++this.#lastId;
    this.send({
      cmd: 'subscribe',
      messageId,
      subscriptions: [{ topic, qos, ...options }],
      properties,
    });
    return (await this.expect('suback', { messageId })).granted[0];
  }

  /** At QoS 1 unless told otherwise. Resolves to the last answer. */
  async publish(topic, payload, { qos = 1, ...options } = {}) {
    const messageId = ++this.#lastId;
    this.send({ cmd: 'publish', topic, payload, qos, messageId, ...options });
    if (qos === 0) return undefined;
    const answer = await this.expect(qos === 1 ? 'puback' : 'pubrec', { messageId });
    if (qos === 1 || answer.reasonCode >= 0x80) return answer;
    return this.send({ cmd: 'pubrel', messageId, reasonCode: 0 }).expect('pubcomp', { messageId });
  }

  async disconnect(fields) {
    await this.send({ cmd: 'disconnect', reasonCode: 0, ...fields }).expectClose();
  }

  /** Ends the connection with no DISCONNECT. */
  async drop() {
    if (!this.#ended) await once(this.socket.end(), 'close');
  }
}

export function connectPacket(version, fields) {
  const protocolId = version === 3 ? 'MQIsdp' : 'MQTT';
  return {
    cmd: 'connect',
    protocolId,
    protocolVersion: version,
    clientId: unique(),
    clean: true,
    keepalive: 0,
    ...fields,
  };
}

/** The CONNECT fields of a session that outlives its connection, in any version. */
export const lasting = (clientId = unique(), properties = {}) => ({
  clientId,
  clean: false,
  properties: { sessionExpiryInterval: 3600, ...properties },
});

export function open(t, port, version = 5) {
  const wire = new Wire(port, version);
  t.after(() => wire.socket.destroy());
  return wire;
}

/** A `Wire` that has had its CONNACK, which is its `connack`. `code` is 0 if it was accepted. */
export async function connect(t, port, { version = 5, ...fields } = {}) {
  const wire = open(t, port, version);
  const connack = await wire.send(connectPacket(version, fields)).expect('connack');
  return Object.assign(wire, { connack, code: connack.reasonCode ?? connack.returnCode });
}

/** A broker in a runtime of its own. `client` connects to it. */
export async function brokerFor(t, options = {}, runtime = undefined) {
  const { ctx, logs, logged } = runtime ?? (await runtimeFor(t));
  const broker = await serveMqttBroker(ctx, { port: 0, host: '127.0.0.1', ...options });
  return {
    ctx,
    logs,
    logged,
    broker,
    port: broker.port,
    client: (fields) => connect(t, broker.port, fields),
  };
}

/** Deploys the fixture on two threads, which get the connections in turn. */
export async function deployBroker(ctx, config = {}) {
  const deployment = await ctx.deploy(BROKER, { instances: 2, config });
  return { deployment, port: (await ctx.bus.request('broker.port')).body };
}

/** One broker on two threads for a whole file or suite. Its `port` is set before the first test. */
export function sharedBroker(config) {
  const shared = {};
  before(async () => {
    Object.assign(shared, await runtimeFor());
    Object.assign(shared, await deployBroker(shared.ctx, config));
  });
  after(() => shared.ctx.close());
  return shared;
}
