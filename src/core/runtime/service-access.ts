import { VerticleBus } from '../bus/index.js';
import { LocalInstance } from './host/instance.js';
import type { ServiceRequest } from './protocol.js';
import type { AnyContext } from './types.js';

/** What leases need of the runtime. */
export class ServiceAccess {
  /** The bus's default for requests, and the time for one whole stop. */
  readonly timeouts: { readonly request: number; readonly stop: number };
  readonly #instance: LocalInstance;
  readonly #host: LocalInstance['host'];

  constructor(ctx: AnyContext) {
    this.#instance = LocalInstance.of(ctx);
    this.#host = this.#instance.host;
    const { bus, stopTimeout } = this.#host.setup;
    this.timeouts = { request: bus.options.timeout, stop: stopTimeout };
  }

  /** Short, and never given twice on this node. */
  uniqueId(): string {
    return `${this.#host.setup.bus.host.split(':').at(-1)}.${this.#host.bus.nextId()}`;
  }

  /** A bus with none of the verticle's interceptors, which its stop leaves alone, and which reports nothing. */
  openBus(): VerticleBus {
    const instance = this.#instance;
    return new VerticleBus(this.#host.bus, () => undefined, instance.spec.name, instance);
  }

  /** Has a stop wait for `settled`, as it waits for handlers. Returns an undo. */
  awaitOnStop(settled: () => unknown): () => void {
    this.#instance.leaseWork.add(settled);
    return () => void this.#instance.leaseWork.delete(settled);
  }

  /** Resolves once this node has a consumer of `address`. */
  awaitConsumer(address: string, signal: AbortSignal): Promise<void> {
    const { routes } = this.#host.bus;
    return this.#until(() => routes.everyone(address, { localOnly: true }).length > 0, signal);
  }

  /** Resolves once this code serves: at once, unless it belongs to a reload that is still starting. */
  awaitServing(signal: AbortSignal): Promise<void> {
    const { bus, setup } = this.#host;
    return this.#until(() => bus.routes.current >= (setup.bus.generation ?? 0), signal);
  }

  /** Starts a service unless it runs, and holds it until `release` or the end of this thread. */
  hold(id: string, service: ServiceRequest): Promise<string> {
    return this.#host.supervisor.call('holdService', id, service);
  }

  /** Unless the service is `lasting`, the last release resolves once it has stopped. */
  release(id: string): Promise<void> {
    // It fails only once the runtime has closed, which stops every service.
    return this.#host.supervisor.call('releaseService', id).catch(() => undefined);
  }

  async #until(holds: () => boolean, signal: AbortSignal): Promise<void> {
    const { registry, watchers } = this.#host.bus;
    registry.catchUp();
    await new Promise<void>((resolve) => {
      const look = (): void => {
        if (!signal.aborted && !holds()) return;
        watchers.delete(look);
        signal.removeEventListener('abort', look);
        resolve();
      };
      watchers.add(look);
      signal.addEventListener('abort', look);
      look();
    });
    signal.throwIfAborted();
  }
}
