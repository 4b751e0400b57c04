import type { MessagePort } from 'node:worker_threads';
import { VerticleError } from '../../../base/errors/index.js';
import {
  asReturned,
  type HostId,
  linkPort,
  readFrames,
  ThreadBus,
  writeFrames,
} from '../../bus/index.js';
import { SharedClient } from '../../shared/index.js';
import { serveCompiledModules } from '../loader/prologue.js';
import { createLogger } from '../log/logger.js';
import type { Logger } from '../log/types.js';
import {
  type Connection,
  Counter,
  type HostCalls,
  type HostSetup,
  type InstanceSpec,
  type InstrumentSpec,
  type StopPhase,
  type SupervisorCalls,
} from '../protocol.js';
import { Rpc, type RpcPort } from '../rpc.js';
import type { DrainNotice } from '../types.js';
import { type InstanceHost, LocalInstance } from './instance.js';
import { Instruments } from './instruments.js';
import { LeakWatch } from './leaks.js';

/** Runs verticles on one thread, the main thread included, as the supervisor tells it to. */
export class Host implements HostCalls {
  readonly supervisor: Rpc<SupervisorCalls>;
  readonly log: Logger;
  readonly bus: ThreadBus;
  readonly shared: SharedClient;
  readonly instances: Map<number, LocalInstance> = new Map();
  readonly functions: InstanceHost['functions'] = new Map();
  readonly listeners: InstanceHost['listeners'] = new Map();
  readonly threadValues: InstanceHost['threadValues'] = new Map();
  readonly instruments: Instruments = new Instruments(this);
  readonly ready: Promise<void>;
  #leakWatch: LeakWatch | undefined;

  constructor(
    readonly setup: HostSetup,
    wire: RpcPort,
  ) {
    const supervisor = new Rpc<SupervisorCalls>(wire);
    this.supervisor = supervisor;
    this.log = createLogger(setup.log, {
      thread: setup.name,
      ambient: () => this.bus.ambient,
      tap: (line) => {
        if (setup.log.tapped) supervisor.notify('logged', [line]);
        this.bus.probes.log?.(line);
      },
    });
    this.bus = new ThreadBus(setup.bus, {
      warn: (message) => this.log.warn(message),
      linkToOtherNode: (to) => ({
        post: (batch) => supervisor.notify('toCluster', [to, writeFrames(batch)]),
        close: () => undefined,
      }),
      syncCluster: async () => {
        // It fails only once the runtime has closed, when there is nobody left to tell.
        if (setup.clustered) await supervisor.call('syncCluster').catch(() => undefined);
      },
    });
    this.shared = new SharedClient(
      {
        table: (...args) => supervisor.call('table', ...args),
        read: (space, key) => supervisor.call('read', space, key),
        lock: (...args) => supervisor.call('lock', ...args),
        unlock: (attempt) => supervisor.call('unlock', attempt),
      },
      setup,
    );
    supervisor.serve<HostCalls>(this);
    this.ready = supervisor.call('snapshot').then((all) => this.bus.registry.start(all));
    for (const spec of setup.instruments) void this.instruments.follow(spec);
  }

  /** The main thread is the user's, and gets the hook for compiled modules only once it runs one. */
  expectCompiledModules(): void {
    if (this.setup.name !== 'main') return;
    serveCompiledModules((specifier, from) => this.supervisor.call('load', specifier, from));
  }

  link(id: HostId, port: MessagePort): void {
    linkPort(this.bus.transport, id, port);
  }

  async start(spec: InstanceSpec): Promise<void> {
    const { code } = spec;
    const given = 'fn' in code ? this.functions.get(code.fn) : undefined;
    const instance = new LocalInstance(this, spec, 'fn' in code ? `${given?.base}` : code.source);
    this.instances.set(spec.id, instance);
    const run = async (): Promise<void> => {
      await this.ready;
      await this.instruments.settled();
      if ('module' in code && code.module !== code.source) this.expectCompiledModules();
      const verticle = 'fn' in code ? given?.verticle : defaultOf(await import(code.module));
      if (typeof verticle !== 'function' || /^class\b/.test(String(verticle))) {
        throw new VerticleError(
          'NOT_A_VERTICLE',
          `${spec.name} has no default export that is a plain function. Write: export default async function (ctx) { … }`,
        );
      }
      if (spec.wrapper) await (await import(spec.wrapper)).default(instance.context, verticle);
      else await verticle(instance.context);
      await this.bus.surroundings.syncCluster();
    };
    if (this.setup.testing && !spec.wrapper) this.#leakWatch ??= new LeakWatch(this.setup.name);
    const watch = spec.wrapper ? undefined : this.#leakWatch;
    await instance.scope.track(watch?.run(spec.name, run) ?? run());
  }

  async stop(id: number, phase: StopPhase, notice: DrainNotice): Promise<void> {
    const instance = this.instances.get(id);
    if (phase === 'close') this.instances.delete(id);
    await instance?.stop(phase, notice);
  }

  connection(listener: number, connection: Connection): void {
    if ('fd' in connection) Atomics.add(this.setup.counters, Counter.CONNECTIONS_TAKEN, 1);
    this.listeners.get(listener)?.(connection);
  }

  fromCluster(from: HostId, frames: string, returned: boolean): void {
    // The sender's consumers must be known before what it says of them is read.
    this.bus.registry.catchUp();
    try {
      const read = readFrames(frames);
      const batch = returned ? asReturned(read) : read;
      if (batch.length > 0) this.bus.transport.receive(this.bus.transport.peer(from), batch);
    } catch (err) {
      this.log.error({ err }, `Dropped messages from ${from}: one of them cannot be read`);
    }
  }

  async lostInCluster(host: HostId): Promise<void> {
    await this.ready;
    this.bus.registry.catchUp();
    this.bus.transport.flush();
    // Sends that never left this node come back ahead of this answer, and find another consumer.
    await this.supervisor.call('toCluster', host, '').catch(() => undefined);
    this.bus.transport.lose(host);
  }

  lockLost(attempt: number): void {
    this.shared.lost(attempt);
  }

  instrument(spec: InstrumentSpec): Promise<void> {
    return this.instruments.follow(spec);
  }

  askInstrument(name: string, message: unknown): Promise<unknown> {
    return this.instruments.answer(name, message);
  }

  async leaks(): Promise<string[]> {
    return this.#leakWatch?.finish() ?? [];
  }

  async retire(): Promise<void> {
    const { bus } = this;
    const handOver = async (): Promise<void> => {
      // What waits here for room would end with the thread, so it goes now, over the queue's limit.
      for (const route of bus.routes.all()) route.credit(Number.POSITIVE_INFINITY);
      await bus.transport.barrier();
      // Sends that came back ahead of that barrier have gone out again behind it.
      await bus.transport.barrier();
    };
    await Promise.all([handOver(), this.instruments.stop()]);
  }
}

/** CommonJS that was compiled from a module has its default export one level down. */
function defaultOf(module: { default?: { default?: unknown } }): unknown {
  return typeof module.default === 'function' ? module.default : module.default?.default;
}
