import type { Identity } from '../../base/identity/index.js';
import { type Packed, packCopy } from '../../base/values/index.js';
import type { Carried } from './ambient.js';
import type { Pending } from './request.js';
import type { Route } from './routing/route.js';
import type { Peer } from './transport/peer.js';

/** What travels beside a body. Identity is apart from `headers`, so that no client can forge it. */
export interface Envelope {
  headers?: Record<string, string>;
  user?: Identity;
  carried?: Carried;
  localOnly?: boolean;
  near?: boolean;
}

/** A message inside the bus. Its body is a copy that nothing else refers to. */
export class Letter {
  /** The request that it is, on the thread that asked. */
  pending: Pending | undefined = undefined;
  /** Where it came from, and the request's number there (0 if no reply is expected). */
  from: Peer | undefined = undefined;
  replyId = 0;
  /** The route to give its credit back to, if it never left its thread. */
  route: Route | undefined = undefined;
  published = false;
  /** Settles the promise of a `send` that had to wait for room. */
  waiter: { resolve(): void; reject(error: Error): void } | undefined = undefined;
  packed: Packed | undefined = undefined;
  /** Whether the body is a record so small that JSON would be the slower way to another thread. */
  brief = false;

  constructor(
    readonly address: string,
    readonly body: unknown,
    readonly rich: boolean,
    /** How many places it takes in a queue. */
    readonly weight: number,
    readonly envelope: Envelope | undefined,
  ) {}

  get expectsReply(): boolean {
    return this.pending !== undefined || this.replyId !== 0;
  }

  pack(): Packed {
    this.packed ??= packCopy(this.body, this.rich);
    return this.packed;
  }
}
