import { PassThrough, type Readable } from 'node:stream';
import { checkInteger, messageOf, VerticleError } from '../errors/index.js';
import { HttpError, parseQuery, type Request } from '../http/index.js';
import { essenceOf, unsupportedType } from './media.js';

export interface FormLimits {
  /** Of one file. Default: only the server's limit on the whole body. */
  maxFileBytes?: number | undefined;
  /** Default 20. */
  maxFiles?: number | undefined;
  /** Default 1000. */
  maxFields?: number | undefined;
  /** Of all text fields together. Default 1 MiB. */
  maxFieldBytes?: number | undefined;
}

export interface FieldPart {
  kind: 'field';
  name: string;
  value: string;
}

export interface FilePart {
  kind: 'file';
  name: string;
  /** As the client names it, without any folder. Show it, but never make a path of it. */
  fileName: string;
  /** As the client claims. */
  type: string;
  stream: Readable;
}

export type FormPart = FieldPart | FilePart;
type Limits = Record<keyof FormLimits, number>;

const URL_ENCODED = 'application/x-www-form-urlencoded';
const MULTIPART = 'multipart/form-data';
export const FORM_TYPES: readonly string[] = [URL_ENCODED, MULTIPART];
const MAX_PART_HEAD_BYTES = 8 * 1024;

/** A form's parts as they arrive, with nothing saved. A file that is left unread is skipped. */
export async function* formParts(req: Request, given: FormLimits = {}): AsyncGenerator<FormPart> {
  const limit = (name: keyof FormLimits, fallback: number): number =>
    checkInteger(name, Math.min(given[name] ?? fallback, Number.MAX_SAFE_INTEGER), 0);
  const limits = {
    maxFileBytes: limit('maxFileBytes', Infinity),
    maxFiles: limit('maxFiles', 20),
    maxFields: limit('maxFields', 1000),
    maxFieldBytes: limit('maxFieldBytes', 1024 * 1024),
  };
  const type = req.header('content-type') ?? '';
  if (essenceOf(type) === MULTIPART) yield* multipart(req, type, limits);
  else if (essenceOf(type) === URL_ENCODED) yield* await urlEncoded(req, type, limits);
  else if ((await req.bytes()).length > 0) throw unsupportedType(FORM_TYPES);
}

async function urlEncoded(req: Request, type: string, limits: Limits): Promise<FieldPart[]> {
  let text = await req.text({ maxBytes: limits.maxFieldBytes });
  if (/charset="?iso-8859-1\b/i.test(type)) {
    text = text.replace(/%([89a-f][\da-f])/gi, (_, hex) =>
      Buffer.from(hex, 'hex').toString('latin1'),
    );
  }
  const pairs = parseQuery(text);
  if (pairs.length > limits.maxFields) throw tooLarge(`${limits.maxFields} fields`);
  return pairs.map(([name, value]) => ({ kind: 'field', name, value }));
}

async function* multipart(req: Request, type: string, limits: Limits): AsyncGenerator<FormPart> {
  const parser = await createParser(type, limits);
  const body = req.unpackedStream();
  const arrived: FormPart[] = [];
  const unfinished = new Set<Readable>();
  let parts = 0;
  let fieldBytes = 0;
  let finished = false;
  let failure: Error | undefined;
  let wake = (): void => undefined;

  const finish = (): void => {
    finished = true;
    wake();
  };
  const fail = (error: Error): void => {
    failure ??= error;
    body.unpipe(parser).destroy();
    for (const stream of unfinished) stream.destroy(failure);
    finish();
  };
  const add = (part: FormPart): void => {
    if (part.name === undefined) fail(malformed('a part has no name'));
    if (!failure) arrived.push(part);
    parts++;
    wake();
  };

  parser.on('field', (name, value, _nameCut, cut) => {
    fieldBytes += Buffer.byteLength(`${name}${value}`);
    if (cut || fieldBytes > limits.maxFieldBytes) {
      fail(tooLarge(`${limits.maxFieldBytes} bytes of fields`));
    } else add({ kind: 'field', name, value });
  });
  parser.on('file', (name, source, fileName = '', _encoding, type) => {
    // The parser ends a file that it has cut short as if it were whole. This stream fails instead.
    const stream = new PassThrough().on('error', () => undefined);
    unfinished.add(stream.on('close', () => source.unpipe(stream).resume()));
    source.on('limit', () => fail(tooLarge(`${limits.maxFileBytes} bytes in a file`)));
    source.on('error', (error) => fail(malformed(messageOf(error))));
    source.on('end', () => unfinished.delete(stream)).pipe(stream);
    add({ kind: 'file', name, fileName, type, stream });
  });
  parser.on('filesLimit', () => fail(tooLarge(`${limits.maxFiles} files`)));
  parser.on('fieldsLimit', () => fail(tooLarge(`${limits.maxFields} fields`)));
  parser.on('partsLimit', () => fail(tooLarge(`${limits.maxFields + limits.maxFiles} parts`)));
  parser.on('error', (error) => fail(malformed(messageOf(error))));
  parser.on('finish', () => {
    // The parser skips a part whose headers it cannot use, and only its count shows that.
    if (Reflect.get(parser, '_parser')._nparts === parts) finish();
    else fail(malformed('a part has no usable Content-Disposition'));
  });
  body.on('end', () => (body.readableDidRead ? parser.end() : finish()));
  body.on('error', fail).pipe(parser, { end: false });
  req.exchange.onDone(() => body.readableEnded || fail(abandoned()));

  try {
    for (;;) {
      if (failure) throw failure;
      const part = arrived.shift();
      if (part) yield part;
      else if (finished) return;
      else await new Promise<void>((resolve) => (wake = resolve));
      if (part?.kind === 'file' && !isRead(part.stream)) part.stream.destroy();
    }
  } finally {
    // A loop that is left early may still be reading the file that it stopped at.
    parser.on('file', (_name, source) => source.unpipe().resume());
    for (const part of arrived) if (part.kind === 'file') part.stream.destroy();
  }
}

async function createParser(
  type: string,
  limits: Limits,
): Promise<import('@fastify/busboy').BusboyInstance> {
  const { Busboy } = await import('@fastify/busboy');
  try {
    return new Busboy({
      headers: { 'content-type': type },
      limits: {
        fileSize: limits.maxFileBytes,
        files: limits.maxFiles,
        fields: limits.maxFields,
        fieldSize: limits.maxFieldBytes,
        parts: limits.maxFields + limits.maxFiles + 1,
        headerSize: MAX_PART_HEAD_BYTES,
      },
    });
  } catch (error) {
    throw malformed(messageOf(error));
  }
}

function isRead(stream: Readable): boolean {
  return stream.readableFlowing !== null || stream.readableDidRead;
}

function tooLarge(what: string): HttpError {
  return new HttpError(413, `The form is over the limit of ${what}.`, { code: 'FORM_TOO_LARGE' });
}

function malformed(why: string): HttpError {
  return new HttpError(400, `The form is malformed: ${why}.`, { code: 'BAD_FORM' });
}

export function abandoned(): VerticleError {
  return new VerticleError('CLIENT_GONE', 'The exchange ended before the form had been read.');
}
