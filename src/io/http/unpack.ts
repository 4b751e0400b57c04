import { finished, type Readable, Transform } from 'node:stream';
import { HttpError, messageOf } from '../../base/errors/index.js';
import { tooLarge } from './body.js';

/** One way of packing, and how to undo it. */
interface Format {
  stream(): Transform;
  whole(bytes: Buffer, options: { maxOutputLength: number }): Buffer;
}

/** Names of no packing. Some senders put their charset here. */
const PLAIN = /^(?:|identity|none|binary|[78]bit|utf-?8|iso-8859-1|(?:us-)?ascii)$/;

/** Each coding costs memory, and can multiply the size. */
const MAX_REQUEST_CODINGS = 2;
/** Up to here, unpacking takes less of the thread's time than handing it to another would. */
const SMALL = 256 * 1024;

/** Those that a `Content-Encoding` names, the outermost first. Gives nothing if one is unknown, or there are over `most`. */
export function codingsOf(header: string, most: number): string[] | undefined {
  const names = header.split(',').map((name) => name.trim().toLowerCase());
  const codings = names.filter((name) => !PLAIN.test(name)).reverse();
  const known = codings.every((name) => /^(?:(?:x-)?gzip|deflate|br)$/.test(name));
  return known && codings.length <= most ? codings : undefined;
}

/** Fails with 413 once more than `limit` bytes have come out of any of the codings. */
export function unpackRequest(
  packed: Readable,
  header: string | undefined,
  limit: number,
): Readable {
  const codings = codingsOf(header ?? '', MAX_REQUEST_CODINGS);
  if (!codings) {
    const message = `The body's Content-Encoding must be gzip, deflate or br, and ${MAX_REQUEST_CODINGS} of them at most.`;
    const headers = { 'accept-encoding': 'gzip, deflate, br' };
    throw new HttpError(415, message, { code: 'UNKNOWN_ENCODING', headers });
  }
  return unpackStream(packed, codings, limit, (error, coding) => {
    const message = `The body is not packed with ${coding}, as it claims: ${messageOf(error)}.`;
    return new HttpError(400, message, { code: 'BAD_ENCODING' });
  });
}

/** `explain` gives the error for bytes that are not what their coding says. */
export function unpackStream(
  source: Readable,
  codings: readonly string[],
  limit: number = Number.POSITIVE_INFINITY,
  explain: (error: Error, coding: string) => Error = (error) => error,
): Readable {
  return codings.reduce((packed, coding) => {
    let size = 0;
    const plain = new Transform({
      transform(piece: Buffer, _encoding, done) {
        size += piece.length;
        done(size > limit ? tooLarge(limit) : null, piece);
      },
    });
    const endEmpty = (): void => void plain.end();
    plain.on('error', () => undefined).once('close', () => packed.destroy());
    finished(packed, (error) => error && plain.destroy(error));
    // The first byte tells the format.
    packed.once('end', endEmpty).once('data', (first: Buffer) => {
      const unpacker = formatOf(coding, first[0] as number).stream();
      plain.once('close', () => unpacker.destroy());
      unpacker.on('error', (error) => plain.destroy(explain(error, coding))).write(first);
      packed.off('end', endEmpty).pipe(unpacker).pipe(plain);
    });
    return plain;
  }, source);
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

function formatOf(coding: string, firstByte: number): Format {
  const zlib = process.getBuiltinModule('node:zlib');
  if (coding === 'br') {
    return { stream: zlib.createBrotliDecompress, whole: zlib.brotliDecompressSync };
  }
  // .NET and PHP send deflate without the zlib wrapper, and some senders mix the two names up.
  return coding !== 'deflate' || firstByte === 0x1f || (firstByte & 0x0f) === 8
    ? { stream: zlib.createUnzip, whole: zlib.unzipSync }
    : { stream: zlib.createInflateRaw, whole: zlib.inflateRawSync };
}
