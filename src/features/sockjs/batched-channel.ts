import type { Socket } from 'node:net';
import { perThread } from '../../core/extend/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { type ChannelListener, type ClientInfo, clientTooSlow } from './channel.js';
import type { FrameLimits } from './options.js';

/** A socket's batch is written at once when it reaches this many bytes. */
const FULL_BATCH = 64 * 1024;

/** Gathers what one turn of the event loop sends to each socket into one system call. */
class WriteBatcher {
  #waiting: BatchedChannel[] = [];
  #lastBatch: Buffer[] = [];
  #lastJoined: Buffer | undefined;

  schedule(channel: BatchedChannel): void {
    if (this.#waiting.push(channel) === 1) setImmediate(this.#flush);
  }

  /** The subscribers of an address tend to have the same batch, which is then joined once. */
  join(batch: Buffer[]): Buffer {
    if (batch.length === 1) return batch[0] as Buffer;
    const last = this.#lastBatch;
    let same = last.length === batch.length;
    for (let at = 0; same && at < batch.length; at++) same = batch[at] === last[at];
    if (!same) {
      this.#lastBatch = batch;
      this.#lastJoined = Buffer.concat(batch);
    }
    return this.#lastJoined as Buffer;
  }

  readonly #flush = (): void => {
    const channels = this.#waiting;
    this.#waiting = [];
    for (const channel of channels) channel.flush();
    this.#lastBatch = [];
    this.#lastJoined = undefined;
  };
}

/** A channel that has a connection to itself. */
export abstract class BatchedChannel {
  listener!: ChannelListener;
  /** Why it was closed, for the listener. */
  protected error: Error | undefined;
  #batch: Buffer[] | undefined;
  #batchBytes = 0;
  #closeTimer: NodeJS.Timeout | undefined;
  readonly #batcher: WriteBatcher;

  constructor(
    ctx: AnyContext,
    readonly client: ClientInfo,
    protected readonly socket: Socket,
    protected readonly limits: Required<FrameLimits>,
  ) {
    this.#batcher = perThread(ctx, WriteBatcher, () => new WriteBatcher());
  }

  protected abstract get open(): boolean;

  get unsent(): number {
    return this.#batchBytes + this.socket.writableLength;
  }

  destroy(error?: Error): void {
    this.error ??= error;
    this.socket.destroy();
  }

  flush(): void {
    const batch = this.#batch;
    if (!batch) return;
    this.#batch = undefined;
    this.#batchBytes = 0;
    if (!this.open) return;
    const { socket } = this;
    const { maxBufferedBytes } = this.limits;
    if (socket.writableLength > maxBufferedBytes) this.destroy(clientTooSlow(maxBufferedBytes));
    // A callback costs a tick for each write, so only a listener that waits gets one.
    else if (this.listener.onDrain) socket.write(this.#batcher.join(batch), () => this.written());
    else socket.write(this.#batcher.join(batch));
  }

  protected write(bytes: Buffer): void {
    if (this.#batch) this.#batch.push(bytes);
    else {
      this.#batch = [bytes];
      this.#batcher.schedule(this);
    }
    this.#batchBytes += bytes.length;
    if (this.#batchBytes >= FULL_BATCH) this.flush();
  }

  /** For a client that does not answer a close. */
  protected destroyAfter(ms: number): void {
    if (!this.socket.destroyed) this.#closeTimer ??= setTimeout(() => this.destroy(), ms);
  }

  protected finish(): void {
    clearTimeout(this.#closeTimer);
    this.listener.onClose(this.error);
  }

  protected written(): void {
    this.listener.onDrain?.();
  }
}
