import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import { parseSetCookie } from 'cookie';
import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { decodeMarked, decoderFor, passesForUtf8, utf8IfValid } from '../charset.js';
import { fieldMap } from '../fields.js';
import { findHeader, listHeaders } from '../http1/head.js';
import { type Call, describe, failureOf } from './call.js';
import type { ReplyHead } from './head.js';

/** A cookie that a reply sets. */
export interface ReplyCookie {
  name: string;
  value: string | undefined;
  domain?: string;
  path?: string;
  expires?: Date;
  /** In seconds, as HTTP has it. */
  maxAge?: number;
  httpOnly?: boolean;
  secure?: boolean;
  sameSite?: boolean | 'lax' | 'strict' | 'none';
}

/** What they say is not true of a body that has been unpacked. */
const OF_PACKED = /^content-(?:encoding|length)$/;

/** What a server answered. Any status is a reply: look at `ok` or `status`. */
export class Reply {
  readonly status: number;
  readonly statusMessage: string;
  /** Where it came from, after any redirects. */
  readonly url: string;
  readonly #call: Call;
  readonly #head: string;
  readonly #unpacked: boolean;
  readonly #maxBytes: number;
  #trailers = '';
  /** The whole body, or its stream. */
  #body: Buffer | Readable | undefined;
  #collected: Promise<Buffer> | undefined;
  #taken = false;
  #broken: { reason: unknown } | undefined;

  /** @internal */
  constructor(call: Call, head: ReplyHead, unpacked: boolean, maxBytes: number) {
    this.status = head.status;
    this.statusMessage = utf8IfValid(head.text.slice(13, head.text.indexOf('\r')));
    this.url = call.origin + call.path;
    this.#call = call;
    this.#head = head.text;
    this.#unpacked = unpacked;
    this.#maxBytes = maxBytes;
  }

  /** Whether the status is 200 to 299. */
  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** Every header, by its name in lower case. */
  get headers(): Record<string, string | undefined> {
    const headers = fieldMap(listHeaders(this.#head));
    if (this.#unpacked) for (const name in headers) if (OF_PACKED.test(name)) delete headers[name];
    return headers;
  }

  header(name: string): string | undefined {
    const values = this.headerValues(name);
    return values.length > 0 ? values.join(', ') : undefined;
  }

  headerValues(name: string): string[] {
    const lower = name.toLowerCase();
    return this.#unpacked && OF_PACKED.test(lower) ? [] : (findHeader(this.#head, lower) ?? []);
  }

  /** The client keeps none of them, since its calls are made for many users. */
  get cookies(): ReplyCookie[] {
    return this.headerValues('set-cookie').map((line) => parseSetCookie(line));
  }

  /** There once the body has been read. */
  get trailers(): Record<string, string | undefined> {
    return { ...fieldMap(listHeaders(`\r\n${this.#trailers}`)) };
  }

  bytes(): Promise<Buffer> {
    const body = this.#body as Buffer | Readable;
    if (body instanceof Uint8Array) return Promise.resolve(body);
    if (this.#taken) {
      return Promise.reject(
        new VerticleError('BODY_TAKEN', 'The reply is being read as a stream.'),
      );
    }
    this.#collected ??= collect(body, this.#call, this.#maxBytes).catch((error) =>
      Promise.reject(this.#broken ? this.#broken.reason : error),
    );
    return this.#collected;
  }

  /** In the charset that `Content-Type` declares, else UTF-8. */
  async text(): Promise<string> {
    return this.#decode(await this.bytes());
  }

  /** Zero bytes gives `undefined`. */
  async json<T = unknown>(): Promise<T> {
    const bytes = this.#body instanceof Uint8Array ? this.#body : await this.bytes();
    if (bytes.length === 0) return undefined as T;
    try {
      // Many servers declare a default charset, and send the UTF-8 that JSON should be.
      if (passesForUtf8(bytes, () => this.header('content-type')))
        return JSON.parse(decodeMarked(bytes));
    } catch {
      // UTF-16 can look like it.
    }
    const text = this.#decode(bytes);
    try {
      return text === '' ? (undefined as T) : JSON.parse(text);
    } catch (cause) {
      const message = `${describe(this.#call)} gave status ${this.status} and no JSON: ${messageOf(cause)}`;
      throw new VerticleError('BAD_REPLY', message, { cause });
    }
  }

  /** With the call's `stream` option, the body comes as it is read, and has no size limit. */
  stream(): Readable {
    if (this.#body instanceof Readable && !this.#collected) {
      this.#taken = true;
      return this.#body;
    }
    const body = this.bytes();
    const whole = async function* (): AsyncGenerator<Buffer> {
      yield await body;
    };
    return Readable.from(whole(), { objectMode: false });
  }

  /** @internal */
  setBody(body: Buffer | Readable): void {
    this.#body = body;
  }

  /** @internal */
  setTrailers(lines: string): void {
    this.#trailers = lines;
  }

  /** @internal Ends a body that is a stream. A signal's reason need not be an `Error`. */
  breakOff(reason: unknown): void {
    this.#broken = { reason };
    if (this.#body instanceof Readable) this.#body.destroy(reason as Error);
  }

  #decode(bytes: Buffer): string {
    const type = this.header('content-type');
    const coding = this.header('content-encoding') ?? '';
    const decode = decoderFor(type);
    const packed = /gzip|deflate|\bbr\b|zstd|compress/i.test(coding) && !isUtf8(bytes);
    if (decode && !packed) return decode(bytes);
    const what = packed
      ? `a body that is still packed: ${coding}`
      : `text in an unknown charset: ${type}`;
    throw new VerticleError('BAD_REPLY', `${describe(this.#call)} gave ${what}.`);
  }
}

export async function collect(body: Readable, call: Call, maxBytes: number): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of body) {
      size += chunk.length;
      if (size > maxBytes) throw tooLarge(call, maxBytes);
      chunks.push(chunk);
    }
  } catch (error) {
    throw failureOf(call, error);
  }
  return Buffer.concat(chunks, size);
}

export function tooLarge(call: Call, maxBytes: number): VerticleError {
  return new VerticleError(
    'REPLY_TOO_LARGE',
    `The reply to ${describe(call)} is over ${maxBytes} bytes. Raise maxReplyBytes, or read it with stream: true.`,
  );
}
