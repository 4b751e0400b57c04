import { compile } from '../../../base/values/index.js';
import { type Batch, FRAME_LENGTH, Slot } from './frame.js';

/**
 * A batch on its way to another thread. Cloning costs by the object and by the string, so numbers and
 * structure go in one array, short strings in one text, and only the rest is left to the clone.
 */
export type EncodedBatch = [cells: Float64Array, text: string, cloned: unknown[]];

/** The low bits of a value's first cell. The high bits hold a length, or the slot of a shape. */
const NUMBER = 0;
const TEXT = 1;
const CONSTANT = 2;
const LIST = 3;
const RECORD = 4;
/** A record whose keys come along, and take over a slot. */
const NEW_RECORD = 5;
const CLONED = 6;
const TAG_BITS = 3;
const TAG_MASK = 7;

const CONSTANTS: readonly unknown[] = [undefined, null, true, false];
/** How many lists of keys the two ends of a link remember. */
const SHAPES = 16;
/** V8 copies a slice that is shorter than this. A longer one would keep the whole text alive. */
const SHORT_TEXT = 13;
/** Compiling costs as much as some hundred records, so keys that keep changing never pay for it. */
const WORTH_COMPILING = 500;
const NO_CELLS = new Float64Array(0);

/** One link's sending end. Its decoder must get every batch, in order. */
export class BatchEncoder {
  #cells = new Float64Array(1024);
  #at = 0;
  #text = '';
  #cloned: unknown[] = [];
  readonly #shapes: string[][] = [];
  #lastUsed = 0;
  #shapesSeen = 0;

  encode(batch: Batch): EncodedBatch {
    let lastAddress: unknown;
    this.#put(batch.length / FRAME_LENGTH);
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      const address = batch[at + Slot.ADDRESS];
      const body = batch[at + Slot.BODY];
      const metadata = batch[at + Slot.METADATA];
      this.#put(batch[at + Slot.KIND] as number);
      this.#put(batch[at + Slot.TARGET] as number);
      this.#put(batch[at + Slot.REPLY_ID] as number);
      if (address === lastAddress) this.#put(CONSTANT);
      else this.#value(address);
      if (Array.isArray(body)) this.#clone(body);
      else this.#value(body);
      if (metadata) this.#clone(metadata);
      else this.#put(CONSTANT);
      this.#put(batch[at + Slot.WEIGHT] as number);
      lastAddress = address;
    }
    const encoded: EncodedBatch = [this.#cells.slice(0, this.#at), this.#text, this.#cloned];
    this.#at = 0;
    this.#text = '';
    this.#cloned = [];
    return encoded;
  }

  /** Takes JSON values. */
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
    const known = this.#slotOf(record);
    if (known >= 0) this.#put(RECORD | (known << TAG_BITS));
    else if (Object.hasOwn(record, '__proto__')) {
      // The decoder assigns, which for this key would set the prototype.
      this.#clone(record);
      return;
    } else {
      const slot = this.#shapesSeen++ % SHAPES;
      const keys: string[] = [];
      for (const key in record) keys.push(key);
      this.#shapes[slot] = keys;
      this.#cloned.push(keys);
      this.#put(NEW_RECORD | (slot << TAG_BITS));
    }
    // `for…in` is the one way to read fields by a varying key that V8 makes fast.
    for (const key in record) this.#value(record[key]);
  }

  #slotOf(record: object): number {
    const shapes = this.#shapes;
    for (let tried = 0, slot = this.#lastUsed; tried < shapes.length; tried++) {
      if (hasKeys(record, shapes[slot] as string[])) {
        this.#lastUsed = slot;
        return slot;
      }
      slot = (slot + 1) % shapes.length;
    }
    return -1;
  }

  #clone(value: unknown): void {
    this.#put(CLONED);
    this.#cloned.push(value);
  }

  #put(cell: number): void {
    if (this.#at === this.#cells.length) this.#grow();
    this.#cells[this.#at++] = cell;
  }

  #grow(): void {
    const larger = new Float64Array(this.#at * 2);
    larger.set(this.#cells);
    this.#cells = larger;
  }
}

function hasKeys(record: object, keys: string[]): boolean {
  let at = 0;
  for (const key in record) if (at === keys.length || key !== keys[at++]) return false;
  return at === keys.length;
}

/** One link's receiving end. */
export class BatchDecoder {
  readonly #shapes: Shape[] = [];
  #cells: Float64Array = NO_CELLS;
  #text = '';
  #cloned: unknown[] = [];
  #at = 0;
  #textAt = 0;
  #clonedAt = 0;

  decode(encoded: EncodedBatch): Batch {
    this.#load(encoded);
    const batch: Batch = new Array(this.number() * FRAME_LENGTH);
    let address: unknown;
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      batch[at + Slot.KIND] = this.number();
      batch[at + Slot.TARGET] = this.number();
      batch[at + Slot.REPLY_ID] = this.number();
      address = this.value() ?? address;
      batch[at + Slot.ADDRESS] = address;
      batch[at + Slot.BODY] = this.value();
      batch[at + Slot.METADATA] = this.value();
      batch[at + Slot.WEIGHT] = this.number();
    }
    this.#load([NO_CELLS, '', []]);
    return batch;
  }

  /** A whole number comes out as one, which V8 keeps without a box. */
  number(): number {
    const cell = this.#cells[this.#at++] as number;
    return (cell | 0) === cell ? cell | 0 : cell;
  }

  value(): unknown {
    const cell = (this.#cells[this.#at++] as number) | 0;
    const size = cell >> TAG_BITS;
    switch (cell & TAG_MASK) {
      case NUMBER:
        return this.number();
      case TEXT:
        this.#textAt += size;
        return this.#text.slice(this.#textAt - size, this.#textAt);
      case CONSTANT:
        return CONSTANTS[size];
      default:
        return this.#compound(cell & TAG_MASK, size);
    }
  }

  #compound(tag: number, size: number): unknown {
    if (tag === NEW_RECORD) this.#shapes[size] = new Shape(this.#nextCloned() as string[]);
    if (tag === RECORD || tag === NEW_RECORD) return (this.#shapes[size] as Shape).make(this);
    if (tag !== LIST) return this.#nextCloned();
    const list: unknown[] = [];
    while (list.length < size) list.push(this.value());
    return list;
  }

  #nextCloned(): unknown {
    return this.#cloned[this.#clonedAt++];
  }

  #load([cells, text, cloned]: EncodedBatch): void {
    this.#cells = cells;
    this.#text = text;
    this.#cloned = cloned;
    this.#at = this.#textAt = this.#clonedAt = 0;
  }
}

/** Makes records that have these keys. None is `__proto__`. */
class Shape {
  make: (from: BatchDecoder) => object = this.#byAssigning;
  #made = 0;

  constructor(private readonly keys: string[]) {}

  #byAssigning(from: BatchDecoder): object {
    if (++this.#made === WORTH_COMPILING) {
      // An object literal is several times faster. As JSON, a key is a string literal and no code.
      const fields = this.keys.map((key) => `${JSON.stringify(key)}: from.value()`);
      this.make = compile('from', `return { ${fields.join(', ')} };`) ?? this.make;
    }
    const record: Record<string, unknown> = {};
    for (const key of this.keys) record[key] = from.value();
    return record;
  }
}
