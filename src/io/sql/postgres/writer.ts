/** A value as it is sent: text, bytes or null. */
export type Parameter = string | Buffer | null;

const SLAB_SIZE = 32 * 1024;
/** Up to this length, a loop copies text faster than a call into Node. */
const SHORT_TEXT = 40;

/** Lays out the client's messages of PostgreSQL's protocol, one after another in one buffer. */
export class MessageWriter {
  #bytes: Buffer = Buffer.allocUnsafeSlow(SLAB_SIZE);
  #taken = 0;
  #end = 0;
  /** Where the open message's length belongs, counted from `#taken`. */
  #lengthAt = 0;

  get isEmpty(): boolean {
    return this.#end === this.#taken;
  }

  /** What has been written since the last call. Those bytes are never written over. */
  take(): Buffer {
    const bytes = this.#bytes.subarray(this.#taken, this.#end);
    this.#taken = this.#end;
    if (this.#bytes.length > SLAB_SIZE) this.#moveTo(SLAB_SIZE);
    return bytes;
  }

  query(sql: string): void {
    this.#open('Q').#name(sql).#close();
  }

  parse(statement: string, sql: string): void {
    this.#open('P').#name(statement).#name(sql).#int16(0).#close();
  }

  describe(kind: 'S' | 'P', name: string): void {
    this.#open('D').#text(kind).#name(name).#close();
  }

  close(kind: 'S' | 'P', name: string): void {
    this.#open('C').#text(kind).#name(name).#close();
  }

  bind(portal: string, statement: string, values: readonly Parameter[]): void {
    this.#open('B').#name(portal).#name(statement).#int16(values.length);
    for (const value of values) this.#int16(value === null || typeof value === 'string' ? 0 : 1);
    this.#int16(values.length);
    for (const value of values) this.#value(value);
    this.#int16(0).#close();
  }

  /** A `maxRows` of 0 is no limit. */
  execute(portal: string, maxRows: number): void {
    this.#open('E').#name(portal).#int32(maxRows).#close();
  }

  /** Runs a statement with no values, and leaves the unnamed portal as it is. */
  command(sql: string): void {
    this.parse('', sql);
    this.bind('command', '', []);
    this.execute('command', 0);
    this.close('P', 'command');
  }

  sync(): void {
    this.#open('S').#close();
  }

  copyFail(reason: string): void {
    this.#open('f').#name(reason).#close();
  }

  terminate(): void {
    this.#open('X').#close();
  }

  #open(type: string): this {
    this.#reserve(5);
    this.#bytes[this.#end] = type.charCodeAt(0);
    this.#lengthAt = this.#end + 1 - this.#taken;
    this.#end += 5;
    return this;
  }

  #close(): void {
    const at = this.#taken + this.#lengthAt;
    this.#setInt32(at, this.#end - at);
  }

  #value(value: Parameter): void {
    this.#int32(-1);
    if (value === null) return;
    const start = this.#end - this.#taken;
    if (typeof value === 'string') this.#text(value);
    else {
      this.#reserve(value.length);
      this.#end += value.copy(this.#bytes, this.#end);
    }
    this.#setInt32(this.#taken + start - 4, this.#end - this.#taken - start);
  }

  #name(text: string): this {
    this.#text(text).#reserve(1);
    this.#bytes[this.#end++] = 0;
    return this;
  }

  #text(text: string): this {
    const { length } = text;
    if (length <= SHORT_TEXT) {
      this.#reserve(length);
      const bytes = this.#bytes;
      const at = this.#end;
      let index = 0;
      for (; index < length && text.charCodeAt(index) < 0x80; index++) {
        bytes[at + index] = text.charCodeAt(index);
      }
      if (index === length) {
        this.#end += length;
        return this;
      }
    }
    this.#reserve(Buffer.byteLength(text));
    this.#end += this.#bytes.write(text, this.#end);
    return this;
  }

  #int16(value: number): this {
    this.#reserve(2);
    this.#bytes[this.#end++] = value >>> 8;
    this.#bytes[this.#end++] = value;
    return this;
  }

  #int32(value: number): this {
    this.#reserve(4);
    this.#setInt32(this.#end, value);
    this.#end += 4;
    return this;
  }

  #setInt32(at: number, value: number): void {
    const bytes = this.#bytes;
    bytes[at] = value >>> 24;
    bytes[at + 1] = value >>> 16;
    bytes[at + 2] = value >>> 8;
    bytes[at + 3] = value;
  }

  #reserve(size: number): void {
    if (this.#end + size <= this.#bytes.length) return;
    this.#moveTo(Math.max(SLAB_SIZE, (this.#end - this.#taken) * 2 + size));
  }

  #moveTo(size: number): void {
    const bytes = Buffer.allocUnsafeSlow(size);
    this.#end = this.#bytes.copy(bytes, 0, this.#taken, this.#end);
    this.#taken = 0;
    this.#bytes = bytes;
  }
}
