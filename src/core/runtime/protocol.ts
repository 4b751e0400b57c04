import type { AddressInfo, Socket } from 'node:net';
import type { MessagePort } from 'node:worker_threads';
import type { Packed } from '../../base/values/index.js';
import type { HostId, RegistryChange, ThreadBusSetup } from '../bus/index.js';
import type { SharedCalls } from '../shared/index.js';
import type { LogSetup } from './log/types.js';
import type { DrainNotice } from './types.js';

/** What a thread is born with. */
export interface HostSetup {
  name: string;
  bus: ThreadBusSetup;
  log: LogSetup;
  clustered: boolean;
  /** What a thread checks its copies of shared data against. */
  sharedVersions: Int32Array;
  /** Under the test kit, which wants to know of leaks. */
  testing: boolean;
  stopTimeout: number;
  properties: Record<string, string>;
  instruments: InstrumentSpec[];
  /** Counters that the main thread can read while this one is blocked, or dead. */
  counters: Int32Array;
}

export const Counter = { HEARTBEAT: 0, CONNECTIONS_TAKEN: 1 } as const;
export const HEARTBEAT_PERIOD = 250;

/** A file or package, by where it is named from; or a function that its thread keeps. */
export type CodeSource = { specifier: string; from: string } | { fn: number; name: string };

export interface DeployRequest {
  source: CodeSource;
  instances: number;
  worker: boolean;
  config: Packed;
  wrapper?: string | undefined;
}

export interface InstanceSpec {
  id: number;
  deploymentId: string;
  name: string;
  index: number;
  instances: number;
  config: Packed;
  /** Set on a service. */
  wrapper?: string | undefined;
  /** The module to import and the file that it was written in, or a function's number. */
  code: { module: string; source: string } | { fn: number };
}

/** The steps of a stop, in order. */
export type StopPhase = 'drain' | 'settle' | 'quiesce' | 'hooks' | 'close';

export interface ListenRequest {
  /** Such as `http` or `tcp`: the start of the URL in the log. Only like servers share a port. */
  protocol: string;
  host: string;
  port: number;
  path?: string | undefined;
  share: boolean;
  backlog?: number | undefined;
  reuseAddress?: boolean | undefined;
  ownerOnly?: boolean | undefined;
  quiet?: boolean | undefined;
  /** The port that was asked for, where the test kit gives a free one in its place. */
  wanted?: number;
}

export type Connection =
  | { fd: number }
  | { socket: Socket }
  | { relay: string; ticket: string; remote: Partial<AddressInfo>; local: Partial<AddressInfo> };

export interface BlockingRequest {
  specifier: string;
  from: string;
  name: string;
  args: Packed;
}

export interface ServiceRequest {
  name: string;
  module: string;
  config: Packed;
  thread: 'main' | 'own';
  /** It runs on with no hold, until the runtime closes. */
  lasting: boolean;
  /** A module whose default export is run in place of the service's, and is given that beside `ctx`. */
  wrapper: string;
}

export interface InstrumentSpec {
  name: string;
  module: string;
  config: unknown;
}

export interface RuntimeEvent {
  /** From 1, with no gap. */
  number: number;
  time: number;
  type: 'reload' | 'failed-reload' | 'death' | 'restart';
  text: string;
}

export interface Overview {
  node: string;
  generation: number;
  stopping: boolean;
  counts: Record<RuntimeEvent['type'], number>;
  /** The latest, oldest first. */
  events: RuntimeEvent[];
  threads: { id: HostId; name: string }[];
  /** In the order opened, each with the ids of the instances that serve it. */
  ports: { protocol: string; host: string; port: number; instances: number[] }[];
  instances: {
    id: number;
    deploymentId: string;
    name: string;
    index: number;
    thread: HostId;
    /** The instance that deployed it; 0 is the root context. */
    parent: number;
    state: string;
  }[];
}

/** What a thread may ask of the main thread. */
export interface SupervisorCalls extends SharedCalls {
  snapshot(): RegistryChange[];
  deploy(parent: number, request: DeployRequest): Promise<string>;
  undeploy(caller: number, deploymentId: string): Promise<void>;
  /** Resolves to its deployment's id. */
  holdService(hold: string, request: ServiceRequest): Promise<string>;
  releaseService(hold: string): Promise<void>;
  instrument(spec: InstrumentSpec): Promise<void>;
  askInstrument(thread: HostId | 'main', name: string, message: unknown): Promise<unknown>;
  /** The module to import for a specifier in the user's file `from`. */
  load(specifier: string, from: string): Promise<string>;
  listen(instance: number, listener: number, request: ListenRequest): Promise<AddressInfo>;
  /** A file to delete if the thread ends before it is let go. */
  holdFile(path: string, held: boolean): void;
  unlisten(listener: number): Promise<void>;
  block(call: number, request: BlockingRequest): Promise<Packed>;
  cancelBlock(call: number): void;
  toCluster(to: HostId, frames: string): void;
  syncCluster(): Promise<void>;
  callCluster(name: string, args: unknown[]): unknown;
  overview(): Overview;
  logged(line: string): void;
  exit(code: number): void;
}

/** What the main thread may ask of a thread. */
export interface HostCalls {
  link(peer: HostId, port: MessagePort): void;
  start(spec: InstanceSpec): Promise<void>;
  stop(instance: number, phase: StopPhase, notice: DrainNotice): Promise<void>;
  connection(listener: number, connection: Connection): void;
  /** `returned` if these are the thread's own frames, which never reached `from`. */
  fromCluster(from: HostId, frames: string, returned: boolean): void;
  lostInCluster(host: HostId): void;
  lockLost(attempt: number): void;
  instrument(spec: InstrumentSpec): Promise<void>;
  askInstrument(name: string, message: unknown): Promise<unknown>;
  /** What the thread's verticles have left open, once they have stopped. */
  leaks(): Promise<string[]>;
  /** Sees the thread's last messages out, before it is ended. */
  retire(): Promise<void>;
}

export interface BlockingThreadCalls {
  run(module: string, name: string, args: Packed): Promise<Packed>;
}
