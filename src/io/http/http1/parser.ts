import { HttpError } from '../../../base/errors/index.js';
import type { HttpLimits } from '../limits.js';
import { CR, LF, malformed, parseHead, type RequestHead } from './head.js';

export interface ParserEvents {
  /** Whether the next request may be parsed now. If not, call `resume` when it may. */
  wantsRequest(): boolean;
  onHead(head: RequestHead): void;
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

/** Chunk extensions and trailers are no part of the body, so they may outweigh it only by this. */
const MAX_EXTENSIONS = 16 * 1024;
/** Zeros that pad a chunk's size beyond this count as an extension. */
const SIZE_DIGITS = 16;
export const TOKEN = "[!#$%&'*+\\-.^_`|~0-9A-Za-z]+";
const BLANKS = '[ \\t]*';
const QUOTED = String.raw`"(?:[\t !#-\[\]-~\x80-\xff]|\\[\t -~\x80-\xff])*"`;
export const CHUNK_LINE: RegExp = new RegExp(
  `^(0*[0-9A-Fa-f]{1,13})(?:${BLANKS};${BLANKS}${TOKEN}(?:${BLANKS}=${BLANKS}(?:${TOKEN}|${QUOTED}))?)*$`,
);
export const TRAILER_LINE: RegExp = new RegExp(`^${TOKEN}:[\\t -~\\x80-\\xff]*$`);
const FRAMING_FIELD = /^(?:content-length|transfer-encoding|connection|host|upgrade):/i;
const EMPTY: Buffer = Buffer.alloc(0);

/** Cuts a byte stream into requests, strictly by RFC 9112. It throws an `HttpError` at the first fault. */
export class RequestParser {
  #state = HEAD;
  #chunked = false;
  /** What follows the last head may be another protocol, in which no line is empty. */
  #upgrade = false;
  #remaining = 0;
  #overhead = 0;
  #trailers = 0;
  /** Bytes that could not be used yet: half a line, or requests that were not wanted. */
  #kept = EMPTY;
  #keptLength = 0;
  /** Whether it stopped for want of input, not because `wantsRequest` said no. */
  needsInput = true;

  constructor(
    private readonly events: ParserEvents,
    private readonly limits: HttpLimits,
  ) {}

  get inBody(): boolean {
    return this.#state !== HEAD;
  }

  /** Whether part of a head has come. Half an empty line is none. */
  get inHead(): boolean {
    const length = this.#keptLength;
    return length > 0 && this.needsInput && !this.inBody && (length > 1 || this.#kept[0] !== CR);
  }

  get keptLength(): number {
    return this.#keptLength;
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
    if (lineEnded || this.#kept[0] === CR || this.#keptLength >= this.#longest) this.resume();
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

  /** The most that the awaited head or line may have. */
  get #longest(): number {
    if (this.#state === HEAD) return this.limits.maxHeadBytes;
    return this.#state === CHUNK_END ? 2 : MAX_EXTENSIONS;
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
    this.needsInput = true;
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
    const wanted = this.events.wantsRequest();
    if (bytes[at] === CR && (wanted || !this.#upgrade)) {
      if (at + 1 === end) return at;
      if (bytes[at + 1] === LF) return at + 2;
    }
    if (!wanted) {
      this.needsInput = false;
      return at;
    }
    const head = parseHead(bytes, at, end, this.limits);
    if (!head) return at;
    this.#chunked = head.chunked;
    this.#upgrade = head.upgrade;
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
    const longest = this.#longest;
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
    this.#remaining = Number.parseInt(digits, 16);
    const extensions = line.length - Math.min(digits.length, SIZE_DIGITS);
    this.#overhead = Math.max(0, this.#overhead + extensions - this.#remaining);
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
