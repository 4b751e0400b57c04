import { type Batch, FRAME_LENGTH } from './peer.js';

/**
 * A batch on its way to another thread. Cloning costs by the object and by the string, so numbers and
 * structure go in one array, short strings in one text, and only the rest is left to the clone.
 */
export type Tape = [cells: Float64Array, text: string, cloned: unknown[]];

/** The low bits of a value's first cell. The high bits hold a length, or the number of a shape. */
const NUMBER = 0;
const TEXT = 1;
const CONSTANT = 2;
const LIST = 3;
const RECORD = 4;
const CLONED = 5;
const TAG_BITS = 3;
const TAG_MASK = 7;

const CONSTANTS = [undefined, null, true, false];
/** V8 copies a slice that is shorter than this. A longer one would keep the whole text alive. */
const SHORT_TEXT = 13;
/** How many of the latest shapes a record is compared with. */
const SHAPES_SEARCHED = 8;

export class TapeWriter {
  #cells = new Float64Array(1024);
  #at = 0;
  #text = '';
  #cloned: unknown[] = [];
  #shapes: string[][] = [];

  write(batch: Batch): Tape {
    let lastAddress: unknown;
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      const address = batch[at + 3];
      const body = batch[at + 4];
      const envelope = batch[at + 5];
      this.#put(batch[at] as number);
      this.#put(batch[at + 1] as number);
      this.#put(batch[at + 2] as number);
      this.#value(address === lastAddress ? undefined : address);
      if (Array.isArray(body)) this.#clone(body);
      else this.#value(body);
      if (envelope) this.#clone(envelope);
      else this.#put(CONSTANT);
      this.#put(batch[at + 6] as number);
      lastAddress = address;
    }
    const tape: Tape = [this.#cells.slice(0, this.#at), this.#text, this.#cloned];
    this.#at = 0;
    this.#text = '';
    this.#cloned = [];
    this.#shapes = [];
    return tape;
  }

  /** Takes JSON values, and `undefined`. */
  #value(value: unknown): void {
    if (typeof value === 'string') {
      if (value.length < SHORT_TEXT) {
        this.#put(TEXT | (value.length << TAG_BITS));
        this.#text += value;
      } else this.#clone(value);
    } else if (typeof value === 'number') {
      this.#put(NUMBER);
      this.#put(value);
    } else if (typeof value !== 'object' || value === null) {
      const index = value === true ? 2 : value === false ? 3 : value === null ? 1 : 0;
      this.#put(CONSTANT | (index << TAG_BITS));
    } else if (Array.isArray(value)) {
      this.#put(LIST | (value.length << TAG_BITS));
      for (const item of value) this.#value(item);
    } else this.#record(value as Record<string, unknown>);
  }

  #record(record: Record<string, unknown>): void {
    const keys = Object.keys(record);
    const shapes = this.#shapes;
    const oldest = Math.max(0, shapes.length - SHAPES_SEARCHED);
    let shape = shapes.length - 1;
    while (shape >= oldest && !sameKeys(shapes[shape] as string[], keys)) shape--;
    if (shape < oldest) {
      // The reader assigns, which for this key would set the prototype.
      if (keys.includes('__proto__')) {
        this.#clone(record);
        return;
      }
      shape = shapes.push(keys) - 1;
      this.#cloned.push(keys);
    }
    this.#put(RECORD | (shape << TAG_BITS));
    for (const key of keys) this.#value(record[key]);
  }

  #clone(value: unknown): void {
    this.#put(CLONED);
    this.#cloned.push(value);
  }

  #put(cell: number): void {
    if (this.#at === this.#cells.length) {
      const larger = new Float64Array(this.#at * 2);
      larger.set(this.#cells);
      this.#cells = larger;
    }
    this.#cells[this.#at++] = cell;
  }
}

function sameKeys(a: string[], b: string[]): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (a[at] !== b[at]) return false;
  return true;
}

export class TapeReader {
  readonly #cells: Float64Array;
  readonly #text: string;
  readonly #cloned: unknown[];
  readonly #shapes: string[][] = [];
  #at = 0;
  #textAt = 0;
  #clonedAt = 0;

  constructor([cells, text, cloned]: Tape) {
    this.#cells = cells;
    this.#text = text;
    this.#cloned = cloned;
  }

  read(): Batch {
    const batch: Batch = [];
    let address: unknown;
    while (this.#at < this.#cells.length) {
      const kind = this.#number();
      const target = this.#number();
      const replyId = this.#number();
      address = this.#value() ?? address;
      batch.push(kind, target, replyId, address, this.#value(), this.#value(), this.#number());
    }
    return batch;
  }

  /** A whole number comes out as one, which V8 keeps without a box. */
  #number(): number {
    const cell = this.#cells[this.#at++] as number;
    return (cell | 0) === cell ? cell | 0 : cell;
  }

  #value(): unknown {
    const cell = (this.#cells[this.#at++] as number) | 0;
    const size = cell >> TAG_BITS;
    switch (cell & TAG_MASK) {
      case NUMBER:
        return this.#number();
      case TEXT:
        this.#textAt += size;
        return this.#text.slice(this.#textAt - size, this.#textAt);
      case CONSTANT:
        return CONSTANTS[size];
      case LIST: {
        const list: unknown[] = [];
        while (list.length < size) list.push(this.#value());
        return list;
      }
      case RECORD: {
        if (size === this.#shapes.length)
          this.#shapes.push(this.#cloned[this.#clonedAt++] as string[]);
        const record: Record<string, unknown> = {};
        for (const key of this.#shapes[size] as string[]) record[key] = this.#value();
        return record;
      }
      default:
        return this.#cloned[this.#clonedAt++];
    }
  }
}
