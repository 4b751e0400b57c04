import type { Batch, HostId, RegistryChange } from '../bus/index.js';
import type { SharedBackend } from '../shared/index.js';
import type { Logger } from './log/types.js';

/** Joins runtimes into one system. It runs on each node's main thread. */
export interface Cluster {
  join(node: ClusterNode): Promise<ClusterMembership>;
}

/** What a cluster may do to the node that it serves. */
export interface ClusterNode {
  readonly id: string;
  readonly log: Logger;
  /** Makes a change on another node known to this node's threads. */
  apply(change: RegistryChange): void;
  /** Hands a batch from another node to one of this node's threads. */
  deliver(from: HostId, to: HostId, batch: Batch): void;
}

/** What a cluster does for a node. */
export interface ClusterMembership {
  readonly shared: SharedBackend;
  /** Carries a batch to a thread of another node, in order and at most once. */
  send(from: HostId, to: HostId, batch: Batch): void;
  /** Gets each change of this node's consumers, the local ones too. */
  announce(change: RegistryChange): void;
  /** Resolves once the other nodes know what was announced. It never waits for a silent one. */
  sync(): Promise<void>;
  /** The node is about to stop: other nodes should send it nothing new. */
  withdraw(): Promise<void>;
  /** Serves the cluster's own features, such as durable queues, to any thread. */
  call(from: HostId, name: string, args: unknown[]): unknown;
  leave(): Promise<void>;
}
