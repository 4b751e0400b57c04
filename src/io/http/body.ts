import { Readable } from 'node:stream';
import { HttpError } from '../../base/errors/index.js';
import { BufferList } from './buffer-list.js';
import type { HttpLimits } from './limits.js';

/** What is held for a handler that is not reading. */
const HIGH_WATER = 64 * 1024;

/** A body's clock starts again after each of these, so a long upload needs only a least speed. */
export const BODY_STEP = 64 * 1024;

export function tooSlow(part: string): HttpError {
  return new HttpError(408, `The request's ${part} came too slowly.`);
}

export function tooLarge(limit: number): HttpError {
  return new HttpError(413, `The body is over the limit of ${limit} bytes.`);
}

/** What a body may have until it is known how it will be read. */
export function largestBody({ maxBodyBytes, maxStreamedBodyBytes }: HttpLimits): number {
  return Math.max(maxBodyBytes, maxStreamedBodyBytes);
}

/** A request's body on its way from an engine to the handler, whole or as a stream. */
export class Body {
  size = 0;
  complete = false;
  /** Whether the engine should stop reading, until `onRoom` is called. */
  full = false;
  readonly #held = new BufferList();
  #failure: Error | undefined;
  #discarding = false;
  #reader: { resolve(bytes: Buffer): void; reject(error: Error): void } | undefined;
  #stream: Readable | undefined;
  #streamAsks = false;

  constructor(
    private limit: number,
    /** Negative if it is not known. */
    private readonly declaredLength: number,
    private readonly onRoom: () => void,
  ) {}

  get failed(): boolean {
    return this.#failure !== undefined;
  }

  /** The bytes are lent. */
  push(bytes: Buffer, start: number, end: number): void {
    this.size += end - start;
    if (this.size > this.limit) this.fail(tooLarge(this.limit));
    if (this.#failure || this.#discarding) return;
    this.#held.add(bytes, start, end);
    if (this.#streamAsks) this.#feedStream();
    this.full = !this.#reader && this.#held.length >= HIGH_WATER;
  }

  end(): void {
    if (this.#failure) return;
    this.complete = true;
    this.full = false;
    if (this.#stream) this.#feedStream();
    this.#reader?.resolve(this.#held.take());
  }

  fail(error: Error): void {
    if (this.#failure || (this.complete && (this.#reader || this.#stream))) return;
    if (this.complete && this.size <= this.limit) return;
    this.#failure = error;
    this.#held.clear();
    this.full = false;
    this.#reader?.reject(error);
    this.#stream?.destroy(error);
  }

  /** The response is out. Unless someone is reading, the rest is dropped as it comes. */
  discardUnread(): void {
    const streaming = this.#stream?.readableDidRead && !this.#stream.isPaused();
    if (this.complete || this.#reader || streaming) return;
    this.#discard();
    this.#stream?.destroy();
  }

  read(limit: number): Promise<Buffer> {
    this.#narrow(limit);
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.complete) return Promise.resolve(this.#held.take());
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject };
      this.#makeRoom();
    });
  }

  stream(limit: number): Readable {
    this.#narrow(limit);
    const stream = new Readable({
      // What it has not asked for waits here, where small pieces are joined.
      highWaterMark: 1,
      read: () => {
        this.#streamAsks = true;
        this.#feedStream();
        this.#makeRoom();
      },
      destroy: (error, done) => {
        this.#discard();
        done(error);
      },
    });
    // A client that leaves must not take down a thread whose handler only pipes.
    this.#stream = stream.on('error', () => undefined);
    return this.#failure ? stream.destroy(this.#failure) : stream;
  }

  #feedStream(): void {
    if (this.#held.length > 0) {
      this.#streamAsks = false;
      this.#stream?.push(this.#held.take());
    }
    if (this.complete) this.#stream?.push(null);
  }

  #discard(): void {
    this.#discarding = true;
    this.#held.clear();
    this.#makeRoom();
  }

  #narrow(limit: number): void {
    this.limit = limit;
    if (Math.max(this.size, this.declaredLength) > limit) this.fail(tooLarge(limit));
    else if (this.#discarding)
      this.fail(new HttpError(400, 'The body was read after the response.'));
  }

  #makeRoom(): void {
    if (!this.full) return;
    this.full = false;
    this.onRoom();
  }
}
