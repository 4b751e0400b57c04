import { type Batch, type Exchange, type HostId, nodeOf } from '../../bus/index.js';
import { VerticleError } from '../../errors/index.js';
import type { Cluster, ClusterMembership } from '../cluster.js';
import type { Logger } from '../log/types.js';
import type { Threads } from './threads.js';

/** Stands between this node's threads and its cluster. Without one, it does nothing. */
export class Gateway {
  membership: ClusterMembership | undefined;

  constructor(private readonly exchange: Exchange) {}

  async join(cluster: Cluster, threads: Threads, log: Logger): Promise<ClusterMembership> {
    const { exchange } = this;
    const id = nodeOf(exchange.setup.host);
    const membership = await cluster.join({
      id,
      log,
      apply: (change) => exchange.registry.announce(change),
      deliver: (from, to, batch) => threads.all.get(to)?.rpc.notify('fromCluster', [from, batch]),
    });
    exchange.onChange = (change) => {
      if (change.type === 'promote') return;
      const host = change.type === 'add' ? change.consumer.host : change.host;
      if (nodeOf(host) === id) membership.announce(change);
    };
    this.membership = membership;
    return membership;
  }

  send(from: HostId, to: HostId, batch: Batch): void {
    this.membership?.send(from, to, batch);
  }

  async sync(): Promise<void> {
    this.exchange.registry.catchUp();
    await this.membership?.sync();
  }

  call(from: HostId, name: string, args: unknown[]): unknown {
    if (this.membership) return this.membership.call(from, name, args);
    throw new VerticleError('NOT_CLUSTERED', 'This needs a cluster. Start with --cluster nats://…');
  }
}
