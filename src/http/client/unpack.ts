import { PassThrough, pipeline, type Readable, type Transform } from 'node:stream';
import * as zlib from 'node:zlib';

interface Format {
  stream(): Transform;
  whole(bytes: Buffer, options: { maxOutputLength: number }): Buffer;
}

/** Tells the format of a body by its first byte. */
export type Coding = (first: number) => Format;

const WRAPPED: Format = { stream: zlib.createUnzip, whole: zlib.unzipSync };
const RAW: Format = { stream: zlib.createInflateRaw, whole: zlib.inflateRawSync };
const BROTLI: Format = { stream: zlib.createBrotliDecompress, whole: zlib.brotliDecompressSync };

const CODINGS = new Map<string, Coding>([
  ['gzip', () => WRAPPED],
  ['x-gzip', () => WRAPPED],
  // IIS and PHP leave out the zlib wrapper. Raw data starts neither like it nor like gzip.
  ['deflate', (first) => ((first & 0x0f) === 8 || first === 0x1f ? WRAPPED : RAW)],
  ['br', () => BROTLI],
]);
/** Each layer costs memory, and can multiply the size. */
const MAX_CODINGS = 3;
/** Up to here, unpacking takes less of the thread's time than handing it to another would. */
const SMALL = 256 * 1024;

/** The codings to take off, outermost first. One that is unknown leaves the body alone. */
export function codingsOf(list: string): Coding[] | undefined {
  const names = list.toLowerCase().match(/[^,\s]+/g) ?? [];
  const codings = names.filter((name) => name !== 'identity').map((name) => CODINGS.get(name));
  if (codings.length === 0 || codings.length > MAX_CODINGS) return undefined;
  return codings.every((coding) => coding !== undefined) ? codings.reverse() : undefined;
}

/** Gives nothing if the result is not small, or the body is broken: a stream then finds out which. */
export function unpackSmall(packed: Buffer, codings: Coding[]): Buffer | undefined {
  if (packed.length > SMALL) return undefined;
  try {
    return codings.reduce(
      (bytes, coding) =>
        bytes[0] === undefined ? bytes : coding(bytes[0]).whole(bytes, { maxOutputLength: SMALL }),
      packed,
    );
  } catch {
    return undefined;
  }
}

export function unpackStream(source: Readable, codings: Coding[]): Readable {
  return codings.reduce((packed, coding) => {
    const plain = new PassThrough().on('error', () => undefined);
    const endEmpty = (): void => void plain.end();
    plain.once('close', () => packed.destroy());
    packed.on('error', (error) => plain.destroy(error)).once('end', endEmpty);
    packed.once('data', (first: Buffer) => {
      packed.off('end', endEmpty).pause().unshift(first);
      pipeline(packed, coding(first[0] as number).stream(), plain, () => undefined);
    });
    return plain;
  }, source);
}
