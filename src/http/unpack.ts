import { finished, Readable, type Transform } from 'node:stream';
import { HttpError, messageOf } from '../errors/index.js';
import { tooLarge } from './body.js';

/** Names of no packing. Some clients put their charset here. */
const PLAIN = /^(?:|identity|none|binary|[78]bit|utf-?8|iso-8859-1|(?:us-)?ascii)$/;
const KNOWN = /^(?:(?:x-)?gzip|deflate|br)$/;
/** Each costs a window of memory, and a pass over as much as the limit. */
const MAX_CODINGS = 2;

/** The packings that a `Content-Encoding` names, the outermost first. */
export function codingsOf(header: string | undefined): string[] {
  const names = header?.split(',').map((name) => name.trim().toLowerCase()) ?? [];
  return names.filter((name) => !PLAIN.test(name)).reverse();
}

/** Fails with 413 once more than `limit` bytes have come out of any of the codings. */
export function unpack(packed: Readable, codings: readonly string[], limit: number): Readable {
  if (codings.length > MAX_CODINGS || !codings.every((name) => KNOWN.test(name))) {
    const message = `The body's Content-Encoding must be gzip, deflate or br, and ${MAX_CODINGS} of them at most.`;
    const headers = { 'accept-encoding': 'gzip, deflate, br' };
    throw new HttpError(415, message, { code: 'UNKNOWN_ENCODING', headers });
  }
  return codings.reduce(
    (source, coding) =>
      Readable.from(unpackOne(source, coding, limit), { objectMode: false }).on(
        'error',
        () => undefined,
      ),
    packed,
  );
}

async function* unpackOne(source: Readable, coding: string, limit: number): AsyncGenerator<Buffer> {
  const first = await firstPiece(source);
  if (first === undefined) return;
  const unpacker = unpackerOf(coding, first[0] as number);
  unpacker.write(first);
  finished(source, (error) => error && unpacker.destroy(error));
  let size = 0;
  try {
    for await (const piece of source.pipe(unpacker)) {
      size += piece.length;
      if (size > limit) break;
      yield piece;
    }
  } catch (error) {
    if (error === source.errored) throw error;
    const message = `The body is not packed with ${coding}, as it claims: ${messageOf(error)}.`;
    throw new HttpError(400, message, { code: 'BAD_ENCODING' });
  } finally {
    source.destroy();
  }
  if (size > limit) throw tooLarge(limit);
}

async function firstPiece(source: Readable): Promise<Buffer | undefined> {
  for await (const piece of source.iterator({ destroyOnReturn: false })) return piece;
  return undefined;
}

function unpackerOf(coding: string, firstByte: number): Transform {
  const zlib = process.getBuiltinModule('node:zlib');
  if (coding === 'br') return zlib.createBrotliDecompress();
  // .NET and PHP send deflate without the zlib wrapper, and some clients mix the two names up.
  const wrapped = coding !== 'deflate' || firstByte === 0x1f || (firstByte & 0x0f) === 8;
  return wrapped ? zlib.createUnzip() : zlib.createInflateRaw();
}
