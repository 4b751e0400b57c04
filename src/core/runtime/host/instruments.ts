import type { Ambient, HostId, Probes, ThreadBus } from '../../bus/index.js';
import { nodeOf } from '../../bus/index.js';
import type { Logger } from '../log/types.js';
import type { HostSetup, InstrumentSpec, Overview, SupervisorCalls } from '../protocol.js';
import type { Rpc } from '../rpc.js';

/** One value of a metric. Samples with the same name and labels are summed. */
export interface MetricSample {
  /** As Prometheus shows it, such as `shop_orders_total`. */
  name: string;
  help: string;
  /** A counter is what this instance has counted since it started. */
  kind: 'counter' | 'gauge';
  labels?: Record<string, string>;
  value: number;
}

export type SampleReader = () => MetricSample[] | Promise<MetricSample[]>;

/** What an instrument's module is given, on each thread. */
export interface ThreadAccess {
  readonly node: string;
  readonly id: HostId;
  /** Such as `main`, `loop-1` or `worker-3`. */
  readonly name: string;
  readonly log: Logger;
  readonly probes: Probes;
  readonly ambient: Ambient;
  /** What the thread's verticles `expose`. */
  readers(): SampleReader[];
  /** The consumers on this thread. */
  inboxes(): { address: string; queued: number }[];
  overview(): Promise<Overview>;
  /** Imports one of the user's files. */
  load(specifier: string, from: string): Promise<unknown>;
  /** Reaches this instrument's `answer` on a thread of this node. */
  ask<T>(thread: HostId | 'main', message?: unknown): Promise<T>;
}

/** What the default export of an instrument's module gives. */
export interface Instrument {
  answer?(message: never): unknown;
  /** A verticle no longer exposes this reader. */
  withdrawn?(read: SampleReader): void;
  /** The thread is about to be ended. */
  stop?(): unknown;
}

export interface InstrumentHost {
  readonly setup: HostSetup;
  readonly supervisor: Rpc<SupervisorCalls>;
  readonly log: Logger;
  readonly bus: ThreadBus;
  readonly instances: ReadonlyMap<number, { metrics: Set<SampleReader> }>;
  expectCompiledModules(): void;
}

/** The toolkit's modules that run once on every thread of the node, outside any verticle. */
export class Instruments {
  readonly #starting = new Map<string, Promise<Instrument>>();
  readonly #started: Instrument[] = [];

  constructor(private readonly host: InstrumentHost) {}

  async start(spec: InstrumentSpec): Promise<void> {
    if (!this.#starting.has(spec.name)) {
      const starting = this.#load(spec);
      this.#starting.set(spec.name, starting);
      starting.catch(() => this.#starting.delete(spec.name));
    }
    await this.#starting.get(spec.name);
  }

  /** For one that another thread asked for: its failure must not keep this one from serving. */
  follow(spec: InstrumentSpec): Promise<void> {
    const { log } = this.host;
    return this.start(spec).catch((err) => log.error({ err }, `Cannot start ${spec.name} here`));
  }

  settled(): Promise<unknown> {
    return Promise.allSettled(this.#starting.values());
  }

  async answer(name: string, message: unknown): Promise<unknown> {
    return (await this.#starting.get(name))?.answer?.(message as never);
  }

  withdraw(read: SampleReader): void {
    for (const instrument of this.#started) instrument.withdrawn?.(read);
  }

  stop(): Promise<unknown> {
    return Promise.allSettled(this.#started.splice(0).map(async (started) => started.stop?.()));
  }

  async #load({ name, module, config }: InstrumentSpec): Promise<Instrument> {
    const { setup, bus, supervisor, instances, log } = this.host;
    const access: ThreadAccess = {
      node: nodeOf(setup.bus.host),
      id: setup.bus.host,
      name: setup.name,
      log,
      probes: bus.probes,
      ambient: bus.ambient,
      readers: () => [...instances.values()].flatMap(({ metrics }) => [...metrics]),
      inboxes: () =>
        [...bus.inboxes.values()].map(({ address, queued }) => ({
          address,
          queued,
        })),
      overview: () => supervisor.call('overview'),
      load: async (specifier, from) => {
        this.host.expectCompiledModules();
        return import(await supervisor.call('load', specifier, from));
      },
      ask: <T>(thread: string, message: unknown) =>
        supervisor.call('askInstrument', thread, name, message) as Promise<T>,
    };
    const instrument: Instrument = await (await import(module)).default(access, config);
    this.#started.push(instrument);
    return instrument;
  }
}
