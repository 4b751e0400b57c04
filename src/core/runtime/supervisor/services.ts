import type { ServiceRequest } from '../protocol.js';
import type { Deployments } from './deployments.js';
import type { Generation } from './generation.js';
import type { Threads } from './threads.js';
import type { Thread } from './tree.js';

interface ServiceRecord {
  readonly key: string;
  /** It runs on with no hold, until the runtime closes. */
  readonly lasting: boolean;
  /** The thread of each hold, by the hold's id. */
  readonly holds: Map<string, Thread>;
  /** Resolves to its deployment's id. */
  readonly started: Promise<string>;
  stopped?: Promise<void>;
}

/** The node's services. Each runs once, for as long as someone holds it. */
export class Services {
  readonly #byKey = new Map<string, ServiceRecord>();
  #closing = false;

  constructor(private readonly supervisor: { deployments: Deployments; threads: Threads }) {}

  /** `generation` is the holder's, whose code may be the first to have the service's file. */
  hold(
    id: string,
    thread: Thread,
    request: ServiceRequest,
    generation: Generation,
  ): Promise<string> {
    const key = `${request.module} ${request.name}`;
    let service = this.#byKey.get(key);
    if (!service || service.stopped) {
      // One that is stopping must have stopped before it can start again.
      const started = Promise.resolve(service?.stopped).then(() =>
        this.supervisor.deployments.deployService(request, generation),
      );
      const created = { key, lasting: request.lasting, holds: new Map(), started };
      started.catch(() => this.#stop(created));
      this.#byKey.set(key, created);
      service = created;
    }
    service.holds.set(id, thread);
    return service.started;
  }

  async release(id: string): Promise<void> {
    const service = [...this.#byKey.values()].find(({ holds }) => holds.delete(id));
    if (service) await this.#stopUnused(service);
  }

  lose(thread: Thread): void {
    for (const { holds } of this.#byKey.values()) {
      for (const [id, holder] of holds) if (holder === thread) void this.release(id);
    }
  }

  /** A service that holds another lets go as it stops, so each outlives those that use it. */
  async close(): Promise<void> {
    this.#closing = true;
    await Promise.all([...this.#byKey.values()].map((service) => this.#stopUnused(service)));
    await Promise.all([...this.#byKey.values()].map(({ stopped }) => stopped));
  }

  async #stopUnused(service: ServiceRecord): Promise<void> {
    if (service.holds.size === 0 && (!service.lasting || this.#closing)) await this.#stop(service);
  }

  #stop(service: ServiceRecord): Promise<void> {
    const { deployments, threads } = this.supervisor;
    service.stopped ??= (async () => {
      const id = await service.started.catch(() => undefined);
      if (id) await deployments.undeployService(id);
      await threads.retire(threads.of(undefined).filter(({ instances }) => instances.size === 0));
      if (this.#byKey.get(service.key) === service) this.#byKey.delete(service.key);
    })();
    return service.stopped;
  }
}
