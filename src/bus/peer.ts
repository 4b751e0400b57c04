import type { Envelope } from './letter.js';
import type { Packed } from './values.js';

/** Names a thread: `<node>:<number>`. The main thread is number 0. */
export type HostId = string;

export function nodeOf(host: HostId): string {
  return host.slice(0, host.lastIndexOf(':'));
}

export const Kind = {
  /** To the consumer `target`. */
  SEND: 0,
  PUBLISH: 1,
  /** To the request `target`. A failure's body is a `Thrown`. */
  REPLY: 2,
  FAILURE: 3,
  /** The consumer `target` has room for `weight` more. */
  CREDIT: 4,
  /** A send whose consumer has gone, on its way back to be routed anew. */
  RETURNED: 5,
  /** A pong proves that all that was sent before its ping has arrived, in both directions. */
  PING: 6,
  PONG: 7,
} as const;

/**
 * Frames laid end to end, `FRAME_LENGTH` slots each: kind, target, replyId, address, body, envelope
 * and weight. A flat list of mostly primitives is what crosses threads fastest.
 */
export type Batch = unknown[];
/** A small record of JSON values goes as itself. */
export type FrameBody = Packed | Record<string, unknown>;
export const FRAME_LENGTH = 7;
const MAX_BATCH = 64 * FRAME_LENGTH;

/** Carries batches to one other thread, in order. */
export interface Link {
  post(batch: Batch): void;
  /** Takes in what has arrived but was not read yet, then lets go of the link. */
  close(): void;
}

/** Another thread, here or on another node. A lone frame leaves at once; those behind it, together. */
export class Peer {
  #link: Link | undefined;
  #batch: Batch = [];
  #busy = false;
  closed = false;

  constructor(
    readonly id: HostId,
    readonly onThisNode: boolean,
  ) {}

  /** A thread's consumers can be known before its link is; frames wait for the link. */
  attach(link: Link): void {
    this.#link = link;
    this.flush();
  }

  push(
    kind: number,
    target: number,
    replyId = 0,
    address = '',
    body: FrameBody = '',
    envelope: Envelope | undefined = undefined,
    weight = 0,
  ): void {
    if (this.closed) return;
    const length = this.#batch.push(kind, target, replyId, address, body, envelope, weight);
    if (!this.#busy) {
      this.#busy = true;
      setImmediate(this.#endTurn);
      this.flush();
    } else if (length >= MAX_BATCH || weight > 1) this.flush();
  }

  flush(): void {
    if (this.#batch.length === 0 || !this.#link) return;
    const batch = this.#batch;
    this.#batch = [];
    this.#link.post(batch);
  }

  close(): void {
    this.flush();
    this.closed = true;
    this.#link?.close();
  }

  readonly #endTurn = (): void => {
    this.#busy = false;
    this.flush();
  };
}
