import { HttpError } from '../../errors/index.js';
import type { HttpLimits } from '../limits.js';
import { CR, type Head, LF, malformed, parseHead } from './head.js';

export interface ParserEvents {
  /** Whether the next request may be parsed now. If not, call `resume` when it may. */
  wantsRequest(): boolean;
  onHead(head: Head): void;
  /** The bytes are lent. */
  onBody(bytes: Buffer, start: number, end: number): void;
  /** Only for a request that has a body. */
  onBodyEnd(): void;
}

const HEAD = 0;
const DATA = 1;
const CHUNK_SIZE = 2;
const CHUNK_END = 3;
const TRAILER = 4;

const MAX_CHUNK_LINE = 1024;
/** Chunk extensions are no part of the body, so its limit would not bound them. */
const MAX_EXTENSIONS = 16 * 1024;
export const TOKEN = "[!#$%&'*+\\-.^_`|~0-9A-Za-z]+";
export const CHUNK_LINE: RegExp = new RegExp(
  `^([0-9A-Fa-f]{1,13})(?:;${TOKEN}(?:=(?:${TOKEN}|"[ !#-\\[\\]-~]*"))?)*$`,
);
export const TRAILER_LINE: RegExp = new RegExp(`^${TOKEN}:[\\t -~\\x80-\\xff]*$`);
const FRAMING_FIELD = /^(?:content-length|transfer-encoding|connection|host|upgrade):/i;
const EMPTY: Buffer = Buffer.alloc(0);

/** Cuts a byte stream into requests, strictly by RFC 9112. It throws an `HttpError` at the first fault. */
export class Parser {
  #state = HEAD;
  #chunked = false;
  #remaining = 0;
  #overhead = 0;
  #trailers = 0;
  /** Bytes that could not be used yet: half a line, or requests that were not wanted. */
  #kept = EMPTY;
  #keptLength = 0;
  /** Whether it stopped for want of input, not because `wantsRequest` said no. */
  hungry = true;

  constructor(
    private readonly events: ParserEvents,
    private readonly limits: HttpLimits,
  ) {}

  get inBody(): boolean {
    return this.#state !== HEAD;
  }

  get hasKept(): boolean {
    return this.#keptLength > 0;
  }

  /** `bytes` is lent: what is still needed afterwards is copied. */
  feed(bytes: Buffer, length: number): void {
    if (this.#keptLength === 0) {
      const used = this.#run(bytes, length);
      if (used < length) this.#keep(bytes, used, length);
      return;
    }
    this.#keep(bytes, 0, length);
    // A line that drips in is not scanned again for each byte.
    const lineEnded = bytes.subarray(0, length).includes(LF);
    if (lineEnded || this.inBody || this.#keptLength >= this.limits.maxHeadBytes) this.resume();
  }

  resume(): void {
    const kept = this.#kept;
    const length = this.#keptLength;
    this.#keptLength = 0;
    const used = this.#run(kept, length);
    if (used === length) this.#kept = EMPTY;
    else kept.copyWithin(0, used, length);
    this.#keptLength = length - used;
  }

  takeKept(): Buffer {
    const kept = this.#kept.subarray(0, this.#keptLength);
    this.#kept = EMPTY;
    this.#keptLength = 0;
    return kept;
  }

  #keep(bytes: Buffer, start: number, end: number): void {
    const needed = this.#keptLength + end - start;
    if (needed > this.#kept.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(needed, this.#kept.length * 2));
      this.#kept.copy(larger, 0, 0, this.#keptLength);
      this.#kept = larger;
    }
    this.#keptLength += bytes.copy(this.#kept, this.#keptLength, start, end);
  }

  #run(bytes: Buffer, end: number): number {
    let at = 0;
    this.hungry = true;
    while (at < end) {
      let next: number;
      if (this.#state === HEAD) next = this.#head(bytes, at, end);
      else if (this.#state === DATA) next = this.#data(bytes, at, end);
      else next = this.#line(bytes, at, end);
      if (next === at) break;
      at = next;
    }
    return at;
  }

  #head(bytes: Buffer, at: number, end: number): number {
    if (!this.events.wantsRequest()) {
      this.hungry = false;
      return at;
    }
    if (bytes[at] === CR) {
      if (at + 1 === end) return at;
      if (bytes[at + 1] === LF) return at + 2;
    }
    const head = parseHead(bytes, at, end, this.limits);
    if (!head) return at;
    this.#chunked = head.chunked;
    if (head.chunked) {
      this.#state = CHUNK_SIZE;
      this.#overhead = this.#trailers = 0;
    } else if (head.length > 0) {
      this.#state = DATA;
      this.#remaining = head.length;
    }
    this.events.onHead(head);
    return head.end;
  }

  #data(bytes: Buffer, at: number, end: number): number {
    const stop = Math.min(end, at + this.#remaining);
    this.#remaining -= stop - at;
    this.events.onBody(bytes, at, stop);
    if (this.#remaining > 0) return stop;
    if (this.#chunked) this.#state = CHUNK_END;
    else this.#finish();
    return stop;
  }

  #line(bytes: Buffer, at: number, end: number): number {
    const state = this.#state;
    const longest = state === TRAILER ? MAX_EXTENSIONS : state === CHUNK_END ? 2 : MAX_CHUNK_LINE;
    const stop = Math.min(end, at + longest);
    let feed = at;
    while (feed < stop && bytes[feed] !== LF) feed++;
    if (feed === stop) {
      if (stop - at === longest) throw malformed('a bad chunk');
      return at;
    }
    if (feed === at || bytes[feed - 1] !== CR) throw malformed('a bare line feed');
    const line = bytes.toString('latin1', at, feed - 1);
    if (state === CHUNK_END) this.#state = CHUNK_SIZE;
    else if (state === CHUNK_SIZE) this.#chunkSize(line);
    else this.#trailer(line);
    if (this.#overhead > MAX_EXTENSIONS || this.#trailers > this.limits.maxHeaders) {
      throw new HttpError(431, 'There are too many trailers or chunk extensions.');
    }
    return feed + 1;
  }

  #chunkSize(line: string): void {
    const digits = CHUNK_LINE.exec(line)?.[1];
    if (!digits) throw malformed('a bad chunk size');
    this.#overhead += line.length - digits.length;
    this.#remaining = Number.parseInt(digits, 16);
    this.#state = this.#remaining > 0 ? DATA : TRAILER;
  }

  #trailer(line: string): void {
    if (line === '') {
      this.#finish();
      return;
    }
    if (!TRAILER_LINE.test(line) || FRAMING_FIELD.test(line)) throw malformed('a bad trailer');
    this.#overhead += line.length;
    this.#trailers++;
  }

  #finish(): void {
    this.#state = HEAD;
    this.events.onBodyEnd();
  }
}
