import { Buffer } from 'node:buffer';

const LARGEST_BLOCK = 64 * 1024;

/** Copies of pieces, packed into blocks, because a `Buffer` for each would cost some 100 bytes more. */
export class BufferList {
  length = 0;
  #blocks: Buffer[] = [];
  /** What is free in the last block. */
  #room = 0;

  add(bytes: Buffer, start: number, end: number): void {
    const last = this.#blocks.at(-1);
    const fitted = last ? bytes.copy(last, last.length - this.#room, start, end) : 0;
    const rest = end - start - fitted;
    this.#room -= fitted;
    if (rest > 0) {
      const block = Buffer.allocUnsafe(Math.max(rest, Math.min(this.length, LARGEST_BLOCK)));
      this.#room = block.length - bytes.copy(block, 0, start + fitted, end);
      this.#blocks.push(block);
    }
    this.length += end - start;
  }

  take(): Buffer {
    const blocks = this.#blocks;
    const all = blocks.length === 1 ? (blocks[0] as Buffer) : Buffer.concat(blocks, this.length);
    this.clear();
    return all;
  }

  clear(): void {
    this.#blocks = [];
    this.length = this.#room = 0;
  }
}
