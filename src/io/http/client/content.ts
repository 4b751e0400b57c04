import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import { invalidArgument, VerticleError } from '../../../base/errors/index.js';
import { checkValue } from '../fields.js';
import type { CallOptions, Content, FilePart } from './options.js';

/** A request's body. */
export interface Payload {
  type: string;
  length: number | undefined;
  /** Whether `open` may be called more than once. */
  repeatable: boolean;
  open(): Uint8Array | Readable;
}

const BYTES = 'application/octet-stream';

/** `declared` is the caller's own `Content-Length`, which counts where only the caller can know it. */
export function payloadOf(
  options: CallOptions,
  declared: string[] | undefined,
): Payload | undefined {
  const payload = contentOf(options);
  if (!payload || payload.length !== undefined || !declared) return payload;
  if (/^\d{1,15}$/.test(declared.join())) return { ...payload, length: Number(declared[0]) };
  throw new VerticleError(
    'INVALID_HEADER',
    'The value of content-length must be one whole number.',
  );
}

function contentOf({ body, json, form, multipart }: CallOptions): Payload | undefined {
  const given = (option: unknown): number => Number(option !== undefined);
  if (given(body) + given(json) + given(form) + given(multipart) > 1) {
    throw invalidArgument('A call takes only one of body, json, form and multipart.');
  }
  if (json !== undefined) return joined('application/json', [JSON.stringify(json)]);
  if (form) return joined('application/x-www-form-urlencoded', [encodeFields(form)]);
  if (multipart) return multipartOf(multipart);
  if (body === undefined) return undefined;
  if (typeof body === 'string') return joined('text/plain; charset=utf-8', [body]);
  return joined((body instanceof Blob && body.type) || BYTES, [body]);
}

/** Each name with each of its values. */
export function pairsOf<Value>(
  fields:
    | Readonly<Record<string, Value | readonly Value[] | undefined>>
    | Iterable<[string, Value]>,
): [string, Value][] {
  if (Symbol.iterator in fields) return [...(fields as Iterable<[string, Value]>)];
  const pairs: [string, Value][] = [];
  for (const name of Object.keys(fields)) {
    const given = fields[name];
    if (Array.isArray(given)) for (const value of given) pairs.push([name, value]);
    else if (given !== undefined && given !== null) pairs.push([name, given as Value]);
  }
  return pairs;
}

export function encodeFields(fields: NonNullable<CallOptions['form']>): string {
  const pairs = pairsOf<unknown>(fields).map(([name, value]): [string, string] => [
    name,
    `${value}`,
  ]);
  return new URLSearchParams(pairs).toString();
}

function multipartOf(parts: NonNullable<CallOptions['multipart']>): Payload {
  const boundary = `----${randomUUID()}`;
  const pieces = pairsOf<unknown>(parts).flatMap(([name, part]): Content[] => {
    const start = `--${boundary}\r\nContent-Disposition: form-data; name=${quote(name)}`;
    if (typeof part !== 'object') return [`${start}\r\n\r\n${part}\r\n`];
    const file: FilePart =
      part instanceof Blob
        ? { content: part, fileName: (part as File).name ?? 'blob', type: part.type }
        : (part as FilePart);
    if (typeof file?.fileName !== 'string') {
      throw invalidArgument(`The part ${name} must be text, a Blob, or { content, fileName }.`);
    }
    const type = checkValue(`the type of ${name}`, file.type || BYTES);
    const head = `${start}; filename=${quote(file.fileName)}\r\nContent-Type: ${type}\r\n\r\n`;
    return [head, file.content, '\r\n'];
  });
  return joined(`multipart/form-data; boundary=${boundary}`, [...pieces, `--${boundary}--\r\n`]);
}

/** As browsers do it. */
function quote(name: string): string {
  return `"${name.replace(/["\r\n]|\\$/g, encodeURIComponent)}"`;
}

function joined(type: string, given: Content[]): Payload {
  const pieces = given.map((piece) => (typeof piece === 'string' ? Buffer.from(piece) : piece));
  if (pieces.every((piece) => piece instanceof Uint8Array)) {
    const bytes = pieces.length === 1 ? (pieces[0] as Uint8Array) : Buffer.concat(pieces);
    return { type, length: bytes.length, repeatable: true, open: () => bytes };
  }
  let length: number | undefined = 0;
  for (const piece of pieces) {
    const size = piece instanceof Blob ? piece.size : (piece as Partial<Uint8Array>)?.byteLength;
    if (
      !(piece instanceof Blob || piece instanceof Uint8Array || Object(piece)[Symbol.asyncIterator])
    ) {
      throw invalidArgument('A body is text, bytes, a Blob or a stream. For an object, use json.');
    }
    // A file that is missing says so before it is read. The reading then finds that error.
    if (piece instanceof Readable) piece.on('error', () => undefined);
    length = length === undefined || size === undefined ? undefined : length + size;
  }
  const read = async function* (): AsyncGenerator<string | Uint8Array> {
    for (const piece of pieces) {
      if (piece instanceof Uint8Array) yield piece;
      else yield* piece instanceof Blob ? piece.stream() : piece;
    }
  };
  const open = (): Readable =>
    Readable.from(read(), { objectMode: false })
      .on('error', () => undefined)
      .once('close', () => {
        for (const piece of pieces) if (piece instanceof Readable) piece.destroy();
      });
  return { type, length, repeatable: length !== undefined, open };
}
