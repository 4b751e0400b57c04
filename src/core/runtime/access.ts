// What the toolkit's own features may know and ask of the runtime, beyond `ctx` and verticle/extend.
import { invalidArgument } from '../../base/errors/index.js';
import { type Ambient, nodeOf, type Probes } from '../bus/index.js';
import { LocalInstance } from './host/instance.js';
import type { SampleReader } from './host/instruments.js';
import type { Overview } from './protocol.js';
import type { AnyContext } from './types.js';

/** Who and where a verticle's instance is. */
export interface InstanceInfo {
  /** The verticle's name in logs. */
  readonly name: string;
  /** The URL that the verticle's relative paths start from. */
  readonly base: string;
  readonly node: string;
  /** `<node>:<number>`, which no other thread ever has. */
  readonly thread: string;
  readonly onWorker: boolean;
  readonly clustered: boolean;
  readonly properties: Readonly<Record<string, string>>;
}

export function instanceInfo(ctx: AnyContext): InstanceInfo {
  const { host, spec, base } = LocalInstance.of(ctx);
  const { bus, name, clustered, properties } = host.setup;
  return {
    name: spec.name,
    base,
    node: nodeOf(bus.host),
    thread: bus.host,
    onWorker: name.startsWith('worker'),
    clustered,
    properties,
  };
}

/** Who consumes what, on any node, as this thread knows it. */
export interface ConsumerLookup {
  /** Whether a publish would reach anyone. Ask before a notice whose loss should not be counted. */
  hasConsumer(address: string, localOnly: boolean): boolean;
  /** The `note` of each consumer of `address` that a publish would reach. */
  notes(address: string): string[];
  /** Calls `listener`, in the midst of the change, whenever any consumer comes or goes. Returns an undo. */
  onConsumersChange(listener: () => void): () => void;
}

export function consumerLookup(ctx: AnyContext): ConsumerLookup {
  const { bus } = LocalInstance.of(ctx).host;
  return {
    hasConsumer: (address, localOnly) => bus.dispatcher.hasConsumer(address, localOnly),
    notes(address) {
      bus.registry.catchUp();
      const routes = bus.routes.everyone(address, undefined);
      return routes.flatMap(({ consumer }) => consumer.note ?? []);
    },
    onConsumersChange(listener) {
      bus.watchers.add(listener);
      return () => void bus.watchers.delete(listener);
    },
  };
}

/** The hooks by which instruments see this thread's work. */
export function probesOf(ctx: AnyContext): Probes {
  return LocalInstance.of(ctx).host.bus.probes;
}

/** The user and the trace of whatever work is running on this thread. */
export function ambientOf(ctx: AnyContext): Ambient {
  return LocalInstance.of(ctx).host.bus.ambient;
}

/** `reportError` as a callback. */
export function errorReporter(ctx: AnyContext): (error: unknown) => void {
  return LocalInstance.of(ctx).scope.report;
}

/** Hands an error that has no caller to the verticle's `onError`, or else to the log. */
export function reportError(ctx: AnyContext, error: unknown): void {
  errorReporter(ctx)(error);
}

/**
 * The value that this runtime's verticles on this thread share under `key`. The first to ask makes it.
 *
 * @example
 * ```ts
 * import { perThread } from 'verticle/extend';
 * const patterns = perThread(ctx, 'shop.patterns', () => new Map<string, RegExp>());
 * ```
 */
export function perThread<T>(ctx: AnyContext, key: string | symbol | object, make: () => T): T {
  const { threadValues } = LocalInstance.of(ctx).host;
  if (typeof make !== 'function') throw invalidArgument('perThread needs a key and a function.');
  if (!threadValues.has(key)) threadValues.set(key, make());
  return threadValues.get(key) as T;
}

/** `exposeMetrics` with no checks, so that names may start with `verticle_`. */
export function exposeSamples(ctx: AnyContext, read: SampleReader): () => void {
  const { metrics, host } = LocalInstance.of(ctx);
  metrics.add(read);
  return () => void (metrics.delete(read) && host.instruments.withdraw(read));
}

/**
 * Runs one of the toolkit's own modules once on each thread of this node, now and later, before the
 * thread starts another verticle. Its default export takes a `ThreadAccess` and gives an `Instrument`.
 */
export async function startInstrument(
  ctx: AnyContext,
  name: string,
  module: URL,
  config?: unknown,
): Promise<void> {
  const { instruments, supervisor } = LocalInstance.of(ctx).host;
  const spec = { name, module: module.href, config };
  await instruments.start(spec);
  await supervisor.call('instrument', spec);
}

/** Reaches an instrument's `answer` on the main thread. */
export function askInstrument<T>(ctx: AnyContext, name: string, message?: unknown): Promise<T> {
  const { supervisor } = LocalInstance.of(ctx).host;
  return supervisor.call('askInstrument', 'main', name, message) as Promise<T>;
}

/** Reaches `ClusterMembership.call` on the main thread. */
export function callCluster<T>(ctx: AnyContext, name: string, ...args: unknown[]): Promise<T> {
  return LocalInstance.of(ctx).host.supervisor.call('callCluster', name, args) as Promise<T>;
}

export function nodeOverview(ctx: AnyContext): Promise<Overview> {
  return LocalInstance.of(ctx).host.supervisor.call('overview');
}

/** What a deployment and all below it listen on, in the order opened. */
export async function serversOf(
  ctx: AnyContext,
  deployment: string,
): Promise<{ protocol: string; port: number }[]> {
  const { instances, ports } = await nodeOverview(ctx);
  const family = new Set(
    instances.filter(({ deploymentId }) => deploymentId === deployment).map(({ id }) => id),
  );
  // A set's loop also visits what is added during it, and so reaches every depth.
  for (const id of family) for (const one of instances) if (one.parent === id) family.add(one.id);
  return ports
    .filter((port) => port.instances.some((id) => family.has(id)))
    .map(({ protocol, port }) => ({ protocol, port }));
}

/** Has a temporary file deleted if this thread ends first. Returns an undo. */
export function holdFile(ctx: AnyContext, path: string): () => void {
  const { supervisor } = LocalInstance.of(ctx).host;
  supervisor.notify('holdFile', [path, true]);
  return () => supervisor.notify('holdFile', [path, false]);
}
