import { isUtf8 } from 'node:buffer';
import { malformed, protocolError } from '../reasons.js';
import type { Binary } from './bytes.js';

/** Reads the fields of one packet, and throws a `Violation` at the first that is not well formed. */
export class Reader {
  constructor(
    readonly buffer: Buffer,
    public at: number,
    readonly end: number,
    /** Where the packet's fixed header is. */
    readonly start: number = at,
  ) {}

  get done(): boolean {
    return this.at === this.end;
  }

  /** Steps over `length` bytes, and gives their start. */
  skip(length: number): number {
    const start = this.at;
    this.at += length;
    if (this.at > this.end) throw malformed('A field runs past the end of its packet');
    return start;
  }

  byte(): number {
    return this.buffer[this.skip(1)] as number;
  }

  uint16(): number {
    const start = this.skip(2);
    return ((this.buffer[start] as number) << 8) | (this.buffer[start + 1] as number);
  }

  uint32(): number {
    return this.buffer.readUInt32BE(this.skip(4));
  }

  varint(): number {
    let value = 0;
    for (let shift = 0; shift < 28; shift += 7) {
      const byte = this.byte();
      value |= (byte & 127) << shift;
      if (byte === 0 && shift > 0) break;
      if (byte < 128) return value;
    }
    throw malformed('A variable byte integer is too long');
  }

  packetId(): number {
    const id = this.uint16();
    if (id === 0) throw protocolError('A packet identifier is 0');
    return id;
  }

  text(): string {
    const start = this.skip(this.uint16());
    const text = this.buffer.toString('utf8', start, this.at);
    if (text.includes('\0')) throw malformed('A string holds U+0000');
    if (text.includes('\ufffd') && !isUtf8(this.buffer.subarray(start, this.at))) {
      throw malformed('A string is not UTF-8');
    }
    return text;
  }

  /** What was read since `start`. */
  since(start: number): Binary {
    return this.buffer.toString('latin1', start, this.at);
  }

  rest(): Binary {
    return this.since(this.skip(this.end - this.at));
  }

  finish(): void {
    if (!this.done) throw malformed('A packet has bytes past its last field');
  }
}
