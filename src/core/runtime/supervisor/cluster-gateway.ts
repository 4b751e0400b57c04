import { VerticleError } from '../../../base/errors/index.js';
import { type HostId, nodeOf, type ThreadBus } from '../../bus/index.js';
import type { ClusterMembership } from '../cluster.js';
import type { Logger } from '../log/types.js';
import type { Cluster } from '../types.js';
import { ExportedConsumers } from './exported-consumers.js';
import type { Threads } from './threads.js';

/** Stands between this node's threads and its cluster. Without one, it does nothing. */
export class ClusterGateway {
  membership: ClusterMembership | undefined;
  readonly #exports: ExportedConsumers;
  #due: NodeJS.Immediate | undefined;

  constructor(private readonly bus: ThreadBus) {
    this.#exports = new ExportedConsumers(bus);
  }

  async join(cluster: Cluster, threads: Threads, log: Logger): Promise<ClusterMembership> {
    const { bus } = this;
    const { registry } = bus;
    const notify = (from: HostId, to: HostId, frames: string, returned: boolean): void =>
      threads.all.get(to)?.rpc.notify('fromCluster', [from, frames, returned]);
    this.membership = await cluster.join({
      id: nodeOf(bus.setup.host),
      log,
      consumers: () => this.#exports.all(),
      apply(changes) {
        registry.announce({ type: 'batch', changes });
        for (const change of changes) {
          if (change.type !== 'lost') continue;
          // By the way that its batches took, so that its last replies are read first.
          for (const { rpc } of threads.all.values()) rpc.notify('lostInCluster', [change.host]);
        }
      },
      setLink: (up, stranded) => registry.announce({ type: 'link', up, stranded }),
      deliver: (from, to, frames) => notify(from, to, frames, false),
      giveBack: (from, to, frames) => notify(to, from, frames, true),
      emit(address, body) {
        if (!bus.dispatcher.hasConsumer(address, true)) return;
        void bus.dispatcher.publish(bus.wrap(address, body, { localOnly: true }));
      },
    });
    bus.watchers.add((change) => {
      this.#exports.note(change);
      this.#due ??= setImmediate(() => {
        this.#due = undefined;
        this.#announce();
      });
    });
    return this.membership;
  }

  send(from: HostId, to: HostId, frames: string): void {
    // A message may name a consumer that was made just before it, such as one to answer to.
    this.#announce();
    if (frames) this.membership?.send(from, to, frames);
  }

  async sync(): Promise<void> {
    this.#announce();
    await this.membership?.sync();
  }

  /** The node is about to stop: other nodes should send it nothing new. */
  withdraw(): Promise<void> {
    this.#exports.withdraw();
    return this.sync();
  }

  call(name: string, args: unknown[]): unknown {
    if (this.membership) return this.membership.call(name, args);
    throw new VerticleError('NOT_CLUSTERED', 'This needs a cluster. Start with --cluster nats://…');
  }

  #announce(): void {
    this.bus.registry.catchUp();
    const changes = this.#exports.takeChanges();
    if (changes.length > 0) this.membership?.announce(changes);
  }
}
