import { pack } from '../../base/values/index.js';
import { VerticleBus } from '../bus/index.js';
import { LocalInstance } from './host/instance.js';
import type { ServiceRequest } from './protocol.js';
import type { AnyContext } from './types.js';

/** What leases need of the runtime. */
export interface ServiceAccess {
  /** The bus's default for requests, and the time for one whole stop. */
  readonly timeouts: { readonly request: number; readonly stop: number };
  /** Short, and never given twice on this node. */
  uniqueId(): string;
  /** A bus with none of the verticle's interceptors, which its stop leaves alone, and which reports nothing. */
  openBus(): VerticleBus;
  /** Has a stop wait for `settled`, as it waits for handlers. Returns an undo. */
  awaitOnStop(settled: () => unknown): () => void;
  /** Resolves once this node has a consumer of `address`. */
  awaitConsumer(address: string, signal: AbortSignal): Promise<void>;
  /** Resolves once this code serves: at once, unless it belongs to a reload that is still starting. */
  awaitServing(signal: AbortSignal): Promise<void>;
  /**
   * Starts a service unless it runs, and holds it until `release` or the end of this thread.
   * Unless it is `lasting`, the last `release` resolves once it has stopped.
   */
  hold(service: HeldService): Promise<{ deploymentId: string; release(): Promise<void> }>;
}

export interface HeldService extends Pick<ServiceRequest, 'name' | 'thread' | 'wrapper'> {
  module: URL;
  config: unknown;
  lasting: boolean;
}

export function serviceAccess(ctx: AnyContext): ServiceAccess {
  const instance = LocalInstance.of(ctx);
  const { supervisor, bus, setup } = instance.host;
  const thread = setup.bus.host.split(':').at(-1);

  async function until(holds: () => boolean, signal: AbortSignal): Promise<void> {
    bus.registry.catchUp();
    await new Promise<void>((resolve) => {
      const look = (): void => {
        if (!signal.aborted && !holds()) return;
        bus.watchers.delete(look);
        signal.removeEventListener('abort', look);
        resolve();
      };
      bus.watchers.add(look);
      signal.addEventListener('abort', look);
      look();
    });
    signal.throwIfAborted();
  }

  return {
    timeouts: { request: setup.bus.options.timeout, stop: setup.stopTimeout },
    uniqueId: () => `${thread}.${bus.nextId()}`,
    openBus: () => new VerticleBus(bus, () => undefined, instance.spec.name, instance),
    awaitOnStop(settled) {
      instance.leaseWork.add(settled);
      return () => void instance.leaseWork.delete(settled);
    },
    awaitConsumer: (address, signal) =>
      until(() => bus.routes.everyone(address, { localOnly: true }).length > 0, signal),
    awaitServing: (signal) =>
      until(() => bus.routes.current >= (setup.bus.generation ?? 0), signal),
    async hold({ lasting, ...service }) {
      const module = service.module.href;
      const group = `${module} ${service.name}`;
      const request = { ...service, module, group, config: pack(service.config, 'config') };
      const hold = bus.nextId();
      await supervisor.call('holdServices', group, hold, lasting);
      // It fails only once the runtime has closed, which stops every service.
      const release = (): Promise<void> =>
        supervisor.call('releaseServices', group, hold).catch(() => undefined);
      try {
        return { deploymentId: await supervisor.call('startService', request), release };
      } catch (error) {
        await release();
        throw error;
      }
    },
  };
}
