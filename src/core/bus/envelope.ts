import type { Identity } from '../../base/identity/index.js';
import { type Packed, packCopy } from '../../base/values/index.js';
import type { Carried } from './ambient.js';
import type { Peer } from './transport/peer.js';

/** What travels beside a body. Identity is apart from `headers`, so that no client can forge it. */
export interface Metadata {
  headers?: Record<string, string>;
  user?: Identity;
  carried?: Carried;
  localOnly?: boolean;
  near?: boolean;
}

/** A request that waits for its reply, on the thread that made it. */
export interface OpenRequest {
  readonly address: string;
  readonly settled: boolean;
  /** The thread that holds it, and its number, once it has left this one. */
  peer: Peer | undefined;
  id: number;
  answer(address: string, body: unknown, envelope?: Envelope): void;
  fail(error: unknown): void;
}

/** A consumer's inbox on this thread, or the way to one on another. */
export interface Destination {
  push(envelope: Envelope): void;
}

/** A message inside the bus. Its body is a copy that nothing else refers to. */
export class Envelope {
  request: OpenRequest | undefined = undefined;
  /** The other thread that it came from, and the request's number there (0 if no reply is expected). */
  from: Peer | undefined = undefined;
  replyId = 0;
  /** Gets its credit back, if it never leaves its thread. */
  route: { credit(weight: number): void } | undefined = undefined;
  published = false;
  /** Settles the promise of a `send` that had to wait for room. */
  waiter: { resolve(): void; reject(error: Error): void } | undefined = undefined;
  packed: Packed | undefined = undefined;
  /** Whether the body is a record so small that JSON would be the slower way to another thread. */
  smallRecord = false;

  constructor(
    readonly address: string,
    readonly body: unknown,
    /** Whether JSON would change the body. */
    readonly rich: boolean,
    /** How many places it takes in a queue. */
    readonly weight: number,
    readonly metadata: Metadata | undefined,
  ) {}

  get expectsReply(): boolean {
    return this.request !== undefined || this.replyId !== 0;
  }

  pack(): Packed {
    this.packed ??= packCopy(this.body, this.rich);
    return this.packed;
  }
}
