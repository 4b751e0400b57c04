// Load for an MQTT broker on loopback. Each line of input is one job in JSON, answered by "done <figure>".
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { generate } from 'mqtt-packet';

const PAYLOAD_BYTES = 64;
const [CONNACK, PUBLISH, PUBACK, SUBACK] = [2, 3, 4, 9];
let clients = 0;

/** An MQTT 3.1.1 client that costs little. It checks each message's size and QoS, and acknowledges it. */
class Client {
  onMessage;
  qos = 0;
  unacknowledged = 0;
  #answered;
  #rest = Buffer.alloc(0);
  #out = [];

  static async open(port) {
    const client = new Client();
    client.socket = connect({ port, host: '127.0.0.1', noDelay: true });
    client.socket.on('data', (chunk) => client.#read(chunk));
    client.socket.on('end', () => assert.fail('The broker closed a client'));
    await client.#ask({ cmd: 'connect', clientId: `c${process.pid}-${clients++}`, keepalive: 600 });
    return client;
  }

  subscribe(topics, qos) {
    this.qos = qos;
    const subscriptions = topics.map((topic) => ({ topic, qos }));
    return this.#ask({ cmd: 'subscribe', messageId: 1, subscriptions });
  }

  /** The packets of one turn go in one write, as real clients do it. */
  write(bytes) {
    if (this.#out.push(bytes) > 1) return;
    process.nextTick(() => this.socket.write(Buffer.concat(this.#out.splice(0))));
  }

  #ask(packet) {
    this.write(generate(packet));
    return new Promise((resolve) => {
      this.#answered = resolve;
    });
  }

  #read(chunk) {
    const data = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk;
    let at = 0;
    // No packet here is over 127 bytes long.
    for (let end; at + 2 <= data.length; at = end) {
      end = at + 2 + data[at + 1];
      if (end > data.length) break;
      const type = data[at] >> 4;
      if (type === PUBLISH) {
        const id = at + 4 + data[at + 3];
        assert.ok((data[at] & 6) === this.qos * 2 && end - id - this.qos * 2 === PAYLOAD_BYTES);
        if (this.qos === 1) this.write(Buffer.from([0x40, 2, data[id], data[id + 1]]));
        this.onMessage(data.readUInt32BE(end - 4));
      } else if (type === PUBACK) this.unacknowledged--;
      else {
        assert.ok((type === CONNACK || type === SUBACK) && data[end - 1] < 2, 'It was refused');
        this.#answered();
      }
    }
    this.#rest = data.subarray(at);
  }
}

const many = (count, make) => Promise.all(Array.from({ length: count }, (_, n) => make(n)));

/** Keeps `window` messages on their way to `subscribers` until `deadline`. Resolves to the deliveries. */
function flow(publisher, subscribers, { qos, window, copies, topicOf, deadline }) {
  const missing = new Map();
  let sent = 0;
  const publish = () => {
    const topic = topicOf(++sent);
    const packet = Buffer.alloc(4 + topic.length + qos * 2 + PAYLOAD_BYTES);
    packet.set([0x30 | (qos << 1), packet.length - 2, 0, topic.length]);
    packet.latin1Write(topic, 4);
    if (qos === 1) packet.writeUInt16BE((sent % 65_535) + 1, 4 + topic.length);
    packet.writeUInt32BE(sent, packet.length - 4);
    missing.set(sent, copies);
    publisher.unacknowledged += qos;
    publisher.write(packet);
  };
  return new Promise((resolve) => {
    const arrived = (number) => {
      const left = missing.get(number) - 1;
      assert.ok(left >= 0, 'A message came too often');
      if (left > 0) return void missing.set(number, left);
      missing.delete(number);
      if (Date.now() < deadline) publish();
      else if (missing.size === 0) resolve(sent * copies);
    };
    for (const subscriber of subscribers) subscriber.onMessage = arrived;
    for (let n = 0; n < window; n++) publish();
  });
}

let flows = [];
const jobs = {
  /** Each of `groups` has one publisher, and `fanOut` subscribers of its topic. */
  async groups({ port, groups, fanOut, qos, window }) {
    flows = await many(groups, async () => {
      const topic = `bench/${clients++}/reading`;
      const [publisher, ...subscribers] = await many(1 + fanOut, () => Client.open(port));
      await Promise.all(subscribers.map((subscriber) => subscriber.subscribe([topic], qos)));
      return [publisher, subscribers, { qos, window, copies: fanOut, topicOf: () => topic }];
    });
  },

  /** Half of the filters have a wildcard. Each message matches one, anywhere among them. */
  async filters({ port, count }) {
    const [publisher, ...subscribers] = await many(21, () => Client.open(port));
    const device = (n) => `site/${n % 100}/device/${n}`;
    for (let first = 0; first < count; first += 100) {
      const filters = Array.from(
        { length: 100 },
        (_, n) => `${device(first + n)}/${['reading', '+', 'reading', '#'][n % 4]}`,
      );
      await subscribers[(first / 100) % subscribers.length].subscribe(filters, 0);
    }
    const topicOf = (n) => `${device((n * 7919) % count)}/reading`;
    flows = [[publisher, subscribers, { qos: 0, window: 2000, copies: 1, topicOf }]];
  },

  async run({ seconds }) {
    const deadline = Date.now() + seconds * 1000;
    const counts = await Promise.all(
      flows.map(([from, to, plan]) => flow(from, to, { ...plan, deadline })),
    );
    while (flows.some(([publisher]) => publisher.unacknowledged > 0))
      await new Promise(setImmediate);
    return counts.reduce((sum, count) => sum + count);
  },

  async idle({ port, count }) {
    for (let opened = 0; opened < count; opened += 50) {
      await many(50, async () => (await Client.open(port)).subscribe([`idle/${clients++}/set`], 1));
    }
  },
};

for await (const line of createInterface({ input: process.stdin })) {
  const job = JSON.parse(line);
  console.log(`done ${(await jobs[job.name](job)) ?? 0}`);
}
