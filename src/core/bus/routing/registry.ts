import { BroadcastChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { HostId } from '../transport/peer.js';

export interface Registration {
  host: HostId;
  /** Unique on its host, and never used again. */
  id: number;
  address: string;
  maxQueued: number;
  /** Unseen by other nodes. */
  local: boolean;
  /** The version of the code that it belongs to. Absent where a reload replaces nothing. */
  generation?: number;
  /** Text that every thread of every node can read for as long as the consumer lives. */
  note?: string | undefined;
}

export type RegistryChange =
  | { type: 'add'; consumer: Registration }
  | { type: 'remove'; host: HostId; id: number }
  /** The thread has gone, with its consumers and the requests that it held. */
  | { type: 'lost'; host: HostId }
  /** A reload has finished starting: this generation now gets the messages. */
  | { type: 'promote'; generation: number }
  /** Whether other nodes can be reached, and the addresses that were lost along with them. */
  | { type: 'link'; up: boolean; stranded: string[] }
  /** No send sees only a part of these. */
  | { type: 'batch'; changes: RegistryChange[] };

export interface RegistrySetup {
  channel: string;
  /** One shared counter, raised after each change is posted. */
  version: Int32Array;
}

/**
 * Tells every thread of every change. A sender compares the shared counter before it routes, and
 * reads the changes on the spot if it is behind. So a change counts everywhere the moment it is
 * posted, and nobody waits for a thread that is blocked.
 */
export class RegistryFeed {
  readonly #channel: BroadcastChannel;
  readonly #version: Int32Array;
  #seen = -1;
  #closed = false;
  /** Holds changes back until the state that they build on is there. */
  #early: RegistryChange[] | undefined = [];

  constructor(
    setup: RegistrySetup,
    private readonly apply: (change: RegistryChange) => void,
  ) {
    this.#version = setup.version;
    this.#channel = new BroadcastChannel(setup.channel);
    this.#channel.onmessage = (event): void => this.#take((event as { data: RegistryChange }).data);
  }

  /** `snapshot` must be taken after this feed was made; what both hold is applied twice, in order. */
  start(snapshot: RegistryChange[]): void {
    const early = this.#early ?? [];
    this.#early = undefined;
    for (const change of [...snapshot, ...early]) this.apply(change);
  }

  announce(change: RegistryChange): void {
    this.catchUp();
    if (!this.#closed) this.#channel.postMessage(change);
    Atomics.add(this.#version, 0, 1);
    this.apply(change);
  }

  catchUp(): void {
    // A plain read is much cheaper, and sees every change that this thread can have heard of.
    if (this.#version[0] !== this.#seen && !this.#closed) this.#readChanges();
  }

  #readChanges(): void {
    this.#seen = Atomics.load(this.#version, 0);
    const port = this.#channel as unknown as MessagePort;
    for (let next = receiveMessageOnPort(port); next; next = receiveMessageOnPort(port)) {
      this.#take(next.message);
    }
  }

  close(): void {
    this.#closed = true;
    this.#channel.close();
  }

  #take(change: RegistryChange): void {
    if (this.#early) this.#early.push(change);
    else this.apply(change);
  }
}
