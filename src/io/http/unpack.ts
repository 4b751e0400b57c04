import { finished, Readable } from 'node:stream';
import { HttpError, messageOf } from '../../base/errors/index.js';
import { tooLarge } from './body.js';
import { canUnpack, formatOf } from './codings.js';

const MAX_CODINGS = 2;

/** Fails with 413 once more than `limit` bytes have come out of any of the codings. */
export function unpack(packed: Readable, codings: readonly string[], limit: number): Readable {
  if (!canUnpack(codings, MAX_CODINGS)) {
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
  const unpacker = formatOf(coding, first[0] as number).stream();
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
