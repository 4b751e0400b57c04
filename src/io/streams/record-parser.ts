import { Duplex } from 'node:stream';
import {
  checkInteger,
  invalidArgument,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';

/** How a record's end is found. Neither a delimiter nor a prefix is part of the record. */
export type Framing =
  | { delimiter: string | Uint8Array }
  | { size: number }
  /** An unsigned number of 1 to 8 bytes, which counts the bytes after it. Default: big-endian. */
  | { prefixBytes: number; littleEndian?: boolean };

export interface RecordParserOptions {
  /** Default 1 MiB. */
  maxRecordBytes?: number;
}

const checkOptions = optionsCheck<RecordParserOptions>('RecordParser', { maxRecordBytes: true });
const checkFraming = optionsCheck<Framing>('A framing', {
  delimiter: true,
  size: true,
  prefixBytes: true,
  littleEndian: true,
});

const LEAST_ROOM = 4096;

/** Cuts bytes into records. It parses only when asked, so a switch applies to the very next record. */
export class RecordParser {
  readonly #maxBytes: number;
  #framing!: Exclude<Framing, { delimiter: unknown }> | { delimiter: Buffer };
  /** Records are views of it, so what lies before `#end` is never written again. */
  #bytes = Buffer.alloc(0);
  #start = 0;
  #end = 0;
  /** How many of the waiting bytes are known not to begin a delimiter. */
  #searched = 0;
  #ended = false;

  constructor(framing: Framing, options: RecordParserOptions = {}) {
    checkOptions(options);
    const { maxRecordBytes = 1024 * 1024 } = options;
    this.#maxBytes = checkInteger('maxRecordBytes', maxRecordBytes, 1);
    this.switchTo(framing);
  }

  switchTo(framing: Framing): void {
    if (['delimiter', 'size', 'prefixBytes'].filter((key) => key in Object(framing)).length !== 1) {
      throw invalidArgument('A framing has one of delimiter, size and prefixBytes.');
    }
    checkFraming(framing);
    if ('delimiter' in framing) {
      if (!framing.delimiter?.length) throw invalidArgument('A delimiter has at least one byte.');
      this.#framing = { delimiter: Buffer.from(framing.delimiter) };
    } else {
      if ('size' in framing) this.#checkSize(checkInteger('size', framing.size, 1));
      else checkInteger('prefixBytes', framing.prefixBytes, 1, 8);
      this.#framing = { ...framing };
    }
    this.#searched = 0;
  }

  /** Adds input. Call `next` until it gives nothing, before you add more. */
  push(chunk: Uint8Array | string): void {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk;
    if (!(bytes instanceof Uint8Array)) throw invalidArgument('A parser takes bytes or text.');
    if (this.#ended) throw invalidArgument('The input has ended, so the parser takes no more.');
    if (this.#end + bytes.length > this.#bytes.length) {
      const waiting = this.#end - this.#start;
      const larger = Buffer.allocUnsafe(Math.max(waiting * 2 + bytes.length, LEAST_ROOM));
      this.#end = this.#bytes.copy(larger, 0, this.#start, this.#end);
      this.#start = 0;
      this.#bytes = larger;
    }
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** No more input will come. `next` then also gives a last record that lacks its delimiter. */
  end(): void {
    this.#ended = true;
  }

  /** The next record, if all of it is here. */
  next(): Buffer | undefined {
    const framing = this.#framing;
    const waiting = this.#end - this.#start;
    if (waiting === 0) return undefined;
    if ('delimiter' in framing) return this.#delimited(framing.delimiter, waiting);
    if ('size' in framing) return this.#sized(0, framing.size, waiting);
    const { prefixBytes, littleEndian } = framing;
    if (waiting < prefixBytes) return this.#sized(prefixBytes, 0, waiting);
    let size = 0;
    for (let i = 0; i < prefixBytes; i++) {
      const at = this.#start + (littleEndian ? prefixBytes - 1 - i : i);
      size = size * 256 + this.#bytes.readUInt8(at);
    }
    return this.#sized(prefixBytes, this.#checkSize(size), waiting);
  }

  /** The records of a stream, which is read no faster than the loop runs. A socket stays open. */
  async *read(source: AsyncIterable<Uint8Array | string>): AsyncGenerator<Buffer, void> {
    // Node's own iterator would destroy a socket along with the answers that it has yet to send.
    const chunks = source instanceof Duplex ? source.iterator({ destroyOnReturn: false }) : source;
    yield* this.#records();
    for await (const chunk of chunks) {
      this.push(chunk);
      for (const record of this.#records()) yield record;
    }
    this.end();
    yield* this.#records();
  }

  *#records(): Generator<Buffer> {
    for (let record = this.next(); record; record = this.next()) yield record;
  }

  #delimited(delimiter: Buffer, waiting: number): Buffer | undefined {
    const at = this.#bytes.subarray(this.#start, this.#end).indexOf(delimiter, this.#searched);
    if (at >= 0) return this.#take(0, this.#checkSize(at), delimiter.length);
    if (this.#ended) return this.#take(0, this.#checkSize(waiting), 0);
    this.#searched = this.#checkSize(Math.max(waiting - delimiter.length + 1, 0));
    return undefined;
  }

  #sized(prefix: number, size: number, waiting: number): Buffer | undefined {
    if (waiting >= prefix + size) return this.#take(prefix, size, 0);
    if (!this.#ended) return undefined;
    throw new VerticleError('RECORD_TRUNCATED', `The input ended ${waiting} bytes into a record.`);
  }

  #take(before: number, size: number, after: number): Buffer {
    const from = this.#start + before;
    this.#start = from + size + after;
    this.#searched = 0;
    return this.#bytes.subarray(from, from + size);
  }

  #checkSize(size: number): number {
    if (size <= this.#maxBytes) return size;
    throw new VerticleError(
      'RECORD_TOO_LARGE',
      `A record is over ${this.#maxBytes} bytes. Check the framing, or raise maxRecordBytes.`,
    );
  }
}
