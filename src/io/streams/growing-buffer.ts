import { constants } from 'node:buffer';
import { checkInteger, invalidArgument, VerticleError } from '../../base/errors/index.js';

type Endian = '' | 'le';
type SmallType =
  `${'int' | 'uint'}${8 | `${16 | 24 | 32 | 40 | 48}${Endian}`}` | `float${32 | 64}${Endian}`;
type BigType = `${'int' | 'uint'}64${Endian}`;

/** Big-endian, unless it ends in `le`. The 64-bit integers are `bigint`s. */
export type NumberType = SmallType | BigType;
type ValueOf<Type extends NumberType> = Type extends BigType ? bigint : number;

interface Codec {
  size: number;
  fits(value: unknown): boolean;
  read(bytes: Buffer, at: number): number | bigint;
  write(bytes: Buffer, value: never, at: number): unknown;
}

function* codecs(): Generator<[string, Codec]> {
  for (const [suffix, order] of [
    ['', 'BE'],
    ['le', 'LE'],
  ] as const) {
    const codec = (
      method: `${'Int' | 'UInt' | 'BigInt64' | 'BigUInt64' | 'Float' | 'Double'}`,
      size: number,
      fits: Codec['fits'],
    ): Codec => {
      const read = Buffer.prototype[`read${method}${order}`];
      const write = Buffer.prototype[`write${method}${order}`];
      return {
        size,
        fits,
        read: (bytes, at) => read.call(bytes, at, size),
        write: (bytes, value, at) => write.call(bytes, value, at, size),
      };
    };
    for (const size of suffix ? [2, 3, 4, 5, 6] : [1, 2, 3, 4, 5, 6]) {
      const span = 2 ** (size * 8);
      const from = (least: number) => (value: unknown) =>
        Number.isInteger(value) && Number(value) >= least && Number(value) < least + span;
      yield [`int${size * 8}${suffix}`, codec('Int', size, from(-span / 2))];
      yield [`uint${size * 8}${suffix}`, codec('UInt', size, from(0))];
    }
    const big = (wrap: typeof BigInt.asIntN) => (value: unknown) =>
      typeof value === 'bigint' && wrap(64, value) === value;
    const isNumber = (value: unknown): boolean => typeof value === 'number';
    yield [`int64${suffix}`, codec('BigInt64', 8, big(BigInt.asIntN))];
    yield [`uint64${suffix}`, codec('BigUInt64', 8, big(BigInt.asUintN))];
    yield [`float32${suffix}`, codec('Float', 4, isNumber)];
    yield [`float64${suffix}`, codec('Double', 8, isNumber)];
  }
}

const CODECS: ReadonlyMap<string, Codec> = new Map(codecs());

function codecOf(type: string): Codec {
  const codec = CODECS.get(type);
  if (codec) return codec;
  throw invalidArgument(`${type} is no number type. There are: ${[...CODECS.keys()].join(', ')}.`);
}

/** Bytes that grow as they are written. A write that is refused changes nothing. */
export class GrowingBuffer {
  /** All zeros past `#length`. */
  #bytes: Buffer;
  #length = 0;

  /** `capacity` is the room to begin with. The length begins at 0. */
  constructor(capacity = 64) {
    this.#bytes = Buffer.alloc(checkInteger('capacity', capacity, 0, constants.MAX_LENGTH));
  }

  get length(): number {
    return this.#length;
  }

  append(data: Uint8Array | string, encoding?: BufferEncoding): this {
    return this.set(this.#length, data, encoding);
  }

  appendNumber<Type extends NumberType>(type: Type, value: ValueOf<Type>): this {
    return this.setNumber(this.#length, type, value);
  }

  /** A gap between the end and `position` is zeros. */
  set(position: number, data: Uint8Array | string, encoding?: BufferEncoding): this {
    const bytes = typeof data === 'string' ? Buffer.from(data, checkEncoding(encoding)) : data;
    if (!(bytes instanceof Uint8Array)) {
      throw invalidArgument('Write bytes or text. For a number, use appendNumber or setNumber.');
    }
    this.#reach(position, bytes.length).set(bytes, position);
    return this;
  }

  setNumber<Type extends NumberType>(position: number, type: Type, value: ValueOf<Type>): this {
    const codec = codecOf(type);
    if (!codec.fits(value)) throw invalidArgument(`The ${typeof value} ${value} is no ${type}.`);
    codec.write(this.#reach(position, codec.size), value as never, position);
    return this;
  }

  getNumber<Type extends NumberType>(position: number, type: Type): ValueOf<Type> {
    const codec = codecOf(type);
    this.#checkRange(position, position + codec.size);
    return codec.read(this.#bytes, position) as ValueOf<Type>;
  }

  /** A copy, which later writes leave alone. */
  toBuffer(start = 0, end: number = this.#length): Buffer {
    this.#checkRange(start, end);
    return Buffer.from(this.#bytes.subarray(start, end));
  }

  toString(encoding?: BufferEncoding, start = 0, end: number = this.#length): string {
    this.#checkRange(start, end);
    return this.#bytes.toString(checkEncoding(encoding), start, end);
  }

  #reach(position: number, size: number): Buffer {
    const end = checkInteger('position', position, 0, constants.MAX_LENGTH - size) + size;
    if (end > this.#bytes.length) {
      const doubled = Math.min(this.#bytes.length * 2, constants.MAX_LENGTH);
      const larger = Buffer.alloc(Math.max(end, doubled));
      this.#bytes.copy(larger, 0, 0, this.#length);
      this.#bytes = larger;
    }
    if (end > this.#length) this.#length = end;
    return this.#bytes;
  }

  #checkRange(start: number, end: number): void {
    checkInteger('end', end, checkInteger('position', start, 0));
    if (end <= this.#length) return;
    throw new VerticleError(
      'OUT_OF_BOUNDS',
      `Cannot read bytes ${start} to ${end} of a buffer that has ${this.#length}.`,
    );
  }
}

function checkEncoding(encoding: BufferEncoding = 'utf8'): BufferEncoding {
  if (Buffer.isEncoding(encoding)) return encoding;
  throw invalidArgument(`Node has no encoding ${encoding}. Encode the text first, and give bytes.`);
}
