import { VerticleError } from '../../../base/errors/index.js';
import { reportError, type ServiceClient } from '../../../core/extend/index.js';
import { type Context, exposeSamples } from '../../../core/runtime/index.js';
import type { Limits } from '../limits.js';
import { BrokerLink, type LinkBatch } from '../link.js';
import type { Rules } from '../rules.js';
import type { Publication } from '../wire/content.js';
import { Broker } from './broker.js';
import { ConnectedClient } from './client.js';
import type { MqttStats } from './stats.js';

export interface BrokerHello {
  name: string;
  store: string | undefined;
  limits: Limits;
  /** Absent for a listener that has closed, and only publishes or reads the stats. */
  rules?: Rules | undefined;
}

interface BrokerMethods {
  receive(...batch: LinkBatch): void;
  /** Resolves once all before it is handled and stored. */
  sync(): Promise<void>;
  publish(publication: Publication): Promise<void>;
  stats(): MqttStats;
  /** The listener is about to stop: its clients are closed as soon as they have nothing left to lose. */
  leave(replaced: boolean): void;
}

type ListenerLease = ServiceClient<{ receive(...batch: LinkBatch): void }>;

/** Holds one broker, once on each node. Its first listener says how to start it, since a reload may change the limits. */
export default function brokerService(
  ctx: Context,
): (listener: ListenerLease, hello: BrokerHello) => Promise<BrokerMethods> {
  let started: Promise<Broker> | undefined;
  return async (listener, hello) => {
    const { name, store, limits, rules } = hello;
    started ??= start(ctx, hello).catch((error) => {
      started = undefined;
      throw error;
    });
    const broker = await started;
    if (store !== broker.store?.path) {
      throw new VerticleError(
        'MQTT_STORE_CONFLICT',
        `The broker "${name}" keeps its state in ${broker.store?.path ?? 'memory'}, not in ${store ?? 'memory'}. ` +
          'Give each of its listeners the same store, or another name. To change the store, restart.',
      );
    }
    if (rules) broker.limits = limits;
    const dropRules = rules && broker.rules.add(rules);
    const link = new BrokerLink<ConnectedClient>(
      (batch) => listener.send('receive', batch).catch((error) => reportError(ctx, error)),
      (flush) => broker.afterCommit(flush),
    );
    let leaving = false;
    link.onConnect = (id, connect) => {
      const client = new ConnectedClient(broker, link, id, connect);
      client.leaving = leaving;
      link.clients.set(id, client);
      void broker.admit(client);
    };
    listener.onClose(() => {
      dropRules?.();
      for (const client of link.clients.values()) client.closing = true;
      for (const client of link.clients.values()) client.disconnected('held');
    });
    await broker.rules.ready();
    return {
      receive: link.receive,
      sync: () => broker.committed(),
      stats: () => ({ ...broker.stats }),
      publish(publication) {
        broker.publishAnew(publication);
        return broker.committed();
      },
      leave(replaced) {
        leaving = true;
        if (replaced) dropRules?.();
        for (const client of link.clients.values()) {
          client.leaving = true;
          client.session?.pump();
        }
      },
    };
  };
}

async function start(ctx: Context, { name, limits, store: path }: BrokerHello): Promise<Broker> {
  const store = path ? new (await import('./store.js')).BrokerStore(path) : undefined;
  const broker = new Broker(ctx, name, limits, store);
  ctx.own({
    name: `the state of the MQTT broker ${name}`,
    close() {
      broker.commit();
      store?.close();
    },
  });
  exposeSamples(ctx, () => broker.stats.samples(name));
  await broker.cluster?.start();
  return broker;
}
