import { createReadStream } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { VerticleError } from '../errors/index.js';
import { MAX_BYTES, overLimit } from './values.js';

/** How long changed bytes must stay the same before they are believed. */
const SETTLE_TIME = 50;

export async function collect(chunks: AsyncIterable<Uint8Array>, name: string): Promise<Buffer> {
  const kept: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of chunks) {
    size += chunk.length;
    if (size > MAX_BYTES) throw overLimit(`${name} is larger than 16 MiB.`);
    kept.push(chunk);
  }
  return Buffer.concat(kept, size);
}

export function isMissing(error: unknown): boolean {
  const { code, cause } = Object(error);
  return code === 'ENOENT' || code === 'ENOTDIR' || (cause !== undefined && isMissing(cause));
}

export type ReadFile = (path: string, signal?: AbortSignal) => Promise<Buffer>;

export const readFile: ReadFile = (path, signal) =>
  collect(createReadStream(path, { signal, highWaterMark: 256 * 1024 }), path);

/** Reads the files of one store scan after scan, and is not taken in by one that is being written. */
export class SettledFiles {
  #earlier: Map<string, Buffer> | undefined;
  #now = new Map<string, Buffer>();

  readonly read: ReadFile = async (path, signal) => {
    let bytes = await readFile(path, signal);
    const earlier = this.#earlier?.get(path);
    for (let seen = earlier; this.#earlier && !seen?.equals(bytes); ) {
      seen = bytes;
      await sleep(SETTLE_TIME, undefined, { signal });
      bytes = await readFile(path, signal);
    }
    if (bytes.length === 0 && earlier?.length) {
      throw new VerticleError(
        'CONFIG_INCOMPLETE',
        `${path} has become empty, as if it were half written. To clear it, leave a comment in it.`,
      );
    }
    this.#now.set(path, bytes);
    return bytes;
  };

  /** What was read since the last call has proved good. */
  accept(): void {
    this.#earlier = this.#now;
    this.#now = new Map();
  }
}
