import type { HostId, Registration, RegistryChange } from '../bus/index.js';
import type { SharedBackend } from '../shared/index.js';
import type { Logger } from './log/types.js';

/** A change of the consumers that other nodes may see. */
export type ConsumerChange = Extract<RegistryChange, { type: 'add' | 'remove' | 'lost' }>;

/**
 * What a cluster may do to the node that it serves. The cluster names the threads of other nodes,
 * and never uses the name of a lost one again.
 */
export interface ClusterNode {
  readonly id: string;
  readonly log: Logger;
  /** This node's consumers, as announced so far. */
  consumers(): Registration[];
  /** Makes changes on another node known to this node's threads, all at one moment. */
  apply(changes: ConsumerChange[]): void;
  /** Says whether other nodes can be reached, and which addresses only they could serve. */
  setLink(up: boolean, stranded: string[]): void;
  /** Hands frames from another node to one of this node's threads. */
  deliver(from: HostId, to: HostId, frames: string): void;
  /** Returns frames that are sure not to have arrived, so that their sends find other consumers. */
  giveBack(from: HostId, to: HostId, frames: string): void;
  /** Publishes to this node's consumers of an address. */
  emit(address: string, body: unknown): void;
}

/** What a cluster does for a node. */
export interface ClusterMembership {
  readonly shared: SharedBackend;
  /** Carries frames, as one line of text, to a thread of another node, in order and at most once. */
  send(from: HostId, to: HostId, frames: string): void;
  announce(changes: ConsumerChange[]): void;
  /** Resolves once the other nodes know what was announced. It never waits for a silent one. */
  sync(): Promise<void>;
  /** Serves the cluster's own features, such as its list of nodes, to any thread. */
  call(name: string, args: unknown[]): unknown;
  leave(): Promise<void>;
}
