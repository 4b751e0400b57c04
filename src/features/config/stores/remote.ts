import type { AnyContext } from '../../../core/runtime/index.js';
import { type CallOptions, createHttpClient, type HttpClient } from '../../../io/http/index.js';
import type { TlsOptions, TlsSource, TrustStore } from '../../../io/tls/index.js';
import { tryJson } from '../convert.js';
import { MAX_BYTES } from '../values.js';
import type { StoreConfig } from './store.js';

/** A status that the store cannot use. */
export class StatusError extends Error {
  constructor(
    readonly status: number,
    detail?: unknown,
  ) {
    const said = typeof detail === 'string' && detail ? ` (${detail.trim().slice(0, 300)})` : '';
    super(`the server answered with status ${status}${said}`);
  }
}

export interface Answer {
  status: number;
  bytes: Buffer;
  // biome-ignore lint/suspicious/noExplicitAny: each store checks the parts that it uses
  json(): any;
}

/** The HTTP server of a store. It follows no redirect unless asked, so a token goes nowhere else. */
export class StoreServer {
  #client: Promise<HttpClient> | undefined;

  constructor(
    private readonly ctx: AnyContext,
    readonly origin: string,
    private readonly tls: TlsOptions,
    private readonly headers: Record<string, string> = {},
  ) {
    if (tls.dangerouslyTrustAnyCertificate) {
      ctx.log.warn(`The certificate of the config store at ${origin} is not checked`);
    }
  }

  async call(method: string, path: string, options: CallOptions): Promise<Answer> {
    this.#client ??= createHttpClient(this.ctx, {
      baseUrl: this.origin,
      headers: this.headers,
      tls: this.tls,
      timeout: 0,
      maxRedirects: 0,
      maxReplyBytes: MAX_BYTES,
    }).catch((error) => {
      this.#client = undefined;
      throw error;
    });
    const reply = await (await this.#client).request(method, this.origin + path, options);
    const bytes = await reply.bytes();
    return { status: reply.status, bytes, json: () => tryJson(bytes.toString()) };
  }

  async close(): Promise<void> {
    await (await this.#client?.catch(() => undefined))?.close();
  }
}

/** From `host`, `port` and `ssl`. `address` is a variable's URL or `host:port`, for when there is no `host`. */
export function originOf(
  options: StoreConfig,
  defaults: {
    port(ssl: boolean): number;
    ssl?: boolean;
    host?: string;
    address?: string | undefined;
  },
): string {
  const given = options.text('host') ?? options.text('defaultHost');
  const found = given === undefined && defaults.address ? urlOf(defaults.address) : undefined;
  const host = given ?? found?.hostname ?? defaults.host ?? options.required('host');
  const secure = found?.protocol === 'https:' || options.all.tls !== undefined;
  const ssl = options.flag('ssl') ?? (secure || (defaults.ssl ?? false));
  const foundPort =
    found?.port || (defaults.address?.includes('://') && found ? (ssl ? 443 : 80) : undefined);
  const port =
    options.number('port') ?? options.number('defaultPort') ?? foundPort ?? defaults.port(ssl);
  const origin = `http${ssl ? 's' : ''}://${bracketed(host)}:${port}`;
  if (/[/@?#]/.test(host) || !URL.canParse(origin)) {
    throw options.wrong('host', 'a name or an address alone, with a valid "port" beside it');
  }
  return origin;
}

export function bracketed(host: string): string {
  return /^[\da-f.]*:[\da-f.]*:[\da-f:.]*$/i.test(host) ? `[${host}]` : host;
}

function urlOf(address: string): URL | undefined {
  const url = address.includes('://') ? address : `http://${address}`;
  return URL.canParse(url) ? new URL(url) : undefined;
}

/** Our `tls` option, over what Vert.x's client options say. */
export function tlsOf(options: StoreConfig): TlsOptions {
  const store = (...keys: string[]): TrustStore | undefined => {
    const given = keys.map((key) => options.within(key)).find((one) => one.text('path'));
    return given && { file: given.path('path'), password: given.text('password') };
  };
  const trust = options.within('pemTrustOptions');
  const values = (trust.list('certValues') ?? []).map((text) => Buffer.from(`${text}`, 'base64'));
  const ca = [...(trust.list('certPaths') ?? []), ...values] as TlsSource[];
  const pem = options.within('pemKeyCertOptions');
  const first = (key: string): TlsSource | undefined =>
    pem.text(key) ?? (pem.list(`${key}s`)?.[0] as string | undefined);
  return {
    ca: ca.length > 0 ? ca : undefined,
    trustStore: store('trustStoreOptions', 'pfxTrustOptions'),
    keyStore: store('keyStoreOptions', 'pfxKeyCertOptions'),
    key: first('keyPath'),
    cert: first('certPath'),
    dangerouslyTrustAnyCertificate: options.flag('trustAll'),
    ...(options.all.tls === true ? {} : options.within('tls').all),
  };
}

export function encodePath(path: string): string {
  return path.split('/').map(encodeURIComponent).join('/');
}
