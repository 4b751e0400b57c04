import { invalidArgument, messageOf } from '../../base/errors/index.js';
import { within } from '../../base/util/index.js';
import type { ClusterMembership, ClusterNode } from '../../core/runtime/index.js';
import { Nodes } from './bus/nodes.js';
import { NatsLink } from './link/nats-link.js';
import type { Settings } from './options.js';
import type { ClusterStatus } from './status.js';
import { BucketBackend } from './store/backend.js';
import { Bucket } from './store/bucket.js';
import { JetStreamCalls } from './store/jetstream.js';
import { BucketLocks } from './store/locks.js';

/** Less than the runtime allows for leaving, so that the connection is always closed. */
const FAREWELL_TIMEOUT = 1500;
/** After a long sweep, the next waits this many times as long. */
const SWEEP_REST = 20;

export async function join(settings: Settings, node: ClusterNode): Promise<ClusterMembership> {
  const link = new NatsLink(settings, node.id, node.log);
  const nodes = new Nodes(link, node);
  const streams = new JetStreamCalls(link);
  const bucket = new Bucket(streams);
  await link.open();
  await nodes.start();

  let sweeper = setTimeout(sweep, settings.sweepPeriod);
  async function sweep(): Promise<void> {
    const began = performance.now();
    // One node is enough, and two that overlap do no harm.
    if (link.connection && nodes.list().every(({ id }) => id >= node.id)) {
      await bucket.sweep().catch((error) => node.log.debug(`A sweep failed: ${messageOf(error)}`));
    }
    const { sweepPeriod } = settings;
    const rest = Math.max(
      sweepPeriod,
      Math.min(performance.now() - began, sweepPeriod) * SWEEP_REST,
    );
    if (!link.closed) sweeper = setTimeout(sweep, rest);
  }

  const status = (): ClusterStatus => ({
    node: node.id,
    name: settings.name,
    link: link.connection ? 'up' : 'down',
    server: link.connection && link.server?.address,
    nodes: nodes.list(),
  });

  return {
    shared: new BucketBackend(bucket, new BucketLocks(new Bucket(streams, { urgent: true }))),
    send: (from, to, batch) => nodes.send(from, to, batch),
    announce: (changes) => nodes.announce(changes),
    sync: () => nodes.sync(),
    call(name) {
      if (name === 'status') return status();
      // A live object, so only for the toolkit's services on the main thread.
      if (name === 'streams') return streams;
      throw invalidArgument(`A cluster has no call "${name}".`);
    },
    async leave() {
      const flushed = (): unknown => link.connection?.flush().catch(() => undefined);
      await within(FAREWELL_TIMEOUT, nodes.leave().then(flushed));
      clearTimeout(sweeper);
      nodes.close();
      await link.close();
    },
  };
}
