import { lookup } from 'node:dns/promises';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkInteger, invalidArgument, VerticleError } from '../../../base/errors/index.js';
import { type AnyContext, type Server, startService } from '../../../core/runtime/index.js';
import type { MqttStats } from '../broker/stats.js';
import { limitsOf } from '../limits.js';
import type { BrokerConfig } from '../notices.js';
import { checkRules } from '../rules.js';
import { MqttConnections } from '../server/clients.js';
import { checkWebSocket } from '../server/options.js';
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

/** Serves a whole MQTT broker. All instances are one broker, whose state outlives reloads and dead threads. */
export async function serveMqttBroker(
  ctx: AnyContext,
  options: MqttBrokerOptions = {},
): Promise<MqttBroker> {
  checkBrokerOptions(options, ctx);
  checkWebSocket(options, ctx);
  const config = configOf(options);
  const listener = new BrokerListener(
    ctx,
    policyOf(options),
    config,
    checkRules(options.toBus, options.fromBus),
  );
  const clients = new MqttConnections(ctx, { ...options, autoAck: false }, (client) =>
    listener.admit(client),
  );
  await guard(options);
  const broker = new URL('../broker/service.js', import.meta.url);
  await startService(ctx, `mqtt ${config.name}`, broker, { config, thread: 'own' });
  await listener.attach();
  const release = ctx.own({ name: `MQTT broker ${config.name}`, close: () => listener.close() });
  const detach = (): void => {
    listener.close();
    release();
  };
  const server = await listenFor(ctx, options, clients, (reason) =>
    listener.leave(reason === 'reload'),
  ).catch((error) => {
    detach();
    throw error;
  });
  return {
    ...server,
    close: () => server.close().then(detach),
    publish: async (topic, payload, given = {}) =>
      listener.ask({ type: 'publish', publication: publicationOf(topic, payload, given) }),
    stats: () => listener.ask({ type: 'stats' }),
  };
}

function configOf({ name = 'default', store, limits }: MqttBrokerOptions): BrokerConfig {
  if (!/^[\w-]+$/.test(name))
    throw invalidArgument('The name of a broker is letters, digits, _ and -.');
  if (store === '') throw invalidArgument('store is empty. Give a file, or leave it out.');
  const file = store instanceof URL ? fileURLToPath(store) : store && resolve(store);
  return { name, store: file, limits: limitsOf(limits) };
}

function policyOf(options: MqttBrokerOptions): Policy {
  const { authenticate, authorizePublish, authorizeSubscribe } = options;
  for (const [name, hook] of Object.entries({
    authenticate,
    authorizePublish,
    authorizeSubscribe,
  })) {
    if (hook !== undefined && typeof hook !== 'function')
      throw invalidArgument(`${name} is a function.`);
  }
  const seconds = (name: 'maxKeepAlive' | 'maxSessionExpiry', most: number): number => {
    const ms = options[name] ?? Number.POSITIVE_INFINITY;
    if (ms === Number.POSITIVE_INFINITY) return ms;
    return Math.floor(checkInteger(name, ms, 1000, most * 1000) / 1000);
  };
  return {
    authenticate,
    authorizePublish,
    authorizeSubscribe,
    maxKeepAliveSeconds: seconds('maxKeepAlive', 65_535),
    maxExpirySeconds: seconds('maxSessionExpiry', 2 ** 32 - 2),
  };
}

/** It runs before the port is bound, so an open broker is never reachable. */
async function guard({
  authenticate,
  allowAnonymous,
  path,
  host: given,
}: MqttBrokerOptions): Promise<void> {
  const host = given ?? (process.env.HOST || '127.0.0.1');
  if (authenticate || allowAnonymous === true || path || host === '') return;
  const { address } = await lookup(host).catch(() => ({ address: '' }));
  if (/^(?:::ffff:)?127\.|^::1$/.test(address)) return;
  throw new VerticleError(
    'MQTT_OPEN_BROKER',
    `Anyone who can reach ${host} could read and publish everything. Give serveMqttBroker an authenticate function, or set allowAnonymous: true.`,
  );
}
