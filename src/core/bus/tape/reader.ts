import { type Batch, FRAME_LENGTH, Slot } from '../transport/frame.js';
import {
  CONSTANT,
  CONSTANTS,
  LIST,
  NEW_RECORD,
  NUMBER,
  RECORD,
  TAG_BITS,
  TAG_MASK,
  type Tape,
  TEXT,
} from './format.js';
import { Shape } from './shape.js';

const NO_CELLS = new Float64Array(0);

/** One link's receiving end. */
export class TapeReader {
  readonly #shapes: Shape[] = [];
  #cells: Float64Array = NO_CELLS;
  #text = '';
  #cloned: unknown[] = [];
  #at = 0;
  #textAt = 0;
  #clonedAt = 0;

  read(tape: Tape): Batch {
    this.#load(tape);
    const batch: Batch = new Array(this.number() * FRAME_LENGTH);
    let address: unknown;
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      batch[at + Slot.KIND] = this.number();
      batch[at + Slot.TARGET] = this.number();
      batch[at + Slot.REPLY_ID] = this.number();
      address = this.value() ?? address;
      batch[at + Slot.ADDRESS] = address;
      batch[at + Slot.BODY] = this.value();
      batch[at + Slot.ENVELOPE] = this.value();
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

  #load([cells, text, cloned]: Tape): void {
    this.#cells = cells;
    this.#text = text;
    this.#cloned = cloned;
    this.#at = this.#textAt = this.#clonedAt = 0;
  }
}
