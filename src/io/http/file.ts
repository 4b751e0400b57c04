import { basename, dirname, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { HttpError, optionsCheck } from '../../base/errors/index.js';
import type { Exchange } from './exchange.js';

export interface SendFileOptions {
  /** The folder that the path starts from, and cannot leave. Give it for any path that a client chose. */
  root?: string | URL;
  /** Sent with status 404 if the file is not there. Default: a 404 `HttpError`. */
  notFound?: string | URL;
}

const checkOptions = optionsCheck<SendFileOptions>('sendFile', { root: true, notFound: true });

const CONDITIONS = ['match', 'none-match', 'modified-since', 'unmodified-since', 'range']
  .map((name) => `if-${name}`)
  .concat('range');
/** The one form of an HTTP date that names no zone. */
const ASCTIME = /^\w{3} \w{3} +\d+ [\d:]{8} \d{4}$/;

/** Gives nothing if there is no such file. With `mayVary`, the request's conditions and range count. */
export async function openFile(
  exchange: Exchange,
  path: string | URL,
  options: SendFileOptions,
  mayVary: boolean,
): Promise<{ statusCode: number; headers: Record<string, string>; stream: Readable } | undefined> {
  checkOptions(options, exchange.server.ctx);
  const { root } = options;
  const { default: send } = await import('@fastify/send');
  const conditional = mayVary && ['GET', 'HEAD'].includes(exchange.method);
  const headers = Object.fromEntries(
    (conditional ? CONDITIONS : [])
      .map((name) => [name, exchange.headerValues(name)?.join(', ').replace(ASCTIME, '$& GMT')])
      .filter(([, value]) => value),
  );
  const name = root === undefined ? basename(toPath(path)) : String(path);
  const url = `/${encodeURIComponent(name.replace(/^\/+/, ''))}`;
  const ask = (changes?: object) =>
    send({ method: 'GET', headers: { ...headers, ...changes } } as never, url, {
      root: root === undefined ? dirname(toPath(path)) : toPath(root),
      dotfiles: root === undefined ? 'allow' : 'ignore',
      index: false,
      cacheControl: false,
    });
  let found = await ask();
  // More last bytes than a file has are all of it.
  if (found.statusCode === 416 && /^bytes=\s*-0*[1-9]/.test(headers.range))
    found = await ask({ range: 'bytes=0-' });
  const { statusCode, stream } = found;
  stream.on('error', () => undefined);
  exchange.onDone(() => stream.destroy());
  if (found.type === 'error' && statusCode === 500) throw found.metadata.error;
  if (statusCode === 412 || statusCode === 416) {
    const range = found.headers['Content-Range'];
    throw new HttpError(statusCode, undefined, {
      headers: range ? { 'content-range': range } : {},
    });
  }
  return found.type === 'file' ? found : undefined;
}

export function toPath(path: string | URL): string {
  return path instanceof URL ? fileURLToPath(path) : resolve(path);
}
