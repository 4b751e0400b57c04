// Four kinds of bounded load. Each is a function from a number to a promise of the same number.
import { Agent, get } from 'node:http';
import { connect } from 'mqtt';
import { connectBus } from 'verticle/client';

export function httpLoad(port) {
  const agent = new Agent({ keepAlive: true });
  return (n) =>
    new Promise((resolve, reject) => {
      get({ host: '127.0.0.1', port, path: `/echo/${n}`, agent }, (reply) => {
        if (reply.statusCode !== 200) reject(new Error(`status ${reply.statusCode}`));
        reply.toArray().then((parts) => resolve(Number(parts.join(''))), reject);
      }).on('error', reject);
    });
}

export function bridgeLoad(port) {
  const clients = Array.from({ length: 4 }, () => {
    const bus = connectBus(`http://127.0.0.1:${port}/eventbus`);
    bus.consumer('tick', () => {});
    return bus;
  });
  return async (n) => (await clients[n % clients.length].request('echo', n)).body;
}

/** A message counts once it has come round to a subscriber, whose session must keep it meanwhile. */
export async function mqttLoad(port) {
  const open = (clientId) =>
    connect(`mqtt://127.0.0.1:${port}`, { clientId, clean: false, reconnectPeriod: 100 }).on(
      'error',
      () => {},
    );
  const waiting = new Map();
  const subscriber = open('subscriber').on('message', (_topic, payload) => {
    waiting.get(Number(payload))?.(Number(payload));
    waiting.delete(Number(payload));
  });
  await subscriber.subscribeAsync('soak/#', { qos: 1 });
  const publishers = ['a', 'b', 'c'].map(open);
  return (n) =>
    new Promise((resolve, reject) => {
      waiting.set(n, resolve);
      const publisher = publishers[n % publishers.length];
      publisher.publishAsync(`soak/${n % 100}`, String(n), { qos: 1 }).catch(reject);
    });
}
