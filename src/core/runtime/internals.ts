import { type Ambient, nodeOf, type Probes, pack } from '../bus/index.js';
import { LocalInstance } from './host/context.js';
import type { Overview } from './protocol.js';
import type { AnyContext } from './types.js';

export interface ServiceOptions {
  /** Only the first caller's is used. */
  config?: unknown;
  /** `main` suits light work. `own` gets a thread to itself, and may block. Default `main`. */
  thread?: 'main' | 'own';
  /** It stops with this group, which the caller must hold. Default: it runs until the runtime closes. */
  group?: string | undefined;
}

/** One value of a metric. Samples with the same name and labels are summed over instances. */
export interface Sample {
  /** As Prometheus shows it, such as `verticle_mqtt_clients`. */
  name: string;
  help: string;
  kind: 'counter' | 'gauge';
  labels?: Record<string, string>;
  value: number;
}

/** What features need of the runtime, and users do not. */
export interface Internals {
  /** The verticle's name in logs. */
  readonly name: string;
  /** The URL that the verticle's relative paths start from. */
  readonly base: string;
  readonly node: string;
  /** `<node>:<number>`, which no other thread ever has. */
  readonly thread: string;
  /** No other instance on any node ever has it. */
  readonly instanceId: string;
  readonly onWorker: boolean;
  readonly clustered: boolean;
  readonly properties: Readonly<Record<string, string>>;
  readonly ambient: Ambient;
  readonly probes: Probes;
  /** Hands an error of user code to `onError`, or to the log. */
  report(error: unknown): void;
  /** Whether a publish would reach anyone. Ask before a notice whose loss should not be counted. */
  hasConsumer(address: string, localOnly: boolean): boolean;
  /** The names of what the verticle has open. */
  opened(): string[];
  /** Has a temporary file deleted if this thread ends first. Returns an undo. */
  holdFile(path: string): () => void;
  /** A value that all verticles of this runtime on this thread share. */
  perThread<T>(key: unknown, make: () => T): T;
  /**
   * Starts one of the toolkit's own modules as a verticle, once for this node, however many ask. It
   * outlives reloads and dead threads, and stops last. Talk to it on local `INTERNAL_PREFIX` addresses.
   */
  startService(name: string, module: URL, options?: ServiceOptions): Promise<void>;
  /**
   * Keeps a group of services running, until the function that it gives is called or this thread ends.
   * The last such call resolves once they have stopped, and their threads have ended.
   */
  holdServices(group: string): Promise<() => Promise<void>>;
  /**
   * Runs one of the toolkit's own modules once on each thread of this node, now and later, before the
   * thread starts another verticle. Its default export takes a `ThreadAccess` and gives an `Instrument`.
   */
  instrument(name: string, module: URL, config?: unknown): Promise<void>;
  /** Reaches an instrument's `answer` on the main thread. */
  askInstrument<T>(name: string, message?: unknown): Promise<T>;
  /** Reaches `ClusterMembership.call` on the main thread. */
  callCluster<T>(name: string, ...args: unknown[]): Promise<T>;
  /** The `note` of each consumer of `address` that a publish would reach, on any node. */
  notes(address: string): string[];
  /** Calls `listener`, in the midst of the change, whenever any consumer comes or goes. Returns an undo. */
  onConsumersChange(listener: () => void): () => void;
  overview(): Promise<Overview>;
  /** Offers metrics while the verticle runs. `read` is called only when someone asks. Returns an undo. */
  expose(read: () => Sample[] | Promise<Sample[]>): () => void;
}

export function internals(ctx: AnyContext): Internals {
  const { host, spec, scope, base, bus, metrics } = LocalInstance.of(ctx);
  const { supervisor, setup, slots } = host;
  return {
    name: spec.name,
    base,
    node: nodeOf(setup.exchange.host),
    thread: setup.exchange.host,
    instanceId: `${setup.exchange.host}:${spec.id}`,
    onWorker: setup.name.startsWith('worker'),
    clustered: setup.clustered,
    properties: setup.properties,
    ambient: host.exchange.ambient,
    probes: host.exchange.probes,
    report: scope.report,
    hasConsumer: (address, localOnly) => host.exchange.dispatcher.hasConsumer(address, localOnly),
    opened: () => [
      ...[...scope.resources].map(({ name }) => name),
      ...[...bus.consumers].map(({ address }) => `consumer of ${address}`),
    ],
    holdFile(path) {
      supervisor.notify('holdFile', [path, true]);
      return () => supervisor.notify('holdFile', [path, false]);
    },
    perThread<T>(key: unknown, make: () => T): T {
      if (!slots.has(key)) slots.set(key, make());
      return slots.get(key) as T;
    },
    async startService(name, { href: module }, { config = {}, thread = 'main', group } = {}) {
      await supervisor.call('startService', { name, module, config: pack(config), thread, group });
    },
    async holdServices(group) {
      const hold = host.exchange.nextId();
      await supervisor.call('holdServices', group, hold);
      // It fails only once the runtime has closed, which stops every service.
      return () => supervisor.call('releaseServices', group, hold).catch(() => undefined);
    },
    async instrument(name, module, config) {
      const instrument = { name, module: module.href, config };
      await host.instruments.start(instrument);
      await supervisor.call('instrument', instrument);
    },
    askInstrument: <T>(name: string, message: unknown) =>
      supervisor.call('askInstrument', 'main', name, message) as Promise<T>,
    callCluster: <T>(name: string, ...args: unknown[]) =>
      supervisor.call('callCluster', name, args) as Promise<T>,
    notes(address) {
      host.exchange.registry.catchUp();
      const routes = host.exchange.routes.everyone(address, undefined);
      return routes.flatMap(({ consumer }) => consumer.note ?? []);
    },
    onConsumersChange(listener) {
      host.exchange.watchers.add(listener);
      return () => void host.exchange.watchers.delete(listener);
    },
    overview: () => supervisor.call('overview'),
    expose(read) {
      metrics.add(read);
      return () => void (metrics.delete(read) && host.instruments.withdraw(read));
    },
  };
}
