// One for each node and SQLite file. It outlives the threads whose jobs it holds.

import type { AcceptClient } from '../../../core/extend/index.js';
import { type Context, callCluster, exposeSamples } from '../../../core/runtime/index.js';
import type { JetStreamCalls } from '../../cluster/index.js';
import type { QueueCalls, QueueSpec, QueueStore, Storage } from '../stores/store.js';
import { type ConsumerMethods, type Demand, Pump, type Tally } from './feeder.js';
import { samplesOf } from './metrics.js';

export interface ServiceConfig {
  /** Absent in a cluster. */
  file?: string;
}

export interface QueueMethods {
  callStore(queue: QueueSpec, name: keyof QueueCalls, args: unknown[]): Promise<unknown>;
  /** Brings this consumer no more jobs, and resolves once it has none left. */
  finish(): Promise<void> | undefined;
}

async function openStorage(ctx: Context<ServiceConfig>): Promise<Storage> {
  const { file } = ctx.config;
  if (file !== undefined) return new (await import('../stores/sqlite-file.js')).SqliteStorage(file);
  const { jetStreamStorage } = await import('../stores/jetstream-store.js');
  return jetStreamStorage(await callCluster<JetStreamCalls>(ctx, 'streams'));
}

/** A client that comes with a demand is a consumer. */
export default async function queueService(
  ctx: Context<ServiceConfig>,
): Promise<AcceptClient<QueueMethods, ConsumerMethods, Demand | undefined>> {
  const { log } = ctx;
  const storage = await openStorage(ctx);
  const queues = new Map<string, { spec: QueueSpec; store: QueueStore; tally: Tally }>();

  /** The options of the latest caller count. */
  function open(spec: QueueSpec): { store: QueueStore; tally: Tally } {
    const known = queues.get(spec.name);
    if (known?.spec.duplicateWindow === spec.duplicateWindow) return known;
    const tally = known?.tally ?? { added: 0, duplicate: 0, completed: 0, retried: 0, dead: 0 };
    const queue = { spec, store: storage.open(spec), tally };
    queues.set(spec.name, queue);
    return queue;
  }

  async function callStore(
    spec: QueueSpec,
    name: keyof QueueCalls,
    args: unknown[],
  ): Promise<unknown> {
    const { store, tally } = open(spec);
    const result = await Reflect.apply(store[name], store, args);
    if (name === 'add') tally[result ? 'added' : 'duplicate']++;
    return result;
  }

  ctx.own({ name: 'queues', close: () => storage.close() });
  exposeSamples(ctx, async () => {
    const all = [...queues].map(([name, { store, tally }]) => samplesOf(name, store, tally));
    return (await Promise.all(all)).flat();
  });

  return (consumer, demand) => {
    const pump =
      demand && new Pump(demand, { consumer, log, lease: storage.lease, ...open(demand.queue) });
    const finish = (): Promise<void> | undefined => pump?.stop();
    consumer.onClose(finish);
    return { callStore, finish };
  };
}
