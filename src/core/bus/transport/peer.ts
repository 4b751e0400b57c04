import { performance } from 'node:perf_hooks';
import { within } from '../../../base/util/index.js';
import { type Batch, FRAME_LENGTH, type FrameBody, Kind } from './frame.js';

/** Names a thread: `<node>:<number>`. The main thread is number 0. */
export type HostId = string;

export function nodeOf(host: HostId): string {
  return host.slice(0, host.lastIndexOf(':'));
}

const MAX_BATCH = 128 * FRAME_LENGTH;
/** After a turn with this many frames, the next are taken to be a stream for this many milliseconds. */
const STREAM_FRAMES = 16;
const STREAM_TIME = 2;
/** How long a stop waits to hear that another thread has nothing more on its way here. */
const PING_TIMEOUT = 1000;

/** Carries batches to one other thread, in order. */
export interface PeerLink {
  post(batch: Batch): void;
  /** Takes in what has arrived but was not read yet, then lets go of the link. */
  close(): void;
}

/** Another thread, here or on another node. A lone frame leaves at once; those behind it, together. */
export class Peer {
  #link: PeerLink | undefined;
  #batch: Batch = [];
  #framesInTurn = 0;
  #streamingUntil = 0;
  #lastPing = 0;
  /** What each ping's pong calls. */
  readonly pings: Map<number, () => void> = new Map();
  closed = false;

  constructor(
    readonly id: HostId,
    readonly onThisNode: boolean,
  ) {}

  /** A thread's consumers can be known before its link is; frames wait for the link. */
  attach(link: PeerLink): void {
    this.#link = link;
    this.flush();
  }

  push(
    kind: number,
    target: number,
    replyId = 0,
    address = '',
    body: FrameBody = '',
    metadata: object | undefined = undefined,
    weight = 0,
  ): void {
    if (this.closed) return;
    const length = this.#batch.push(kind, target, replyId, address, body, metadata, weight);
    if (this.#framesInTurn++ === 0) {
      setImmediate(this.#endTurn);
      // In a stream, the first frame is not lone, and would cost a wake-up of its own.
      if (this.#streamingUntil === 0 || performance.now() > this.#streamingUntil) this.flush();
    }
    if (length >= MAX_BATCH || weight > 1) this.flush();
  }

  async ping(): Promise<void> {
    const id = ++this.#lastPing;
    this.push(Kind.PING, id);
    await within(PING_TIMEOUT, new Promise<void>((done) => this.pings.set(id, done)));
    this.pings.delete(id);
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
    for (const done of this.pings.values()) done();
  }

  readonly #endTurn = (): void => {
    const streaming = this.#framesInTurn >= STREAM_FRAMES;
    this.#framesInTurn = 0;
    this.flush();
    this.#streamingUntil = streaming ? performance.now() + STREAM_TIME : 0;
  };
}
