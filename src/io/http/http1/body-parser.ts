import { TOKEN } from '../fields.js';
import { LF } from './head.js';

export interface BodySink {
  /** The bytes are lent. */
  onBody(bytes: Buffer, start: number, end: number): void;
}

const DONE = 0;
const DATA = 1;
const CHUNK_SIZE = 2;
const CHUNK_END = 3;
const TRAILER = 4;

const BLANKS = '[ \\t]*';
const QUOTED = String.raw`"(?:[\t !#-\[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
const CHUNK_LINE = new RegExp(
  `^(0*[0-9A-Fa-f]{1,13})(?:${BLANKS};${BLANKS}${TOKEN}(?:${BLANKS}=${BLANKS}(?:${TOKEN}|${QUOTED}))?)*$`,
);
export const FIELD_LINE: RegExp = new RegExp(`^${TOKEN}:[\\t -~\\x80-\\xff]*$`);

/** Reads the body of a request or a reply, by its length or in chunks (RFC 9112, 6 and 7). It throws at the first fault. */
export abstract class BodyParser {
  #state = DONE;
  #chunked = false;
  #remaining = 0;
  /** A line that has not ended yet. */
  #line = '';

  constructor(
    private readonly sink: BodySink,
    private readonly maxLineBytes: number,
    private readonly malformed: (what: string) => Error,
  ) {}

  /** These two are for the limits on what is no part of the body. */
  protected onChunk?(size: number, digits: number, line: string): void;
  protected abstract onTrailer(line: string): void;

  get inBody(): boolean {
    return this.#state !== DONE;
  }

  /** Whether the end of the connection is the proper end of this body. */
  get endsWithInput(): boolean {
    return this.#state === DATA && this.#remaining === Number.POSITIVE_INFINITY;
  }

  protected expectBody(chunked: boolean, length: number): void {
    this.#state = chunked ? CHUNK_SIZE : length > 0 ? DATA : DONE;
    this.#chunked = chunked;
    this.#remaining = length;
  }

  /** Reads a piece of data or of a line, and gives the offset after it. */
  protected readBody(bytes: Buffer, at: number, end: number): number {
    if (this.#state !== DATA) return this.#readLine(bytes, at, end);
    const stop = Math.min(end, at + this.#remaining);
    this.#remaining -= stop - at;
    if (this.#remaining === 0) this.#state = this.#chunked ? CHUNK_END : DONE;
    this.sink.onBody(bytes, at, stop);
    return stop;
  }

  #readLine(bytes: Buffer, at: number, end: number): number {
    let stop = at;
    while (stop < end && bytes[stop++] !== LF);
    const text = this.#line + bytes.toString('latin1', at, stop);
    const ended = bytes[stop - 1] === LF;
    if (this.#state === CHUNK_END && !'\r\n'.startsWith(text)) {
      throw this.malformed('a chunk that is longer than its size');
    }
    if (text.length + Number(!ended) > this.maxLineBytes) {
      throw this.malformed(`a trailer or chunk extensions of over ${this.maxLineBytes / 1024} KiB`);
    }
    if (ended && !text.endsWith('\r\n')) throw this.malformed('a bare line feed');
    this.#line = ended ? '' : text;
    if (ended) this.#onLine(text.slice(0, -2));
    return stop;
  }

  #onLine(line: string): void {
    if (this.#state === CHUNK_END) this.#state = CHUNK_SIZE;
    else if (this.#state === CHUNK_SIZE) {
      const digits = CHUNK_LINE.exec(line)?.[1];
      if (!digits) throw this.malformed('a bad chunk size');
      this.#remaining = Number.parseInt(digits, 16);
      this.#state = this.#remaining > 0 ? DATA : TRAILER;
      this.onChunk?.(this.#remaining, digits.length, line);
    } else if (line === '') this.#state = DONE;
    else if (FIELD_LINE.test(line) && !/^(?:content-length|transfer-encoding):/i.test(line)) {
      this.onTrailer(line);
    } else throw this.malformed('a bad trailer');
  }
}
