import { type OptionsCheck, optionsCheck } from '../../../base/errors/index.js';
import type { User } from '../../../base/identity/index.js';
import type { TlsOptions } from '../../tls/index.js';

type Scalar = string | number | boolean;

/** A list repeats its name, and `undefined` leaves it out. */
export type Fields = Readonly<Record<string, Scalar | readonly Scalar[] | undefined>>;

/** A stream can be sent only once, so a redirect that asks for it again is not followed. */
export type Content = string | Uint8Array | Blob | AsyncIterable<string | Uint8Array>;

export interface FilePart {
  content: Content;
  fileName: string;
  /** Default `application/octet-stream`. */
  type?: string;
}

type Part = Scalar | Blob | FilePart;

/** What a client sets for all its calls, and each call may change. */
export interface CallSettings {
  headers?: Fields | undefined;
  /** Milliseconds for the whole call; with `stream`, until the head has come. 0 for none. Default 30000. */
  timeout?: number | undefined;
  /** Milliseconds of silence in a reply's body, or before its head if there is no `timeout`. Default 60000. */
  idleTimeout?: number | undefined;
  /** 0 gives the redirect itself. Default 10. */
  maxRedirects?: number | undefined;
  /** For a reply that is read into memory, after unpacking. Default 10 MiB. */
  maxReplyBytes?: number | undefined;
  /** Asks for gzip, deflate or brotli, and unpacks it. Default true. */
  decompress?: boolean | undefined;
}

/** Those of one call, checked and complete. */
export type Settings = {
  [Name in Exclude<keyof CallSettings, 'headers'>]-?: NonNullable<CallSettings[Name]>;
};

export interface HttpClientOptions extends CallSettings {
  /** Paths are added to its own. The client's `headers` then go to this origin alone. */
  baseUrl?: string | URL | undefined;
  tls?: TlsOptions | undefined;
  /** For each origin. Further calls wait their turn. Default 128. */
  maxConnections?: number | undefined;
  /** Calls that may run or wait at once. Default 10000. */
  maxPending?: number | undefined;
  /** Whether a connection serves more than one call. Default true. */
  keepAlive?: boolean | undefined;
  /** Milliseconds that an unused connection stays, unless the server names a time. Default 4000. */
  keepAliveTimeout?: number | undefined;
  /** Milliseconds. Default 10000. */
  connectTimeout?: number | undefined;
}

export const checkClientOptions: OptionsCheck = optionsCheck<HttpClientOptions>(
  'createHttpClient',
  {
    baseUrl: true,
    headers: true,
    tls: true,
    timeout: true,
    idleTimeout: true,
    connectTimeout: true,
    maxRedirects: true,
    maxReplyBytes: true,
    maxConnections: true,
    maxPending: true,
    keepAlive: true,
    keepAliveTimeout: true,
    decompress: true,
  },
  { takesTls: true },
);

export interface CallOptions extends CallSettings {
  query?: Fields | URLSearchParams | undefined;
  /** Give at most one of `body`, `json`, `form` and `multipart`. */
  body?: Content | undefined;
  json?: unknown;
  form?: Fields | URLSearchParams | undefined;
  multipart?: Readonly<Record<string, Part | readonly Part[] | undefined>> | FormData | undefined;
  /** Sends the token that this user came with, as a bearer token. */
  onBehalfOf?: User | undefined;
  /** Holds the body back until the server agrees to it, or is silent for a second. */
  expectContinue?: boolean | undefined;
  /** Resolves with the head. Then read the body or destroy its stream, to free the connection. */
  stream?: boolean | undefined;
  signal?: AbortSignal | undefined;
}
