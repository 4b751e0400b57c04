import { basename, dirname, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { fileURLToPath } from 'node:url';
import { HttpError, optionsCheck } from '../../base/errors/index.js';
import type { Response } from './response.js';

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

/** Sets the status and headers for a file, and gives its bytes. */
export async function openFile(
  res: Response,
  path: string | URL,
  options: SendFileOptions,
): Promise<Readable | undefined> {
  checkOptions(options, res.exchange.server);
  const { root, notFound } = options;
  const { default: send } = await import('@fastify/send');
  const { exchange } = res;
  const conditional = res.statusCode === 200 && ['GET', 'HEAD'].includes(exchange.method);
  const headers = Object.fromEntries(
    (conditional ? CONDITIONS : [])
      .map((name) => [name, exchange.headerValues(name)?.join(', ').replace(ASCTIME, '$& GMT')])
      .filter(([, value]) => value),
  );
  const name = root === undefined ? basename(toPath(path)) : String(path);
  const ask = (changes?: object) =>
    send(
      { method: 'GET', headers: { ...headers, ...changes } } as never,
      `/${encodeURIComponent(name.replace(/^\/+/, ''))}`,
      {
        root: root === undefined ? dirname(toPath(path)) : toPath(root),
        dotfiles: root === undefined ? 'allow' : 'ignore',
        index: false,
        cacheControl: false,
      },
    );
  let found = await ask();
  // More last bytes than a file has are all of it.
  if (found.statusCode === 416 && /^bytes=\s*-0*[1-9]/.test(headers.range))
    found = await ask({ range: 'bytes=0-' });
  const { statusCode, stream } = found;
  stream.on('error', () => undefined);
  res.onDone(() => stream.destroy());
  if (found.type === 'error' && statusCode === 500) throw found.metadata.error;
  if (statusCode === 412 || statusCode === 416) {
    const range = found.headers['Content-Range'];
    throw new HttpError(
      statusCode,
      undefined,
      range ? { headers: { 'content-range': range } } : {},
    );
  }
  if (found.type !== 'file') {
    if (notFound === undefined) throw new HttpError(404);
    return openFile(res.status(404), notFound, {});
  }
  if (statusCode !== 200 || !res.hasStatus) res.status(statusCode);
  for (const [field, value] of Object.entries(found.headers)) {
    if (field !== 'Content-Type' || !res.getHeader(field)) res.header(field, value);
  }
  return statusCode === 304 ? undefined : stream;
}

function toPath(path: string | URL): string {
  return path instanceof URL ? fileURLToPath(path) : resolve(path);
}
