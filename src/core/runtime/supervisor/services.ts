import type { ServiceRequest } from '../protocol.js';
import type { Deployments } from './deployments.js';
import type { Generation } from './generation.js';
import type { Threads } from './threads.js';
import type { Thread } from './tree.js';

interface Group {
  holds: { thread: Thread; hold: number }[];
  /** It runs on with no hold, until the runtime closes. */
  readonly lasting: boolean;
  /** The keys of its services, in the order of their starts. */
  readonly members: Set<string>;
  stopped?: Promise<void>;
}

/** The node's services. Each runs once, and those of a group only while someone holds it. */
export class Services {
  /** The id of each one's deployment. */
  readonly #started = new Map<string, Promise<string>>();
  readonly #groups = new Map<string, Group>();
  #closing = false;

  constructor(private readonly supervisor: { deployments: Deployments; threads: Threads }) {}

  /** `generation` is the asker's, whose code may be the first to have the service's file. */
  start(request: ServiceRequest, generation?: Generation): Promise<string> {
    const { group } = request;
    const key = `${request.module} ${request.name}`;
    if (group !== undefined) this.#groups.get(group)?.members.add(key);
    let started = this.#started.get(key);
    if (!started) {
      started = this.supervisor.deployments.deployService(request, generation);
      this.#started.set(key, started);
      started.catch(() => this.#started.delete(key));
    }
    return started;
  }

  /** A group that is stopping must have stopped before it can start again. */
  async hold(name: string, thread: Thread, hold: number, lasting = false): Promise<void> {
    while (this.#groups.get(name)?.stopped) await this.#groups.get(name)?.stopped;
    if (thread.gone) return;
    const group = this.#groups.get(name) ?? { holds: [], lasting, members: new Set() };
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
    await this.#stopUnused(name, group);
  }

  lose(thread: Thread): void {
    for (const name of this.#groups.keys()) void this.release(name, thread);
  }

  /** A service that holds another lets go as it stops, so each outlives those that use it. */
  async close(): Promise<void> {
    this.#closing = true;
    await Promise.all([...this.#groups].map(([name, group]) => this.#stopUnused(name, group)));
    await Promise.all([...this.#groups.values()].map(({ stopped }) => stopped));
  }

  async #stopUnused(name: string, group: Group): Promise<void> {
    if (group.holds.length > 0 || (group.lasting && !this.#closing)) return;
    group.stopped ??= this.#stop(group).finally(() => this.#groups.delete(name));
    await group.stopped;
  }

  /** One by one, the first to start last. */
  async #stop({ members }: Group): Promise<void> {
    const { deployments, threads } = this.supervisor;
    for (const key of [...members].reverse()) {
      const id = await this.#started.get(key)?.catch(() => undefined);
      this.#started.delete(key);
      if (id) await deployments.undeployService(id);
      await threads.retire(threads.of(undefined).filter(({ instances }) => instances.size === 0));
    }
  }
}
