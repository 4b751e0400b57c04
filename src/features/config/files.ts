import { createReadStream } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { VerticleError } from '../../base/errors/index.js';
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
  #accepted: Map<string, Buffer> | undefined;

  /** Runs `work` until the files that it has read stay as it found them. */
  async settle<Result>(
    work: (read: ReadFile) => Result | Promise<Result>,
    signal: AbortSignal,
  ): Promise<Result> {
    for (;;) {
      const seen = new Map<string, Buffer>();
      const read: ReadFile = async (path) => {
        const bytes = seen.get(path) ?? (await readFile(path, signal));
        seen.set(path, bytes);
        return bytes;
      };
      const result = (async () => work(read))();
      await result.catch(() => undefined);
      const changed = [...seen].filter(
        ([path, bytes]) => !this.#accepted?.get(path)?.equals(bytes),
      );
      if (this.#accepted && !(await stayAsTheyAre(changed, signal))) continue;
      const emptied = changed.find(
        ([path, { length }]) => length === 0 && this.#accepted?.has(path),
      );
      if (emptied) {
        throw new VerticleError(
          'CONFIG_INCOMPLETE',
          `${emptied[0]} has become empty, as if it were half written. To clear it, leave a comment in it.`,
        );
      }
      const good = await result;
      this.#accepted = seen;
      return good;
    }
  }
}

async function stayAsTheyAre(files: [string, Buffer][], signal: AbortSignal): Promise<boolean> {
  if (files.length > 0) await sleep(SETTLE_TIME, undefined, { signal });
  for (const [path, bytes] of files) {
    const again = await readFile(path, signal).catch(() => undefined);
    if (!again?.equals(bytes)) return false;
  }
  return true;
}
