import { performance } from 'node:perf_hooks';
import type { Envelope } from '../envelope.js';
import { type Batch, FRAME_LENGTH, type FrameBody } from './frame.js';

/** Names a thread: `<node>:<number>`. The main thread is number 0. */
export type HostId = string;

export function nodeOf(host: HostId): string {
  return host.slice(0, host.lastIndexOf(':'));
}

const MAX_BATCH = 128 * FRAME_LENGTH;
/** After a turn with this many frames, the next are taken to be a stream for this many milliseconds. */
const STREAM_FRAMES = 16;
const STREAM_TIME = 2;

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
  #framesInTurn = 0;
  #streamingUntil = 0;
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
    if (this.#framesInTurn++ === 0) {
      setImmediate(this.#endTurn);
      // In a stream, the first frame is not lone, and would cost a wake-up of its own.
      if (this.#streamingUntil === 0 || performance.now() > this.#streamingUntil) this.flush();
    }
    if (length >= MAX_BATCH || weight > 1) this.flush();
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
    const streaming = this.#framesInTurn >= STREAM_FRAMES;
    this.#framesInTurn = 0;
    this.flush();
    this.#streamingUntil = streaming ? performance.now() + STREAM_TIME : 0;
  };
}
