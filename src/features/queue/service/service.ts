// One for each node and SQLite file. It outlives the threads whose jobs it holds.

import type { AcceptClient } from '../../../core/extend/index.js';
import { type Context, callCluster, exposeSamples } from '../../../core/runtime/index.js';
import type { JetStreamCalls } from '../../cluster/index.js';
import type { QueueCalls, QueueSpec, QueueStore, Storage } from '../stores/store.js';
import { type ConsumerMethods, type ConsumerSpec, type EventCounts, Feeder } from './feeder.js';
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
  if (file !== undefined) return (await import('../stores/sqlite-store.js')).sqliteStorage(file);
  const { jetStreamStorage } = await import('../stores/jetstream-store.js');
  return jetStreamStorage(await callCluster<JetStreamCalls>(ctx, 'streams'));
}

/** A client that comes with a `ConsumerSpec` is a consumer. */
export default async function queueService(
  ctx: Context<ServiceConfig>,
): Promise<AcceptClient<QueueMethods, ConsumerMethods, ConsumerSpec | undefined>> {
  const { log } = ctx;
  const storage = await openStorage(ctx);
  const queues = new Map<string, { spec: QueueSpec; store: QueueStore; events: EventCounts }>();

  /** The options of the latest caller count. */
  function open(spec: QueueSpec): { store: QueueStore; events: EventCounts } {
    const known = queues.get(spec.name);
    if (known?.spec.duplicateWindow === spec.duplicateWindow) return known;
    const events = known?.events ?? { added: 0, duplicate: 0, completed: 0, retried: 0, dead: 0 };
    const queue = { spec, store: storage.open(spec), events };
    queues.set(spec.name, queue);
    return queue;
  }

  async function callStore(
    spec: QueueSpec,
    name: keyof QueueCalls,
    args: unknown[],
  ): Promise<unknown> {
    const { store, events } = open(spec);
    const result = await Reflect.apply(store[name], store, args);
    if (name === 'add') events[result ? 'added' : 'duplicate']++;
    return result;
  }

  ctx.own({ name: 'queues', close: () => storage.close() });
  exposeSamples(ctx, async () => {
    const all = [...queues].map(([name, { store, events }]) => samplesOf(name, store, events));
    return (await Promise.all(all)).flat();
  });

  return (consumer, wanted) => {
    const feeder =
      wanted &&
      new Feeder(wanted, { consumer, log, jobLease: storage.jobLease, ...open(wanted.queue) });
    const finish = (): Promise<void> | undefined => feeder?.stop();
    consumer.onClose(finish);
    return { callStore, finish };
  };
}
