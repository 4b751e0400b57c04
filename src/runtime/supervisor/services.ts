import type { ServiceRequest } from '../protocol.js';
import type { Deployments } from './deployments.js';
import type { Thread } from './thread.js';
import type { Threads } from './threads.js';

interface Group {
  holds: { thread: Thread; hold: number }[];
  /** The names of its services, in the order of their starts. */
  readonly members: Set<string>;
  stopped?: Promise<void>;
}

/** The toolkit's own services. Each runs once, and those of a group only while someone holds it. */
export class Services {
  /** The id of each one's deployment. */
  readonly #started = new Map<string, Promise<string>>();
  readonly #groups = new Map<string, Group>();

  constructor(private readonly world: { deployments: Deployments; threads: Threads }) {}

  async start(request: ServiceRequest): Promise<void> {
    const { name, group } = request;
    if (group !== undefined) this.#groups.get(group)?.members.add(name);
    let started = this.#started.get(name);
    if (!started) {
      started = this.world.deployments.deployService(request);
      this.#started.set(name, started);
      started.catch(() => this.#started.delete(name));
    }
    await started;
  }

  /** A group that is stopping must have stopped before it can start again. */
  async hold(name: string, thread: Thread, hold: number): Promise<void> {
    while (this.#groups.get(name)?.stopped) await this.#groups.get(name)?.stopped;
    if (thread.gone) return;
    const group = this.#groups.get(name) ?? { holds: [], members: new Set() };
    this.#groups.set(name, group);
    group.holds.push({ thread, hold });
  }

  /** Without a `hold`, it lets go of all that the thread has. */
  async release(name: string, thread: Thread, hold?: number): Promise<void> {
    const group = this.#groups.get(name);
    if (!group) return;
    group.holds = group.holds.filter(
      (held) => held.thread !== thread || held.hold !== (hold ?? held.hold),
    );
    if (group.holds.length > 0) return;
    group.stopped ??= this.#stop(group).finally(() => this.#groups.delete(name));
    await group.stopped;
  }

  lose(thread: Thread): void {
    for (const name of this.#groups.keys()) void this.release(name, thread);
  }

  /** One by one, the first to start last. */
  async #stop({ members }: Group): Promise<void> {
    const { deployments, threads } = this.world;
    for (const name of [...members].reverse()) {
      const id = await this.#started.get(name)?.catch(() => undefined);
      this.#started.delete(name);
      if (id) await deployments.undeployService(id);
      await threads.retire(threads.of(undefined).filter(({ instances }) => instances.size === 0));
    }
  }
}
