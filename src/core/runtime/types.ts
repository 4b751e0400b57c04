import type { Bus, BusOptions } from '../bus/index.js';
import type { SharedData } from '../shared/index.js';
import type { ClusterMembership, ClusterNode } from './cluster.js';
import type { Loader } from './loader/compiler.js';
import type { Logger, LogOptions } from './log/types.js';

// biome-ignore lint/suspicious/noExplicitAny: untyped JSON, until a verticle says `Context<MyConfig>`
export type Config = Record<string, any>;

/** A verticle has started when this resolves. */
export type Verticle<C = Config> = (ctx: Context<C>) => unknown;

export interface DeployOptions<C = Config> {
  /** Default 1. */
  instances?: number;
  /** Runs on the worker pool, where it may block. */
  worker?: boolean;
  /** Each instance gets its own copy. */
  config?: C;
}

export interface Deployment {
  readonly id: string;
  undeploy(): Promise<void>;
}

export interface Timer {
  cancel(): void;
}

export interface BlockingOptions {
  /** Whether it waits for this verticle's earlier ordered calls. Default true. */
  ordered?: boolean;
  /** Milliseconds, waiting included. A call that overruns has its thread ended. Default: none. */
  timeout?: number;
  signal?: AbortSignal | undefined;
}

export interface DrainNotice {
  /** On `reload`, a new version is already serving. */
  readonly reason: 'stop' | 'reload';
  /** When to give up on what still runs, in milliseconds since 1970. */
  readonly deadline: number;
}

/** Something that a verticle has opened. */
export interface Resource {
  /** For logs and leak reports, such as "HTTP server on port 8080". */
  readonly name: string;
  /** Take no new work, and resolve when what runs has finished. Runs before consumers stop. */
  drain?(notice: DrainNotice): unknown;
  /** Let go of everything now. Runs after the stop hooks, last opened first. */
  close(): unknown;
}

export interface Context<C = Config> {
  readonly config: C;
  readonly log: Logger;
  /** Aborts when the verticle begins to stop. */
  readonly signal: AbortSignal;
  /** Which of the deployment's `instances` this is, from 0. */
  readonly instance: number;
  readonly instances: number;
  readonly deploymentId: string;
  readonly bus: Bus;
  readonly shared: SharedData;

  /** Hooks run last added first, after running work has finished. */
  onStop(hook: () => unknown): void;
  /** Gets the errors of this verticle's handlers and timers, in place of the log. */
  onError(handler: (error: unknown) => unknown): void;
  /** Closes `resource` with this verticle. Call the result if it closes earlier. */
  own(resource: Resource): () => void;

  setTimer(ms: number, callback: (timer: Timer) => unknown): Timer;
  /** A tick is skipped while the one before it still runs. */
  setPeriodic(ms: number, callback: (timer: Timer) => unknown): Timer;

  /** Resolves once the new consumers are reachable from every thread. */
  deploy<Child = Config>(
    verticle: string | URL | Verticle<Child>,
    options?: DeployOptions<Child>,
  ): Promise<Deployment>;
  undeploy(deploymentId: string): Promise<void>;

  /** Calls a function that `module` exports, on the worker pool. */
  blocking<Result = unknown>(
    module: string | URL,
    name: string,
    args?: readonly unknown[],
    options?: BlockingOptions,
  ): Promise<Result>;

  /** Stops every verticle cleanly, then ends with this status. */
  exit(code?: number): void;
}

/** A context of any config type: what a feature takes first. */
export type AnyContext = Context<unknown>;

export interface RestartOptions {
  /** Restarts of one instance within `window`, past which the process ends. Default 10. */
  limit?: number;
  /** Milliseconds. Default 60000. */
  window?: number;
  /** Milliseconds before the first restart; each later one waits twice as long, up to 2 s. Default 50. */
  delay?: number;
}

export interface RuntimeOptions {
  /** Default: one for each core. */
  eventLoops?: number;
  /** Threads for worker verticles, and as many again for blocking calls. Default 20. */
  workers?: number;
  cluster?: Cluster | undefined;
  /** The root context's own `config`. */
  config?: Config;
  /** System properties: `-Dkey=value` on the command line. */
  properties?: Record<string, string>;
  bus?: BusOptions;
  log?: LogOptions;
  /** Milliseconds for one whole stop. Default 10000. */
  stopTimeout?: number;
  /** Milliseconds for which a node that is told to stop still serves, as "not ready". Default 0. */
  stopDelay?: number;
  restart?: RestartOptions;
  /** Milliseconds that a thread may be blocked before a warning. Defaults 2000 and 60000. */
  blockedLimit?: { eventLoop?: number; worker?: number };
  /** Each thread's heap, in MB. Default: Node's. */
  maxHeapMb?: number;
  /** How a connection reaches its thread. Default: the first of these that the system can do. */
  handover?: 'descriptor' | 'transfer' | 'relay';
  /** Called after `ctx.exit` or the restart limit has stopped everything. Default: sets `process.exitCode`. */
  onExit?: (code: number) => void;
  /** @internal Gives each generation its code, in place of the compiler. */
  createLoader?: (() => Loader) | undefined;
}

export interface Runtime extends Context {
  /**
   * Loads every verticle file anew on new threads. Resolves once the new code serves, while the old
   * drains; rejects, and leaves the old code serving, if the new does not start.
   */
  reload(): Promise<void>;
  close(): Promise<void>;
}

/** Joins runtimes into one system. It runs on each node's main thread. */
export interface Cluster {
  /** What it runs on, such as `nats`. */
  readonly kind: string;
  /** @internal */
  join(node: ClusterNode): Promise<ClusterMembership>;
  /** @internal Starts what runs on each node that has joined. */
  start(root: AnyContext): Promise<unknown>;
}
