import { PassThrough, pipeline, type Readable } from 'node:stream';
import { canUnpack, codingsOf, formatOf } from '../codings.js';

const MAX_CODINGS = 3;
/** Up to here, unpacking takes less of the thread's time than handing it to another would. */
const SMALL = 256 * 1024;

/** The codings to take off, outermost first. One that is unknown leaves the body alone. */
export function removableCodings(list: string): string[] | undefined {
  const codings = codingsOf(list);
  return codings.length > 0 && canUnpack(codings, MAX_CODINGS) ? codings : undefined;
}

/** Gives nothing if the result is not small, or the body is broken: a stream then finds out which. */
export function unpackSmall(packed: Buffer, codings: string[]): Buffer | undefined {
  if (packed.length > SMALL) return undefined;
  try {
    return codings.reduce(
      (bytes, coding) =>
        bytes[0] === undefined
          ? bytes
          : formatOf(coding, bytes[0]).whole(bytes, { maxOutputLength: SMALL }),
      packed,
    );
  } catch {
    return undefined;
  }
}

export function unpackStream(source: Readable, codings: string[]): Readable {
  return codings.reduce((packed, coding) => {
    const plain = new PassThrough().on('error', () => undefined);
    const endEmpty = (): void => void plain.end();
    plain.once('close', () => packed.destroy());
    packed.on('error', (error) => plain.destroy(error)).once('end', endEmpty);
    packed.once('data', (first: Buffer) => {
      packed.off('end', endEmpty).pause().unshift(first);
      pipeline(packed, formatOf(coding, first[0] as number).stream(), plain, () => undefined);
    });
    return plain;
  }, source);
}
