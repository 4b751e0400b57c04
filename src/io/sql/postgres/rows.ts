import type { Pg } from './pg.js';
import { int16At, int32At } from './reader.js';
import { parserOf } from './types.js';

export type Row = Record<string, unknown>;

interface Column {
  name: string;
  parse(text: string | Buffer): unknown;
  /** Its small values can be read from their digits, with no string between. */
  isInteger: boolean;
  /** Only a binary cursor sends such. */
  isBinary: boolean;
}

const INTEGER_TYPES = [20, 21, 23];
const MAX_SMALL_DIGITS = 9;
const MINUS = 0x2d;
const ZERO = 0x30;

/** Makes the rows of one result. */
export class RowDecoder {
  readonly #columns: Column[] = [];
  /** A copy of it has its final shape at once, and `__proto__` is a key like any other. */
  readonly #blank: Row;

  /** Reads a description of rows. */
  constructor(pg: Pg, bytes: Buffer, start: number) {
    for (let at = start + 2, left = int16At(bytes, start); left > 0; left--) {
      const nameEnd = bytes.indexOf(0, at);
      const type = int32At(bytes, nameEnd + 7) >>> 0;
      const isBinary = int16At(bytes, nameEnd + 17) === 1;
      const parse = isBinary ? pg.types.getTypeParser(type, 'binary') : parserOf(pg, type);
      // The application may have given `pg` a parser of its own.
      const isInteger = !isBinary && INTEGER_TYPES.includes(type) && parse('-17') === -17;
      this.#columns.push({ name: bytes.toString('utf8', at, nameEnd), parse, isInteger, isBinary });
      at = nameEnd + 19;
    }
    this.#blank = { ...Object.fromEntries(this.#columns.map(({ name }) => [name, null])) };
  }

  decode(bytes: Buffer, start: number): Row {
    const row = { ...this.#blank };
    let at = start + 2;
    for (const column of this.#columns) {
      const length = int32At(bytes, at);
      at += 4;
      row[column.name] = length < 0 ? null : valueAt(column, bytes, at, at + length);
      if (length > 0) at += length;
    }
    return row;
  }
}

function valueAt(column: Column, bytes: Buffer, start: number, end: number): unknown {
  if (column.isInteger && end - start <= MAX_SMALL_DIGITS && bytes[start] !== MINUS) {
    let value = 0;
    for (let at = start; at < end; at++) value = value * 10 + (bytes[at] as number) - ZERO;
    return value;
  }
  if (column.isBinary) return column.parse(Buffer.from(bytes.subarray(start, end)));
  return column.parse(bytes.toString(undefined, start, end));
}
