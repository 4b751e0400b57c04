import { isUtf8 } from 'node:buffer';
import { Readable } from 'node:stream';
import type { PeerCertificate } from 'node:tls';
import {
  HttpError,
  invalidArgument,
  messageOf,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import { clientCertificateOf } from '../tls/index.js';
import { decodeMarked, decoderFor } from './charset.js';
import type { Exchange, HttpVersion } from './exchange.js';
import { fieldMap } from './fields.js';
import { ABSOLUTE_URL } from './host.js';
import type { Hop } from './proxies.js';
import { parseQuery } from './query.js';
import { unpackRequest } from './unpack.js';

export type Params = Record<string, string>;

/** What middleware leaves for what follows. Add your own fields by declaration merging. */
export interface Locals extends Record<string | symbol, unknown> {}

export interface BodyOptions {
  /** In bytes. It can only be lower than the server's limit. */
  maxBytes?: number;
}

const checkOptions = optionsCheck<BodyOptions>('Reading a body', { maxBytes: true });

const NO_PARAMS: Params = Object.freeze(Object.create(null));
const SLASH = 47;

/** An HTTP request. Headers, the query and the body are worked out only when asked for. */
export class Request<P = Params> {
  readonly method: string;
  /** The target as the client sent it, with its query. */
  readonly url: string;
  /** Without the query, and still percent-encoded. */
  readonly path: string;
  /** The part of `path` below the mount that the request has reached. */
  subPath: string;
  params: P = NO_PARAMS as P;
  /** The pattern of the route that matched. */
  route: string | undefined = undefined;
  user: User | undefined = undefined;
  /** Set by the access log. */
  id: string | undefined = undefined;
  /** @internal */
  readonly exchange: Exchange;
  #parameters: [string, string][] | undefined;
  #query: Record<string, string | undefined> | undefined;
  #body: Promise<Buffer> | Readable | undefined;
  #locals: Locals | undefined;

  /** @internal */
  constructor(exchange: Exchange) {
    const { target } = exchange;
    const mark = target.indexOf('?');
    const path = mark < 0 ? target : target.slice(0, mark);
    this.method = exchange.method;
    this.url = target;
    this.path = path.charCodeAt(0) === SLASH ? path : path.replace(/^https?:\/\/[^/]*\/?/i, '/');
    this.subPath = this.path;
    this.exchange = exchange;
  }

  get version(): HttpVersion {
    return this.exchange.version;
  }

  /** Each parameter's first value. */
  get query(): Record<string, string | undefined> {
    if (!this.#query) {
      const query: Record<string, string | undefined> = Object.create(null);
      for (const [name, value] of this.#allParameters()) query[name] ??= value;
      this.#query = query;
    }
    return this.#query;
  }

  queries(name: string): string[] {
    return this.#allParameters().flatMap(([key, value]) => (key === name ? [value] : []));
  }

  /** A repeated header's values are joined, as HTTP defines. */
  header(name: string): string | undefined {
    const lower = name.toLowerCase();
    const values = this.exchange.headerValues(lower);
    return values?.length === 1 ? values[0] : values?.join(lower === 'cookie' ? '; ' : ', ');
  }

  /** Each value of a header that may be repeated. */
  headerValues(name: string): string[] {
    return this.exchange.headerValues(name.toLowerCase()) ?? [];
  }

  /** Every header, by its name in lower case. */
  get headers(): Record<string, string | undefined> {
    return fieldMap(this.exchange.rawHeaders());
  }

  /** A place for middleware to leave values, for this request alone. */
  get locals(): Locals {
    this.#locals ??= Object.create(null) as Locals;
    return this.#locals;
  }

  /** The client's address. Like `scheme` and `host`, it heeds the headers of trusted proxies. */
  get remoteAddress(): string | undefined {
    return this.#forwarded()?.for ?? this.exchange.socket.remoteAddress;
  }

  get scheme(): 'http' | 'https' {
    const proto = this.#forwarded()?.proto as 'http' | 'https' | undefined;
    return proto ?? ('encrypted' in this.exchange.socket ? 'https' : 'http');
  }

  /** The host that the client asked for, with its port if it named one. The client chooses it. */
  get host(): string | undefined {
    return this.#forwarded()?.host ?? ABSOLUTE_URL.exec(this.url)?.[1] ?? this.header('host');
  }

  /** `url` with its scheme and host. */
  get absoluteUrl(): string {
    const { localAddress = 'localhost', localPort } = this.exchange.socket;
    const name = localAddress.includes(':') ? `[${localAddress}]` : localAddress;
    const host = this.host || (localPort ? `${name}:${localPort}` : name);
    const rest = this.url.replace(ABSOLUTE_URL, '');
    return `${this.scheme}://${host}${/^[/?]/.test(rest) ? rest : ''}`;
  }

  /** The certificate that the client showed, if an authority that the server trusts has signed it. */
  get clientCertificate(): PeerCertificate | undefined {
    return clientCertificateOf(this.exchange.socket);
  }

  /** Aborts when the client leaves before the response is complete. */
  get signal(): AbortSignal {
    return this.exchange.signal;
  }

  /** As it came: a packed body stays packed. */
  bytes(options?: BodyOptions): Promise<Buffer> {
    this.#body ??= this.exchange.readBody(this.#limit('maxBodyBytes', options));
    return this.#body instanceof Promise ? this.#body : Promise.reject(bodyTaken());
  }

  /** Unpacked, and in the charset that `Content-Type` declares, else UTF-8. */
  async text(options?: BodyOptions): Promise<string> {
    const decode = decoderFor(this.header('content-type'));
    if (decode) return decode(await this.#unpackedBytes(options));
    throw new HttpError(415, 'The charset of the body is unknown. Use UTF-8.');
  }

  /** Unpacked. Zero bytes is no body, and gives `undefined`. */
  json<T = unknown>(options?: BodyOptions): Promise<T> {
    return this.#unpackedBytes(options).then((bytes) => parseJson(bytes, this) as T);
  }

  /** As it came: a packed body stays packed. */
  stream(options?: BodyOptions): Readable {
    this.#body ??= this.exchange.streamBody(this.#limit('maxStreamedBodyBytes', options));
    if (this.#body instanceof Promise) throw bodyTaken();
    return this.#body;
  }

  /** @internal As `stream`, with its `Content-Encoding` undone. The limit counts unpacked bytes too. */
  unpackedStream(options?: BodyOptions): Readable {
    const limit = this.#limit('maxStreamedBodyBytes', options);
    return unpackRequest(this.stream(options), this.header('content-encoding'), limit);
  }

  #limit(name: 'maxBodyBytes' | 'maxStreamedBodyBytes', options: BodyOptions | undefined): number {
    const { server } = this.exchange;
    checkOptions(options, server.ctx);
    const limit = Math.min(options?.maxBytes ?? Infinity, server.limits[name]);
    // No size is above NaN, so it would lift the server's own limit too.
    if (!Number.isNaN(limit)) return limit;
    throw invalidArgument(`maxBytes must be a number of bytes, but is "${options?.maxBytes}".`);
  }

  #unpackedBytes(options: BodyOptions | undefined): Promise<Buffer> {
    const header = this.exchange.headerValues('content-encoding')?.join();
    if (header === undefined) return this.bytes(options);
    return this.bytes(options).then(async (packed) => {
      if (packed.length === 0) return packed;
      const source = Readable.from(packed, { objectMode: false });
      const plain = unpackRequest(source, header, this.#limit('maxBodyBytes', options));
      return Buffer.concat(await plain.toArray());
    });
  }

  #forwarded(): Hop | undefined {
    const { server, socket } = this.exchange;
    return server.proxies?.clientOf(socket.remoteAddress, (name) => this.headerValues(name));
  }

  #allParameters(): [string, string][] {
    const mark = this.url.indexOf('?');
    this.#parameters ??= mark < 0 ? [] : parseQuery(this.url.slice(mark + 1));
    return this.#parameters;
  }
}

/** UTF-8 is read as such whatever its label, since Java's clients label it Latin-1 by default. */
function parseJson(bytes: Buffer, req: Request<unknown>): unknown {
  try {
    let text = decodeMarked(bytes);
    // UTF-16 starts at 0xFE or above with its mark, and has a zero in its first character without.
    const wide = bytes.length > 1 && (bytes[0] === 0 || bytes[1] === 0);
    if (wide || (text.includes('\ufffd') && (bytes[0] as number) < 0xfe && !isUtf8(bytes))) {
      const decode = decoderFor(req.header('content-type'));
      // Text in a legacy code page would be kept with its letters lost.
      if (!decode || decode === decodeMarked) {
        throw new Error('it has bytes that are not UTF-8, and declares no other known charset.');
      }
      text = decode(bytes);
    }
    return bytes.length === 0 ? undefined : JSON.parse(text);
  } catch (error) {
    throw new HttpError(400, `The body is not JSON: ${messageOf(error)}`, { code: 'BAD_JSON' });
  }
}

function bodyTaken(): VerticleError {
  return new VerticleError('BODY_TAKEN', 'Read a body either whole or as a stream, not both ways.');
}
