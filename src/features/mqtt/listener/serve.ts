import { lookup } from 'node:dns/promises';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkInteger, invalidArgument, VerticleError } from '../../../base/errors/index.js';
import type { AnyContext, Server } from '../../../core/runtime/index.js';
import type { BrokerHello } from '../broker/service.js';
import type { MqttStats } from '../broker/stats.js';
import { limitsOf } from '../limits.js';
import { checkRules } from '../rules.js';
import { MqttConnections } from '../server/connections.js';
import { listenFor } from '../server/serve.js';
import type { Payload, PublishOptions } from '../types.js';
import { publicationOf } from '../wire/content.js';
import { BrokerListener } from './listener.js';
import { checkBrokerOptions, type MqttBrokerOptions, type Policy } from './options.js';

export interface MqttBroker extends Server {
  /** Publishes as the broker itself, past hooks and rules. Resolves once it is queued, and stored. */
  publish(topic: string, payload: Payload, options?: PublishOptions): Promise<void>;
  /** Of the whole broker on this node. */
  stats(): Promise<MqttStats>;
}

/**
 * Serves a whole MQTT broker. All instances are one broker, whose state outlives reloads and dead threads.
 *
 * @example
 * ```ts
 * import { serveMqttBroker } from 'verticle/mqtt';
 *
 * const broker = await serveMqttBroker(ctx, { port: 1883, store: 'mqtt.db' });
 * await broker.publish('status', 'online', { qos: 1, retain: true });
 * ```
 */
export async function serveMqttBroker(
  ctx: AnyContext,
  options: MqttBrokerOptions = {},
): Promise<MqttBroker> {
  checkBrokerOptions(options, ctx);
  const hello = helloOf(options);
  const listener = new BrokerListener(ctx, policyOf(options), hello);
  const clients = new MqttConnections(ctx, { ...options, autoAck: false }, (client) =>
    listener.admit(client),
  );
  await refuseOpenBroker(options);
  await listener.open();
  const release = ctx.own({ name: `MQTT broker ${hello.name}`, close: () => listener.close() });
  const detach = (): Promise<void> => listener.close().then(release);
  const leave = (reason: string): Promise<void> => listener.leave(reason === 'reload');
  const server = await listenFor(ctx, options, clients, leave).catch(async (error) => {
    await detach();
    throw error;
  });
  return {
    ...server,
    close: () => server.close().then(detach),
    publish: (topic, payload, given = {}) =>
      listener.ask((lease) => lease.call('publish', [publicationOf(topic, payload, given)])),
    stats: () => listener.ask((lease) => lease.call('stats', [])),
  };
}

function helloOf(options: MqttBrokerOptions): BrokerHello {
  const { name = 'default', store, limits, toBus, fromBus } = options;
  if (!/^[\w-]+$/.test(name))
    throw invalidArgument('The name of a broker is letters, digits, _ and -.');
  if (store === '') throw invalidArgument('store is empty. Give a file, or leave it out.');
  const file = store instanceof URL ? fileURLToPath(store) : store && resolve(store);
  return { name, store: file, limits: limitsOf(limits), rules: checkRules(toBus, fromBus) };
}

function policyOf(options: MqttBrokerOptions): Policy {
  for (const hook of ['authenticate', 'authorizePublish', 'authorizeSubscribe'] as const) {
    if (options[hook] !== undefined && typeof options[hook] !== 'function')
      throw invalidArgument(`${hook} is a function.`);
  }
  const seconds = (name: 'maxKeepAlive' | 'maxSessionExpiry', most: number): number => {
    const ms = options[name] ?? Number.POSITIVE_INFINITY;
    if (ms === Number.POSITIVE_INFINITY) return ms;
    return Math.floor(checkInteger(name, ms, 1000, most * 1000) / 1000);
  };
  return {
    authenticate: options.authenticate,
    authorizePublish: options.authorizePublish,
    authorizeSubscribe: options.authorizeSubscribe,
    maxKeepAliveSeconds: seconds('maxKeepAlive', 65_535),
    maxExpirySeconds: seconds('maxSessionExpiry', 2 ** 32 - 2),
  };
}

/** It runs before the port is bound, so an open broker is never reachable. */
async function refuseOpenBroker(options: MqttBrokerOptions): Promise<void> {
  const { authenticate, allowAnonymous, path } = options;
  const host = options.host ?? (process.env.HOST || '127.0.0.1');
  if (authenticate || allowAnonymous === true || path || host === '') return;
  const { address } = await lookup(host).catch(() => ({ address: '' }));
  if (/^(?:::ffff:)?127\.|^::1$/.test(address)) return;
  throw new VerticleError(
    'MQTT_OPEN_BROKER',
    `Anyone who can reach ${host} could read and publish everything. Give serveMqttBroker an authenticate function, or set allowAnonymous: true.`,
  );
}
