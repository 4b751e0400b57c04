import { HttpError } from '../../../base/errors/index.js';
import type { HttpLimits } from '../limits.js';
import { BodyParser, type BodySink } from './body-parser.js';
import { CR, LF, malformed, parseHead, type RequestHead } from './head.js';

export interface ParserEvents extends BodySink {
  /** Whether the next request may be parsed now. If not, call `resume` when it may. */
  wantsRequest(): boolean;
  onHead(head: RequestHead): void;
  /** Only for a request that has a body. */
  onBodyEnd(): void;
}

/** Chunk extensions and trailers are no part of the body, so they may outweigh it only by this. */
const MAX_EXTENSIONS = 16 * 1024;
/** Zeros that pad a chunk's size beyond this count as an extension. */
const SIZE_DIGITS = 16;
const FRAMING_FIELD = /^(?:connection|host|upgrade):/i;
const EMPTY: Buffer = Buffer.alloc(0);

/** Cuts a byte stream into requests, strictly by RFC 9112. It throws an `HttpError` at the first fault. */
export class RequestParser extends BodyParser {
  /** What follows the last head may be another protocol, in which no line is empty. */
  #upgrade = false;
  #overhead = 0;
  #trailers = 0;
  /** Bytes that could not be used yet: half a head, or requests that were not wanted. */
  #kept = EMPTY;
  #keptLength = 0;
  /** Whether it stopped for want of input, not because `wantsRequest` said no. */
  needsInput = true;

  constructor(
    private readonly events: ParserEvents,
    private readonly limits: HttpLimits,
  ) {
    super(events, MAX_EXTENSIONS, malformed);
  }

  /** Whether part of a head has come. Half an empty line is none. */
  get inHead(): boolean {
    const length = this.#keptLength;
    return length > 0 && this.needsInput && (length > 1 || this.#kept[0] !== CR);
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
    if (lineEnded || this.#kept[0] === CR || this.#keptLength >= this.limits.maxHeadBytes)
      this.resume();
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

  protected override onChunk(size: number, digits: number, line: string): void {
    this.#addOverhead(line.length - Math.min(digits, SIZE_DIGITS) - size);
  }

  protected onTrailer(line: string): void {
    if (FRAMING_FIELD.test(line)) throw malformed('a bad trailer');
    this.#trailers++;
    this.#addOverhead(line.length);
  }

  #addOverhead(bytes: number): void {
    this.#overhead = Math.max(0, this.#overhead + bytes);
    if (this.#overhead > MAX_EXTENSIONS || this.#trailers > this.limits.maxHeaders) {
      throw new HttpError(431, 'There are too many trailers or chunk extensions.');
    }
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
      const next = this.inBody ? this.#body(bytes, at, end) : this.#head(bytes, at, end);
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
    this.#upgrade = head.upgrade;
    if (head.chunked) this.#overhead = this.#trailers = 0;
    if (head.chunked || head.length > 0) this.expectBody(head.chunked, head.length);
    this.events.onHead(head);
    return head.end;
  }

  #body(bytes: Buffer, at: number, end: number): number {
    const next = this.readBody(bytes, at, end);
    if (!this.inBody) this.events.onBodyEnd();
    return next;
  }
}
