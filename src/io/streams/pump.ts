import type { FileHandle } from 'node:fs/promises';
import { type Duplex, finished, Readable, Writable } from 'node:stream';
import {
  checkInteger,
  invalidArgument,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { busReadable, busWritable, streamClosed } from './bus-streams.js';

/** A stream, an open file, a bus address, or what has `stream()`: an HTTP request or reply, or a WebSocket. */
export type PumpSource =
  AsyncIterable<Uint8Array | string> | { stream(): Readable } | FileHandle | string;
/** A stream, an open file, a bus address, or what has `stream()`: an HTTP response, or a WebSocket. */
export type PumpTarget = Writable | WritableStream | { stream(): Writable } | FileHandle | string;

export interface PumpOptions {
  /** Reading pauses while this much waits at the target. Default 64 KiB. */
  maxQueuedBytes?: number;
  /** Whether the source's end ends the target. Default true. */
  end?: boolean;
}

const checkOptions = optionsCheck<PumpOptions>('pump', { maxQueuedBytes: true, end: true });

export interface Pump {
  /** How many bytes it has handed to the target. */
  readonly bytes: number;
  /** Resolves to `bytes` once the target has taken them all, or rejects with what closed both ends. */
  readonly done: Promise<number>;
  maxQueuedBytes: number;
  /** Holds the source back, and leaves both ends open. */
  stop(): void;
  start(): void;
}

/**
 * Starts to copy `source` to `target`, no faster than that takes it. An error closes both.
 *
 * @example
 * ```ts
 * import { createReadStream } from 'node:fs';
 * import { pump } from 'verticle/streams';
 * const bytes = await pump(ctx, createReadStream('report.csv'), 'reports.upload').done;
 * ```
 */
export function pump(
  ctx: AnyContext,
  source: PumpSource,
  target: PumpTarget,
  options: PumpOptions = {},
): Pump {
  checkOptions(options, ctx);
  const { maxQueuedBytes = 64 * 1024, end = true } = options;
  checkInteger('maxQueuedBytes', maxQueuedBytes, 1);
  const [from, to] = endsOf(ctx, source, target);
  return new StreamPump(ctx, from, to, maxQueuedBytes, end);
}

class StreamPump implements Pump {
  bytes = 0;
  readonly #done: Promise<number>;
  #settle: ((error?: Error) => void) | undefined;
  #awaited = false;
  #stopped = false;
  #sourceEnded = false;
  #queued = 0;
  #max: number;

  constructor(
    ctx: AnyContext,
    private readonly from: Readable,
    private readonly to: Writable,
    maxQueuedBytes: number,
    private readonly end: boolean,
  ) {
    this.#max = maxQueuedBytes;
    const disown = ctx.own({
      name: 'pump',
      close: () => this.#fail(new VerticleError('STOPPED', 'The verticle stopped during a pump.')),
    });
    const unwatchSource = finished(from, { writable: false }, (error) => {
      if (error) return this.#fail(error);
      this.#sourceEnded = true;
      if (end) to.end();
      else this.#flow();
    });
    const unwatchTarget = finished(to, { readable: false }, (error) => {
      if (error) this.#fail(error);
      else if (from.readableEnded) this.#settle?.();
      else this.#targetLeft();
    });
    this.#done = new Promise((resolve, reject) => {
      this.#settle = (error) => {
        this.#settle = undefined;
        disown();
        from.off('data', this.#write);
        // After a failure the watchers stay, to hear the errors of the two streams as they close.
        if (error) return reject(error);
        unwatchSource();
        unwatchTarget();
        resolve(this.bytes);
      };
    });
    this.#done.catch((err) => this.#awaited || ctx.log.warn({ err }, 'A pump failed'));
    from.on('data', this.#write).resume();
  }

  get done(): Promise<number> {
    this.#awaited = true;
    return this.#done;
  }

  get maxQueuedBytes(): number {
    return this.#max;
  }

  set maxQueuedBytes(bytes: number) {
    this.#max = checkInteger('maxQueuedBytes', bytes, 1);
    this.#flow();
  }

  stop(): void {
    this.#stopped = true;
    this.#flow();
  }

  start(): void {
    this.#stopped = false;
    this.#flow();
  }

  readonly #write = (chunk: unknown): void => {
    if (typeof chunk !== 'string' && !(chunk instanceof Uint8Array)) {
      this.#fail(invalidArgument(`A pump carries bytes and text, but read a ${typeof chunk}.`));
      return;
    }
    const size = Buffer.byteLength(chunk);
    this.bytes += size;
    // An empty message takes room too.
    const room = Math.max(size, 1);
    this.#queued += room;
    this.to.write(chunk, (error) => {
      this.#queued -= room;
      if (error) this.#fail(error);
      else this.#flow();
    });
    if (this.#queued >= this.#max) this.from.pause();
  };

  #flow(): void {
    if (!this.#settle) return;
    if (this.#sourceEnded) {
      if (!this.end && this.#queued === 0) this.#settle();
    } else if (this.#stopped || this.#queued >= this.#max) this.from.pause();
    else if (this.#queued <= this.#max / 2) this.from.resume();
  }

  /** In a proxy, the source may still be sending the last of what the opposite pump gave it. */
  #targetLeft(): void {
    const { from } = this;
    const fail = (): void => this.#fail(streamClosed("A pump's target"));
    if (from instanceof Writable && from.writableEnded && !from.writableFinished) {
      from.off('data', this.#write).once('finish', fail);
    } else fail();
  }

  #fail(error: Error): void {
    if (!this.#settle) return;
    this.#settle(error);
    this.from.destroy(error);
    this.to.destroy(error);
  }
}

function endsOf(ctx: AnyContext, source: PumpSource, target: PumpTarget): [Readable, Writable] {
  const inMessages = hasMessages(source) && hasMessages(target);
  const to = inMessages ? target.messageStream() : writableOf(ctx, target);
  // A WebSocket makes a new stream each time that it is asked.
  if (source === target && to instanceof Readable) return [to, to];
  return [inMessages ? source.messageStream() : readableOf(ctx, source), to];
}

function readableOf(ctx: AnyContext, source: PumpSource): Readable {
  if (typeof source === 'string') return busReadable(ctx, source);
  if (source instanceof Readable) return source;
  if (isFile(source)) return source.createReadStream();
  if (hasStream(source)) return source.stream();
  if (Symbol.asyncIterator in Object(source)) return Readable.from(source, { objectMode: false });
  throw invalidArgument("A pump's source is a readable stream, a bus address, or has stream().");
}

function writableOf(ctx: AnyContext, target: PumpTarget): Writable {
  if (typeof target === 'string') return busWritable(ctx, target);
  if (target instanceof WritableStream) return Writable.fromWeb(target);
  if (isFile(target)) return target.createWriteStream();
  if (hasStream(target)) return target.stream();
  if (typeof target?.write === 'function') return target;
  throw invalidArgument("A pump's target is a writable stream, a bus address, or has stream().");
}

function isFile(end: unknown): end is FileHandle {
  return typeof Object(end).createReadStream === 'function';
}

function hasMessages(end: unknown): end is { messageStream(): Duplex } {
  return typeof Object(end).messageStream === 'function';
}

function hasStream(end: unknown): end is { stream(): unknown } {
  return typeof Object(end).stream === 'function';
}
