import type { Transform } from 'node:stream';

/** One way of packing, and how to undo it. */
export interface Format {
  stream(): Transform;
  whole(bytes: Buffer, options: { maxOutputLength: number }): Buffer;
}

/** Names of no packing. Some senders put their charset here. */
const PLAIN = /^(?:|identity|none|binary|[78]bit|utf-?8|iso-8859-1|(?:us-)?ascii)$/;

/** The packings that a `Content-Encoding` names, the outermost first. */
export function codingsOf(header: string | undefined): string[] {
  const names = header?.split(',').map((name) => name.trim().toLowerCase()) ?? [];
  return names.filter((name) => !PLAIN.test(name)).reverse();
}

/** Whether all are known, and `most` at most: each costs memory, and can multiply the size. */
export function canUnpack(codings: readonly string[], most: number): boolean {
  return (
    codings.length <= most && codings.every((name) => /^(?:(?:x-)?gzip|deflate|br)$/.test(name))
  );
}

export function formatOf(coding: string, firstByte: number): Format {
  const zlib = process.getBuiltinModule('node:zlib');
  if (coding === 'br') {
    return { stream: zlib.createBrotliDecompress, whole: zlib.brotliDecompressSync };
  }
  // .NET and PHP send deflate without the zlib wrapper, and some senders mix the two names up.
  return coding !== 'deflate' || firstByte === 0x1f || (firstByte & 0x0f) === 8
    ? { stream: zlib.createUnzip, whole: zlib.unzipSync }
    : { stream: zlib.createInflateRaw, whole: zlib.inflateRawSync };
}
