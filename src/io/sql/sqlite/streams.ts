// The database's end of `stream()`.
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readSync, unlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { deserialize, serialize } from 'node:v8';
import { VerticleError } from '../../../base/errors/index.js';
import { deadline } from '../../../base/util/index.js';
import type { Cursor } from './file.js';
import type { StreamOptions, Table } from './types.js';

/** For each thread. More are refused: one that waited could be the one that the others wait for. */
const MAX_STREAMS = 64;
const MAX_SPOOL_BYTES = 2 ** 30;

export function checkRoomForStream(open: number): void {
  if (open < MAX_STREAMS) return;
  const message = `${MAX_STREAMS} streams are open on this thread of the database. Read each to its end, or leave its loop.`;
  throw new VerticleError('TOO_MANY_STREAMS', message);
}

/** A thread's open streams. Each lasts until it is closed, its lease ends, or its caller takes too long. */
export class OpenStreams {
  readonly #open = new Map<string, { read(): Table; close(): void }>();

  get size(): number {
    return this.#open.size;
  }

  add(
    cursor: Cursor,
    { chunkSize, timeout }: StreamOptions,
    signal: AbortSignal,
    onClose: () => void,
  ): string {
    const id = randomUUID();
    const close = (): void => {
      cancel();
      this.#open.delete(id);
      cursor.close();
      onClose();
    };
    let cancel = deadline({ signal }, close);
    const read = (): Table => {
      const chunk = cursor.read(chunkSize);
      cancel();
      cancel = deadline({ timeout, signal }, close);
      return chunk;
    };
    this.#open.set(id, { read, close });
    return id;
  }

  read(id: string): Table {
    const stream = this.#open.get(id);
    if (stream) return stream.read();
    throw new VerticleError('STREAM_ENDED', 'The stream was not read within transactionTimeout.');
  }

  close(id: string): void {
    this.#open.get(id)?.close();
  }
}

/**
 * A cursor on the connection that also writes. It would see those writes, and never end if they add
 * to its table. So before one is made, the rows that are left move to a temporary file.
 */
export class SpoolingCursor implements Cursor {
  #live: Cursor | undefined;
  #file: number | undefined;
  /** Where the next chunk starts in the file, and where the last one ends. */
  #position = 0;
  #size = 0;
  /** What comes after the file's rows, in place of the end. */
  #failure: unknown;

  constructor(
    live: Cursor,
    private readonly chunkSize: number,
  ) {
    this.#live = live;
  }

  read(count: number): Table {
    if (this.#live) return this.#live.read(count);
    if (this.#position < this.#size) return deserialize(this.#take(this.#take(4).readUInt32LE()));
    if (this.#failure) throw this.#failure;
    return { rows: [] };
  }

  /** A failure is the stream's, and not that of the write that comes next. */
  spool(): void {
    const live = this.#live;
    if (!live) return;
    this.#live = undefined;
    try {
      for (let chunk = live.read(this.chunkSize); chunk.rows.length > 0; ) {
        this.#append(serialize(chunk));
        chunk = live.read(this.chunkSize);
      }
    } catch (error) {
      this.#failure = error;
    }
    live.close();
  }

  /** `failure` is for whoever reads on. */
  close(failure?: Error): void {
    this.#live?.close();
    if (this.#file !== undefined) closeSync(this.#file);
    this.#live = this.#file = undefined;
    this.#size = 0;
    this.#failure = failure;
  }

  #append(bytes: Buffer): void {
    if (this.#size + bytes.length > MAX_SPOOL_BYTES) {
      const message = 'A write came while more than 1 GiB of this stream was still to be read.';
      throw new VerticleError('STREAM_ENDED', message);
    }
    if (this.#file === undefined) {
      const path = join(tmpdir(), `verticle-stream-${randomUUID()}`);
      this.#file = openSync(path, 'wx+', 0o600);
      // With no name, it goes with its descriptor, however the thread ends.
      unlinkSync(path);
    }
    const length = Buffer.alloc(4);
    length.writeUInt32LE(bytes.length);
    writeFileSync(this.#file, Buffer.concat([length, bytes]));
    this.#size += length.length + bytes.length;
  }

  #take(length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    this.#position += readSync(this.#file as number, bytes, 0, length, this.#position);
    return bytes;
  }
}
