import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { User } from '../bus/index.js';
import { HttpError, messageOf, VerticleError } from '../errors/index.js';
import type { Exchange, HttpVersion } from './exchange.js';
import { parseQuery } from './query.js';

export type Params = Record<string, string>;

export interface BodyOptions {
  /** In bytes. It can only be lower than the server's limit. */
  limit?: number;
}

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
  /** @internal */
  readonly exchange: Exchange;
  #parameters: [string, string][] | undefined;
  #query: Record<string, string | undefined> | undefined;
  #body: Promise<Buffer> | Readable | undefined;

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
    const headers: Record<string, string | undefined> = Object.create(null);
    const raw = this.exchange.rawHeaders();
    for (let at = 0; at < raw.length; at += 2) {
      const name = (raw[at] as string).toLowerCase();
      headers[name] ??= this.header(name);
    }
    return headers;
  }

  get remoteAddress(): string | undefined {
    return this.exchange.socket.remoteAddress;
  }

  /** Aborts when the client leaves before the response is complete. */
  get signal(): AbortSignal {
    return this.exchange.signal;
  }

  bytes(options?: BodyOptions): Promise<Buffer> {
    const { bodySize } = this.exchange.limits;
    this.#body ??= this.exchange.readBody(Math.min(options?.limit ?? bodySize, bodySize));
    return this.#body instanceof Promise ? this.#body : Promise.reject(bodyTaken());
  }

  text(options?: BodyOptions): Promise<string> {
    return this.bytes(options).then(decodeUtf8);
  }

  /** Zero bytes is no body, and gives `undefined`. */
  json<T = unknown>(options?: BodyOptions): Promise<T> {
    return this.bytes(options).then(parseJson) as Promise<T>;
  }

  stream(options?: BodyOptions): Readable {
    const { streamedBodySize: largest } = this.exchange.limits;
    this.#body ??= this.exchange.streamBody(Math.min(options?.limit ?? largest, largest));
    if (this.#body instanceof Promise) throw bodyTaken();
    return this.#body;
  }

  /** Takes over the connection of a CONNECT or upgrade request. The answer is then yours to write. */
  takeSocket(): Socket {
    return this.exchange.takeSocket();
  }

  #allParameters(): [string, string][] {
    const mark = this.url.indexOf('?');
    this.#parameters ??= mark < 0 ? [] : parseQuery(this.url.slice(mark + 1));
    return this.#parameters;
  }
}

function decodeUtf8(bytes: Buffer): string {
  const marked = bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf;
  return bytes.toString('utf8', marked ? 3 : 0);
}

function parseJson(bytes: Buffer): unknown {
  try {
    return bytes.length === 0 ? undefined : JSON.parse(decodeUtf8(bytes));
  } catch (error) {
    throw new HttpError(400, `The body is not JSON: ${messageOf(error)}`, { code: 'BAD_JSON' });
  }
}

function bodyTaken(): VerticleError {
  return new VerticleError('BODY_TAKEN', 'Read a body either whole or as a stream, not both ways.');
}
