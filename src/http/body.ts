import { Readable } from 'node:stream';
import { HttpError } from '../errors/index.js';

/** What is held for a handler that has not asked for the body yet. */
const HIGH_WATER = 64 * 1024;

/** A body's clock starts again after each of these, so a long upload needs only a least speed. */
export const BODY_STEP = 64 * 1024;

export function tooSlow(part: string): HttpError {
  return new HttpError(408, `The request's ${part} came too slowly.`);
}

export function tooLarge(limit: number): HttpError {
  return new HttpError(413, `The body is over the limit of ${limit} bytes.`);
}

/** A request's body on its way from an engine to the handler, whole or as a stream. */
export class Body {
  size = 0;
  complete = false;
  /** Whether the engine should stop reading, until `onRoom` is called. */
  full = false;
  #chunks: Buffer[] = [];
  #failure: Error | undefined;
  #discarding = false;
  #reader: { resolve(bytes: Buffer): void; reject(error: Error): void } | undefined;
  #stream: Readable | undefined;

  constructor(
    private limit: number,
    /** Negative if it is not known. */
    private readonly declaredLength: number,
    private readonly onRoom: () => void,
  ) {}

  get failed(): boolean {
    return this.#failure !== undefined;
  }

  push(chunk: Buffer): void {
    this.size += chunk.length;
    if (this.size > this.limit) this.fail(tooLarge(this.limit));
    if (this.#failure || this.#discarding) return;
    if (this.#stream) this.full = !this.#stream.push(chunk);
    else {
      this.#chunks.push(chunk);
      this.full = !this.#reader && this.size >= HIGH_WATER;
    }
  }

  end(): void {
    if (this.#failure) return;
    this.complete = true;
    this.full = false;
    this.#stream?.push(null);
    this.#reader?.resolve(this.#joined());
  }

  fail(error: Error): void {
    if (this.#failure || (this.complete && (this.#reader || this.#stream))) return;
    if (this.complete && this.size <= this.limit) return;
    this.#failure = error;
    this.#chunks = [];
    this.full = false;
    this.#reader?.reject(error);
    this.#stream?.destroy(error);
  }

  /** The response is out. Unless someone is reading, the rest is dropped as it comes. */
  discardUnread(): void {
    if (
      this.complete ||
      this.#reader ||
      (this.#stream?.readableDidRead && !this.#stream.isPaused())
    )
      return;
    this.#discard();
  }

  read(limit: number): Promise<Buffer> {
    this.#narrow(limit);
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.complete) return Promise.resolve(this.#joined());
    return new Promise((resolve, reject) => {
      this.#reader = { resolve, reject };
      this.#makeRoom();
    });
  }

  stream(limit: number): Readable {
    this.#narrow(limit);
    const stream = new Readable({
      highWaterMark: HIGH_WATER,
      read: () => this.#makeRoom(),
      destroy: (error, done) => {
        this.#discarding = true;
        this.#makeRoom();
        done(error);
      },
    });
    // A client that leaves must not take down a thread whose handler only pipes.
    this.#stream = stream.on('error', () => undefined);
    if (this.#failure) return stream.destroy(this.#failure);
    for (const chunk of this.#chunks.splice(0)) stream.push(chunk);
    if (this.complete) stream.push(null);
    return stream;
  }

  #discard(): void {
    this.#discarding = true;
    this.#chunks = [];
    this.#stream?.destroy();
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

  #joined(): Buffer {
    const chunks = this.#chunks;
    return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
  }
}
