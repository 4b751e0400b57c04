import { isUtf8 } from 'node:buffer';
import { PassThrough, type Readable } from 'node:stream';
import {
  checkInteger,
  type OptionsCheck,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import {
  decoderFor,
  HttpError,
  parseQuery,
  percentDecoded,
  type Request,
} from '../../io/http/index.js';
import { essenceOf, unsupportedType } from './media.js';
import { parametersOf, transferDecoded } from './mime.js';
import { malformed, type RawPart, skipRest, splitParts } from './multipart.js';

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

export interface FormOptions extends FormLimits {
  /** Where files wait. On the disk that they are moved to, a move is free. Default: the system's. */
  tempDirectory?: string | URL | undefined;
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

export const checkFormOptions: OptionsCheck = optionsCheck<FormOptions>(
  'A form',
  { maxFileBytes: true, maxFiles: true, maxFields: true, maxFieldBytes: true, tempDirectory: true },
  { protects: true },
);

/** A form's parts as they arrive, with nothing saved. A file that is left unread is skipped. */
export async function* formParts(req: Request, given: FormLimits = {}): AsyncGenerator<FormPart> {
  checkFormOptions(given);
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
  const sent = await req.text({ maxBytes: limits.maxFieldBytes });
  // An editor ends a file with a line break. One in a value is escaped.
  let text = sent.replace(/(?<![\r\n])[\r\n]+$/, '');
  const charset = parametersOf(type).get('charset') ?? /(?:^|&)_charset_=([\w-]+)/.exec(text)?.[1];
  const decode = !/utf|ascii/i.test(charset ?? 'utf') && decoderFor(`;charset=${charset}`);
  if (decode) {
    // Whole runs, since the second byte of a letter in Shift_JIS may be left unescaped.
    text = text.replace(/[^&=+\x80-\uffff]+/g, (run) =>
      encodeURIComponent(decode(percentDecoded(run))),
    );
  }
  const pairs = parseQuery(text);
  if (pairs.length > limits.maxFields) throw tooLarge(`${limits.maxFields} fields`);
  return pairs.map(([name, value]) => ({ kind: 'field', name, value }));
}

async function* multipart(req: Request, type: string, limits: Limits): AsyncGenerator<FormPart> {
  const body = req.unpackedStream().on('error', () => undefined);
  const reader = new MultipartReader(limits);
  req.exchange.onDone(() => {
    if (!body.readableEnded) body.destroy(abandoned());
    reader.abandon();
  });
  const chunks = body[Symbol.asyncIterator]();
  try {
    yield* reader.parts(chunks, type);
  } catch (error) {
    body.destroy();
    throw error;
  } finally {
    // A loop that is left early may still be reading the file that it stopped at.
    reader.lastFile.then(() => skipRest(chunks)).catch(() => body.destroy());
  }
}

/** Makes fields and files of the parts of one form, within its limits. */
class MultipartReader {
  /** Settles once all of the latest file has arrived. */
  lastFile: Promise<void> = Promise.resolve();
  #arriving: Readable | undefined;
  #files = 0;
  #fields = 0;
  #fieldBytes = 0;
  /** What the field `_charset_` says of the parts after it. */
  #charset: string | undefined;

  constructor(private readonly limits: Limits) {}

  /** `outer` is the name of the part that these are nested in. */
  async *parts(
    source: AsyncIterator<Buffer>,
    type: string,
    outer?: string,
  ): AsyncGenerator<FormPart> {
    for await (const raw of splitParts(source, parametersOf(type).get('boundary'))) {
      const disposition = raw.headers.get('content-disposition') ?? '';
      const parameters = parametersOf(disposition, this.#charset);
      const name = outer ?? parameters.get('name')?.replace(/%(?:22|0D|0A)/g, decodeURIComponent);
      if (name === undefined || (outer === undefined && essenceOf(disposition) !== 'form-data')) {
        throw malformed('a part has no Content-Disposition of form-data with a name');
      }
      const ownType = raw.headers.get('content-type') ?? '';
      const type = essenceOf(ownType) || 'text/plain';
      const path = parameters.get('filename');
      if (path === undefined && type === 'multipart/mixed') {
        if (outer !== undefined) throw malformed('its parts are nested more than once');
        const before = this.#files + this.#fields;
        yield* this.parts(raw.content, ownType, name);
        if (this.#files + this.#fields === before) this.#countField();
      } else if (path === undefined && type !== 'application/octet-stream') {
        yield { kind: 'field', name, value: await this.#text(name, raw, ownType) };
      } else {
        const stream = this.#file(raw);
        yield { kind: 'file', name, fileName: fileNameOf(path), type, stream };
        if (stream.readableFlowing === null && !stream.readableDidRead) stream.destroy();
        await this.lastFile;
      }
    }
  }

  abandon(): void {
    this.#arriving?.destroy(abandoned());
  }

  #countField(): void {
    if (++this.#fields > this.limits.maxFields) throw tooLarge(`${this.limits.maxFields} fields`);
  }

  async #text(name: string, raw: RawPart, type: string): Promise<string> {
    this.#countField();
    const { maxFieldBytes } = this.limits;
    const pieces: Buffer[] = [];
    const count = (bytes: number): void => {
      this.#fieldBytes += bytes;
      if (this.#fieldBytes > maxFieldBytes) throw tooLarge(`${maxFieldBytes} bytes of fields`);
    };
    count(Buffer.byteLength(name));
    for await (const piece of transferDecoded(raw)) {
      count(piece.length);
      pieces.push(piece);
    }
    const bytes = Buffer.concat(pieces);
    const charset = parametersOf(type).get('charset') ?? this.#charset ?? 'utf-8';
    const decode = /^utf-?8$/i.test(charset) ? undefined : decoderFor(`;charset=${charset}`);
    if (!decode && !isUtf8(bytes)) {
      throw malformed(
        `the field ${JSON.stringify(name)} is not UTF-8, and declares no other known charset`,
      );
    }
    const value = decode?.(bytes) ?? bytes.toString();
    if (name === '_charset_' && /^[\w-]{1,40}$/.test(value)) this.#charset = value;
    return value;
  }

  #file(raw: RawPart): Readable {
    if (++this.#files > this.limits.maxFiles) throw tooLarge(`${this.limits.maxFiles} files`);
    const stream = new PassThrough().on('error', () => undefined);
    this.#arriving = stream;
    this.lastFile = this.#fill(stream, raw);
    this.lastFile.catch((error) => stream.destroy(error));
    return stream;
  }

  /** Reads on when the stream is destroyed, to reach the next part. */
  async #fill(stream: PassThrough, raw: RawPart): Promise<void> {
    const { maxFileBytes } = this.limits;
    let size = 0;
    let wake = (): void => undefined;
    stream.on('drain', () => wake()).on('close', () => wake());
    for await (const piece of transferDecoded(raw)) {
      size += piece.length;
      if (size > maxFileBytes) throw tooLarge(`${maxFileBytes} bytes in a file`);
      if (stream.destroyed || stream.write(piece)) continue;
      await new Promise<void>((resolve) => (wake = resolve));
    }
    this.#arriving = undefined;
    stream.end();
  }
}

/** Browsers write a quote as `%22`, and old ones send the whole path. */
function fileNameOf(path = ''): string {
  const name = path.slice(Math.max(path.lastIndexOf('/'), path.lastIndexOf('\\')) + 1);
  return name === '.' || name === '..' ? '' : name.replaceAll('%22', '"');
}

function tooLarge(what: string): HttpError {
  return new HttpError(413, `The form is over the limit of ${what}.`, { code: 'FORM_TOO_LARGE' });
}

export function abandoned(): VerticleError {
  return new VerticleError('CLIENT_GONE', 'The exchange ended before the form had been read.');
}
