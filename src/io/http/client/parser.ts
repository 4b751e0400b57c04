import { BodyParser, type BodySink } from '../http1/body-parser.js';
import type { Sliceable } from '../http1/head.js';
import { faultIn, malformed, parseHead, type ReplyHead } from './head.js';

export interface ReplyEvents extends BodySink {
  /** Also for interim replies, after which another head follows. */
  onHead(head: ReplyHead): void;
}

/** For a head, for the line of a chunk, and for all trailers together. */
const MAX_TEXT = 64 * 1024;
/** How much is made text at a time, in search of the end of a head . */
const HEAD_STEP = 1024;

/** Reads one reply at a time from a byte stream, by RFC 9112. It throws at the first fault. */
export class ReplyParser extends BodyParser {
  inHead = false;
  /** The trailers' lines. */
  trailers = '';
  #bodiless = false;
  /** A head that has not ended yet. */
  #kept = '';

  constructor(private readonly events: ReplyEvents) {
    super(events, MAX_TEXT, malformed);
  }

  get done(): boolean {
    return !this.inHead && !this.inBody;
  }

  /** `bodiless` says that the request is a HEAD. */
  expect(bodiless: boolean): void {
    this.inHead = true;
    this.#bodiless = bodiless;
    this.#kept = this.trailers = '';
  }

  /** Gives how many bytes belong to the reply. `bytes` is lent. */
  feed(bytes: Buffer, end: number): number {
    let at = 0;
    while (at < end && this.inHead) at = this.#head(bytes as Sliceable, at, end);
    while (at < end && this.inBody) at = this.readBody(bytes, at, end);
    return at;
  }

  protected onTrailer(line: string): void {
    this.trailers += `${line}\r\n`;
    if (this.trailers.length > MAX_TEXT) throw malformed('trailers of over 64 KiB');
  }

  #head(bytes: Sliceable, at: number, end: number): number {
    const known = this.#kept.length;
    const stop = Math.min(end, at + HEAD_STEP);
    const text = this.#kept + bytes.latin1Slice(at, stop);
    if (text.startsWith('\r\n')) {
      // Left over from a body before, which every client puts up with.
      this.#kept = '';
      return at + 2 - known;
    }
    const size = text.indexOf('\r\n\r\n', known - 3) + 4;
    if ((size < 4 ? text.length : size) > MAX_TEXT) throw malformed('a head of over 64 KiB');
    if (size < 4) {
      // Neither would ever get to an empty line.
      const foreign = text !== '\r' && !'HTTP/'.startsWith(text.slice(0, 5));
      if (foreign || /[^\r]\n/.test(text.slice(Math.max(0, known - 1)))) {
        throw malformed(faultIn(text));
      }
      this.#kept = text;
      return stop;
    }
    this.#kept = '';
    const head = parseHead(text.slice(0, size - 2), this.#bodiless);
    if (head.status >= 200) {
      this.inHead = false;
      this.expectBody(head.chunked, head.length < 0 ? Number.POSITIVE_INFINITY : head.length);
    }
    this.events.onHead(head);
    return at + size - known;
  }
}
