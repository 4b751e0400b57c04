// The supervisor's picture of the node: deployments, their instances, and the threads that those run on.
import type { HostId } from '../../bus/index.js';
import type { DeployRequest, HostCalls, HostSetup } from '../protocol.js';
import { Rpc, type RpcPort } from '../rpc.js';
import type { Generation } from './generation.js';

export type ThreadKind = 'main' | 'eventLoop' | 'worker';

/** A thread that runs verticles, as the supervisor sees it. */
export class Thread {
  readonly id: HostId;
  readonly name: string;
  readonly rpc: Rpc<HostCalls>;
  readonly instances: Set<Instance> = new Set();
  /** Set once it is ended on purpose, so that its exit is no death. Resolves when it has ended. */
  retired: Promise<void> | undefined;
  gone = false;

  constructor(
    readonly kind: ThreadKind,
    readonly setup: HostSetup,
    readonly wire: RpcPort,
    /** Absent on a thread that a reload keeps. */
    readonly generation: Generation | undefined,
  ) {
    this.id = setup.bus.host;
    this.name = setup.name;
    this.rpc = new Rpc(wire);
  }

  /** The verticles on it, for a log line. */
  get verticleNames(): string {
    return [...this.instances].map(({ label }) => label).join(', ') || 'no verticle';
  }
}

/** One call of `deploy`. Restarts and reloads replace its instances. */
export interface DeploymentRecord {
  readonly id: string;
  readonly name: string;
  readonly parent: Instance;
  readonly request: DeployRequest;
  /** Its place in the tree, which a restart or reload of its ancestors leaves the same. */
  readonly treePath: string;
  /** Set on a service. */
  readonly service?: 'main' | 'own';
  /** Those that are starting, running or stopping; during a reload, of two generations. */
  readonly instances: Set<Instance>;
  undeploying?: Promise<void>;
}

export class Instance {
  state: 'starting' | 'running' | 'stopping' | 'gone' = 'starting';
  stopped: Promise<void> | undefined;
  readonly children: Set<DeploymentRecord> = new Set();

  constructor(
    readonly id: number,
    readonly thread: Thread,
    /** Absent for the root context. */
    readonly deployment: DeploymentRecord | undefined,
    readonly index: number,
  ) {}

  get label(): string {
    return this.deployment ? `${this.deployment.name}#${this.index}` : 'the root context';
  }

  get treePath(): string {
    return this.deployment?.treePath ?? '';
  }

  get childInstances(): Instance[] {
    return [...this.children].flatMap(({ instances }) => [...instances]);
  }

  /** Itself and all below it. */
  get tree(): Instance[] {
    return [this, ...this.childInstances.flatMap((child) => child.tree)];
  }

  descendsFrom(record: DeploymentRecord): boolean {
    return this.deployment === record || (this.deployment?.parent.descendsFrom(record) ?? false);
  }
}
