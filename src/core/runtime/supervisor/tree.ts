import type { DeployRequest } from '../protocol.js';
import type { Thread } from './thread.js';

/** One call of `deploy`. Restarts and reloads replace its instances. */
export interface DeploymentRecord {
  readonly id: string;
  readonly name: string;
  readonly parent: Instance;
  readonly request: DeployRequest;
  /** Its place in the tree, which a restart or reload of its ancestors leaves the same. */
  readonly lineage: string;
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

  get lineage(): string {
    return this.deployment?.lineage ?? '';
  }

  get offspring(): Instance[] {
    return [...this.children].flatMap(({ instances }) => [...instances]);
  }

  /** Itself and all below it. */
  get tree(): Instance[] {
    return [this, ...this.offspring.flatMap((child) => child.tree)];
  }

  descendsFrom(record: DeploymentRecord): boolean {
    return this.deployment === record || (this.deployment?.parent.descendsFrom(record) ?? false);
  }
}
