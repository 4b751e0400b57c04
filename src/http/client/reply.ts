import { pipeline, Readable, type Transform } from 'node:stream';
import { createBrotliDecompress, createUnzip } from 'node:zlib';
import { parseSetCookie } from 'cookie';
import { messageOf, VerticleError } from '../../errors/index.js';
import { decodeMarked, decoderFor } from '../charset.js';
import { hasNoBody } from '../status.js';
import { type Call, describe } from './call.js';
import type { Received } from './transport.js';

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

const UNPACKERS = new Map<string, () => Transform>([
  ['gzip', createUnzip],
  ['x-gzip', createUnzip],
  ['deflate', createUnzip],
  ['br', createBrotliDecompress],
]);
/** Each layer costs memory, and can multiply the size. */
const MAX_ENCODINGS = 3;

/** Takes a reply's encodings off its body, and off its headers. One that is unknown leaves both alone. */
export function unpacked(received: Received, method: string): Received {
  const { 'content-encoding': encoding, 'content-length': length, ...headers } = received.headers;
  if (!encoding || method === 'HEAD' || hasNoBody(received.status) || length === '0')
    return received;
  const steps = String(encoding)
    .toLowerCase()
    .split(',')
    .map((name) => UNPACKERS.get(name.trim()));
  if (steps.length > MAX_ENCODINGS || !steps.every((step) => step !== undefined)) return received;
  const body = steps.reduceRight<Readable>(
    (packed, create) => pipeline(packed, create(), () => undefined).on('error', () => undefined),
    received.body,
  );
  return { ...received, headers, body };
}

/** What a server answered. Any status is a reply: look at `ok` or `status`. */
export class Reply {
  readonly status: number;
  readonly statusMessage: string;
  /** Where it came from, after any redirects. */
  readonly url: string;
  readonly #received: Received;
  readonly #what: string;
  readonly #maxBytes: number;
  readonly #explain: (error: unknown) => unknown;
  #body: Promise<Buffer> | Readable | undefined;

  /** @internal */
  constructor(
    { method, url }: Call,
    received: Received,
    maxBytes: number,
    explain: (error: unknown) => unknown,
  ) {
    this.status = received.status;
    this.statusMessage = received.statusMessage;
    this.url = url.origin + url.pathname + url.search;
    this.#received = received;
    this.#what = describe(method, url);
    this.#maxBytes = maxBytes;
    this.#explain = explain;
  }

  /** Whether the status is 200 to 299. */
  get ok(): boolean {
    return this.status >= 200 && this.status < 300;
  }

  /** Every header, by its name in lower case. */
  get headers(): Record<string, string | undefined> {
    const headers: Record<string, string | undefined> = Object.create(null);
    for (const name of Object.keys(this.#received.headers)) headers[name] = this.header(name);
    return headers;
  }

  header(name: string): string | undefined {
    const values = this.headerValues(name);
    return values.length > 0 ? values.join(', ') : undefined;
  }

  headerValues(name: string): string[] {
    const { headers } = this.#received;
    const lower = name.toLowerCase();
    return Object.hasOwn(headers, lower) ? [headers[lower] ?? []].flat() : [];
  }

  /** The client keeps none of them, since its calls are made for many users. */
  get cookies(): ReplyCookie[] {
    return this.headerValues('set-cookie').map((line) => parseSetCookie(line));
  }

  /** There once the body has been read. */
  get trailers(): Record<string, string | undefined> {
    return this.#received.trailers();
  }

  bytes(): Promise<Buffer> {
    this.#body ??= this.#collect();
    if (this.#body instanceof Promise) return this.#body;
    return Promise.reject(new VerticleError('BODY_TAKEN', 'The reply is being read as a stream.'));
  }

  /** In the charset that `Content-Type` declares, else UTF-8. */
  async text(): Promise<string> {
    const type = this.header('content-type');
    const bytes = await this.bytes();
    const decode = decoderFor(type);
    if (decode) return decode(bytes);
    throw new VerticleError('BAD_REPLY', `${this.#what} gave text in an unknown charset: ${type}.`);
  }

  /** Zero bytes gives `undefined`. */
  async json<T = unknown>(): Promise<T> {
    const bytes = await this.bytes();
    try {
      return bytes.length === 0 ? (undefined as T) : JSON.parse(decodeMarked(bytes));
    } catch (cause) {
      const message = `${this.#what} gave status ${this.status} and no JSON: ${messageOf(cause)}`;
      throw new VerticleError('BAD_REPLY', message, { cause });
    }
  }

  /** With the call's `stream` option, the body comes as it is read, and has no size limit. */
  stream(): Readable {
    this.#body ??= this.#received.body;
    const body = this.#body;
    if (body instanceof Readable) return body;
    const whole = async function* (): AsyncGenerator<Buffer> {
      yield await body;
    };
    return Readable.from(whole(), { objectMode: false });
  }

  async #collect(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    try {
      for await (const chunk of this.#received.body) {
        size += chunk.length;
        if (size <= this.#maxBytes) chunks.push(chunk);
        else break;
      }
    } catch (error) {
      throw this.#explain(error);
    }
    if (size <= this.#maxBytes) return Buffer.concat(chunks, size);
    throw new VerticleError(
      'REPLY_TOO_LARGE',
      `The reply to ${this.#what} is over ${this.#maxBytes} bytes. Raise maxReplyBytes, or read it with stream: true.`,
    );
  }
}
