import type { DatabaseError } from 'pg';
import type { Pg } from './pg.js';

/** Gets one message of the server: its type, and where its content lies. The bytes are lent. */
export type OnMessage = (type: number, bytes: Buffer, start: number, end: number) => void;

const HEADER_SIZE = 5;

/** The fields of an error, under the names that `pg` gives them. */
const ERROR_FIELDS = {
  severity: 'S',
  code: 'C',
  detail: 'D',
  hint: 'H',
  position: 'P',
  internalPosition: 'p',
  internalQuery: 'q',
  where: 'W',
  schema: 's',
  table: 't',
  column: 'c',
  dataType: 'd',
  constraint: 'n',
  file: 'F',
  line: 'L',
  routine: 'R',
};

export function int16At(bytes: Buffer, at: number): number {
  return ((bytes[at] as number) << 8) | (bytes[at + 1] as number);
}

export function int32At(bytes: Buffer, at: number): number {
  return (int16At(bytes, at) << 16) | int16At(bytes, at + 2);
}

/** Cuts what a socket reads into messages. Only one that spans reads is copied. */
export class MessageReader {
  /** The start of an unfinished message, and how many bytes it needs to be of use. */
  #parts: Buffer[] = [];
  #missing = 0;

  constructor(private readonly onMessage: OnMessage) {}

  read(chunk: Buffer, length: number): void {
    let bytes = chunk;
    let end = length;
    if (this.#missing > length) {
      this.#keep(chunk, 0, length, this.#missing - length);
      return;
    }
    if (this.#missing > 0) {
      bytes = Buffer.concat([...this.#parts, chunk.subarray(0, length)]);
      end = bytes.length;
      this.#parts = [];
      this.#missing = 0;
    }
    for (let at = 0; at < end; ) {
      const size = end - at < HEADER_SIZE ? HEADER_SIZE : 1 + int32At(bytes, at + 1);
      if (size < HEADER_SIZE) throw new Error('The server sent a message of no valid length.');
      if (at + size > end) {
        this.#keep(bytes, at, end, at + size - end);
        return;
      }
      this.onMessage(bytes[at] as number, bytes, at + HEADER_SIZE, at + size);
      at += size;
    }
  }

  #keep(bytes: Buffer, start: number, end: number, missing: number): void {
    this.#parts.push(Buffer.from(bytes.subarray(start, end)));
    this.#missing = missing;
  }
}

export function readError(pg: Pg, bytes: Buffer, start: number, end: number): DatabaseError {
  const parts = bytes.toString('utf8', start, end).split('\0');
  const fields = new Map(parts.map((part) => [part[0], part.slice(1)]));
  const named = Object.entries(ERROR_FIELDS).map(([name, letter]) => [name, fields.get(letter)]);
  const error = new pg.DatabaseError(fields.get('M') ?? '', end - start + 4, 'error');
  return Object.assign(error, Object.fromEntries(named));
}

export function readParameterTypes(bytes: Buffer, start: number): number[] {
  const length = int16At(bytes, start);
  return Array.from({ length }, (_, index) => int32At(bytes, start + 2 + index * 4));
}
