import {
  CLONED,
  CONSTANT,
  LIST,
  NEW_RECORD,
  NUMBER,
  RECORD,
  SHAPES,
  TAG_BITS,
  type Tape,
  TEXT,
} from '../tape/format.js';
import { type Batch, FRAME_LENGTH, Slot } from './frame.js';

/** V8 copies a slice that is shorter than this. A longer one would keep the whole text alive. */
const SHORT_TEXT = 13;

/** One link's sending end. Its reader must get every tape, in order. */
export class TapeWriter {
  #cells = new Float64Array(1024);
  #at = 0;
  #text = '';
  #cloned: unknown[] = [];
  readonly #shapes: string[][] = [];
  #lastUsed = 0;
  #shapesSeen = 0;

  write(batch: Batch): Tape {
    let lastAddress: unknown;
    this.#put(batch.length / FRAME_LENGTH);
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      const address = batch[at + Slot.ADDRESS];
      const body = batch[at + Slot.BODY];
      const envelope = batch[at + Slot.ENVELOPE];
      this.#put(batch[at + Slot.KIND] as number);
      this.#put(batch[at + Slot.TARGET] as number);
      this.#put(batch[at + Slot.REPLY_ID] as number);
      if (address === lastAddress) this.#put(CONSTANT);
      else this.#value(address);
      if (Array.isArray(body)) this.#clone(body);
      else this.#value(body);
      if (envelope) this.#clone(envelope);
      else this.#put(CONSTANT);
      this.#put(batch[at + Slot.WEIGHT] as number);
      lastAddress = address;
    }
    const tape: Tape = [this.#cells.slice(0, this.#at), this.#text, this.#cloned];
    this.#at = 0;
    this.#text = '';
    this.#cloned = [];
    return tape;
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
      // The reader assigns, which for this key would set the prototype.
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
