import { CHUNK_LINE, TRAILER_LINE } from '../http1/parser.js';
import { faultIn, malformed, parseHead, type ReplyHead } from './head.js';

export interface ReplyEvents {
  /** Also for interim replies, after which another head follows. */
  onHead(head: ReplyHead): void;
  /** The bytes are lent. */
  onBody(bytes: Buffer, start: number, end: number): void;
}

type Sliceable = Buffer & { latin1Slice(start: number, end: number): string };

const HEAD = 0;
const DATA = 1;
const CHUNK_SIZE = 2;
const CHUNK_END = 3;
const TRAILER = 4;
const DONE = 5;

/** For a head, for the line of a chunk, and for all trailers together. */
const MAX_TEXT = 64 * 1024;
/** How much is made text at a time, in search of the end of a head and of a line. */
const HEAD_STEP = 1024;
const LINE_STEP = 16;

/** Reads one reply at a time from a byte stream, by RFC 9112. It throws at the first fault. */
export class ReplyParser {
  #state = DONE;
  #bodiless = false;
  #chunked = false;
  #remaining = 0;
  /** A head or a line that has not ended yet. */
  #kept = '';
  /** The trailers' lines. */
  trailers = '';

  constructor(private readonly events: ReplyEvents) {}

  get inHead(): boolean {
    return this.#state === HEAD;
  }

  get done(): boolean {
    return this.#state === DONE;
  }

  /** Whether the end of the connection is the proper end of this body. */
  get endsWithInput(): boolean {
    return this.#state === DATA && this.#remaining === Number.POSITIVE_INFINITY;
  }

  /** `bodiless` says that the request is a HEAD. */
  expect(bodiless: boolean): void {
    this.#state = HEAD;
    this.#bodiless = bodiless;
    this.#kept = this.trailers = '';
  }

  /** Gives how many bytes belong to the reply. `bytes` is lent. */
  feed(bytes: Buffer, end: number): number {
    let at = 0;
    while (at < end && this.#state !== DONE) {
      if (this.#state === HEAD) at = this.#head(bytes as Sliceable, at, end);
      else if (this.#state === DATA) at = this.#data(bytes, at, end);
      else at = this.#line(bytes as Sliceable, at, end);
    }
    return at;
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
      this.#chunked = head.chunked;
      this.#remaining = head.length < 0 ? Number.POSITIVE_INFINITY : head.length;
      this.#state = head.chunked ? CHUNK_SIZE : head.length === 0 ? DONE : DATA;
    }
    this.events.onHead(head);
    return at + size - known;
  }

  #data(bytes: Buffer, at: number, end: number): number {
    const stop = Math.min(end, at + this.#remaining);
    this.#remaining -= stop - at;
    if (this.#remaining === 0) this.#state = this.#chunked ? CHUNK_END : DONE;
    this.events.onBody(bytes, at, stop);
    return stop;
  }

  #line(bytes: Sliceable, at: number, end: number): number {
    const piece = bytes.latin1Slice(at, Math.min(end, at + LINE_STEP));
    const size = piece.indexOf('\n') + 1;
    const text = this.#kept + (size > 0 ? piece.slice(0, size) : piece);
    if (this.#state === CHUNK_END && !'\r\n'.startsWith(text)) {
      throw malformed('a chunk that is longer than its size');
    }
    if (text.length + this.trailers.length > MAX_TEXT) {
      throw malformed('trailers or chunk extensions of over 64 KiB');
    }
    this.#kept = size > 0 ? '' : text;
    if (size === 0) return at + piece.length;
    if (!text.endsWith('\r\n')) throw malformed('a bare line feed');
    if (this.#state === CHUNK_END) this.#state = CHUNK_SIZE;
    else if (this.#state === CHUNK_SIZE) this.#chunkSize(text.slice(0, -2));
    else this.#trailer(text.slice(0, -2));
    return at + size;
  }

  #chunkSize(line: string): void {
    const digits = CHUNK_LINE.exec(line)?.[1];
    if (!digits) throw malformed('a bad chunk size');
    this.#remaining = Number.parseInt(digits, 16);
    this.#state = this.#remaining > 0 ? DATA : TRAILER;
  }

  #trailer(line: string): void {
    if (line === '') this.#state = DONE;
    else if (TRAILER_LINE.test(line) && !/^(?:content-length|transfer-encoding):/i.test(line)) {
      this.trailers += `${line}\r\n`;
    } else throw malformed('a bad trailer');
  }
}
