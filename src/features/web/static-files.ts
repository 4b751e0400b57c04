import { statSync } from 'node:fs';
import { realpath, stat } from 'node:fs/promises';
import { extname, join, relative, resolve, sep } from 'node:path';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import {
  decodeComponent,
  HttpError,
  negotiateEncoding,
  type Request,
  type Response,
  toPath,
} from '../../io/http/index.js';
import { accepts, vary } from './media.js';
import { type FileFinder, type FoundFile, type Next, withTraits } from './middleware.js';

export interface StaticOptions {
  /** The page of a folder, or `false` for none. Default `index.html`. */
  index?: string | false | undefined;
  /** The page for paths that name no file, as a single-page application needs. Default: none. */
  fallback?: string | undefined;
  /** Sends `x.br` or `x.gz` for `x` to clients that accept it. Default true. */
  precompressed?: boolean | undefined;
  /** Milliseconds for which caches need not ask again, except for HTML. Default 0. */
  maxAge?: number | undefined;
  /** Promises that a file's content never changes. Default false. */
  immutable?: boolean | undefined;
}

const checkOptions = optionsCheck<StaticOptions>('staticFiles', {
  index: true,
  fallback: true,
  precompressed: true,
  maxAge: true,
  immutable: true,
});

interface Entry {
  kind: 'file' | 'folder';
  /** Below the root, as it was asked for. */
  name: string;
  /** Below the root, as the file system names it. */
  realName: string;
}

/** A handler that is middleware too: given `next`, it passes on what it has no file for. */
export type StaticHandler = (req: Request, res: Response, next?: Next) => Promise<unknown>;

const EXTENSIONS: Record<string, string> = { br: '.br', gzip: '.gz' };
const ABSENT = ['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP', 'EACCES'];
/** Dot files and dot segments, and whatever a file system could read as more than one name. */
const FORBIDDEN = /^\.|^$|[/\\\0]/;

/**
 * Serves a folder's files. A relative path starts at the working directory.
 *
 * @example
 * ```ts
 * import { Router, staticFiles } from 'verticle/web';
 * new Router().mount('/assets', staticFiles('public', { maxAge: 3_600_000 }));
 * ```
 */
export function staticFiles(directory: string | URL, options: StaticOptions = {}): StaticHandler {
  checkOptions(options);
  const { index = 'index.html', fallback, precompressed = true, immutable = false } = options;
  const root = resolve(toPath(directory));
  if (!statSync(root, { throwIfNoEntry: false })?.isDirectory()) {
    throw invalidArgument(`staticFiles needs a folder, but ${root} is none.`);
  }
  const seconds = Math.floor(checkInteger('maxAge', options.maxAge ?? 0, 0) / 1000);
  const caching = seconds ? `max-age=${seconds}${immutable ? ', immutable' : ''}` : 'no-cache';

  const fileOf = async (name: string): Promise<Entry | undefined> => {
    const entry = await entryOf(root, name);
    return entry?.kind === 'file' ? entry : undefined;
  };

  const codingOf = async (req: Request, res: Response, name: string) => {
    const codings = Object.keys(EXTENSIONS);
    const copies = await Promise.all(codings.map((one) => fileOf(name + EXTENSIONS[one])));
    const offered = codings.filter((_, at) => copies[at]);
    if (offered.length === 0) return undefined;
    vary(res, 'accept-encoding');
    return negotiateEncoding(req.header('accept-encoding'), offered);
  };

  const send = async (req: Request, res: Response, name: string): Promise<unknown> => {
    const coding = precompressed ? await codingOf(req, res, name) : undefined;
    if (coding) res.header('content-type', await typeOf(name)).header('content-encoding', coding);
    const sent = await res.sendFile(join(root, coding ? name + EXTENSIONS[coding] : name));
    if (!res.getHeader('cache-control')) {
      res.header('cache-control', /\.html?$/i.test(name) ? 'no-cache' : caching);
    }
    return sent ?? res;
  };

  const page = ({ name, realName }: Entry): FoundFile => ({
    // A packed copy tells as much as the file itself.
    paths: [name, realName, realName.replace(/\.(?:br|gz)$/i, '')].map(urlPathOf),
    send: (req, res) => send(req, res, name),
  });

  const find: FileFinder = async (req, path) => {
    const name = nameOf(path);
    if (!reads(req) || name === undefined) return undefined;
    const entry = await lookUp(root, name);
    const asFolder = /^[^?]*\/(?:\?|$)/.test(req.url) || req.path === '/';
    if (entry?.kind === 'file' && !asFolder) return page(entry);
    const first = entry?.kind === 'folder' && index && (await fileOf(join(entry.name, index)));
    if (first) return asFolder ? page(first) : { ...page(first), send: addSlash };
    const other = fallback && wantsPage(req, name) && (await fileOf(fallback));
    return other ? page(other) : undefined;
  };

  const handler: StaticHandler = async (req, res, next) => {
    const found = await find(req, req.subPath);
    if (found) return found.send(req, res);
    if (next) return next();
    if (reads(req)) throw new HttpError(404);
    throw new HttpError(405, undefined, { headers: { allow: 'GET, HEAD' } });
  };
  return withTraits(handler, { files: find });
}

function reads({ method }: Request): boolean {
  return method === 'GET' || method === 'HEAD';
}

function urlPathOf(name: string): string {
  return `/${name.split(sep).map(encodeURIComponent).join('/')}`;
}

function nameOf(path: string): string | undefined {
  const segments = path.replace(/\/$/, '').split('/').slice(1).map(decodeComponent);
  return segments.some((segment) => FORBIDDEN.test(segment)) ? undefined : segments.join(sep);
}

/** A Mac writes `é` as two characters and most others as one, in a file's name as in a link. */
async function lookUp(root: string, name: string): Promise<Entry | undefined> {
  for (const form of new Set([name, name.normalize('NFC'), name.normalize('NFD')])) {
    const entry = await entryOf(root, form);
    if (entry) return entry;
  }
  return undefined;
}

/** What a link leads to counts only if that is inside the root too. */
async function entryOf(root: string, name: string): Promise<Entry | undefined> {
  try {
    const [top, real] = await Promise.all([realpath(root), realpath(join(root, name))]);
    if (!(real + sep).startsWith(join(top, sep))) return undefined;
    const stats = await stat(real);
    const kind = stats.isFile() ? 'file' : stats.isDirectory() ? 'folder' : undefined;
    return kind && { kind, name, realName: relative(top, real) };
  } catch (error) {
    if (ABSENT.includes(`${(error as NodeJS.ErrnoException).code}`)) return undefined;
    throw error;
  }
}

async function typeOf(name: string): Promise<string> {
  const { mime } = (await import('@fastify/send')).default;
  const type = mime.getType(name) ?? 'application/octet-stream';
  return /^text\/|\/(?:javascript|json)$/.test(type) ? `${type}; charset=utf-8` : type;
}

/** A missing script or picture must get 404, not a page. */
function wantsPage(req: Request, name: string): boolean {
  if (req.header('accept')?.toLowerCase().includes('text/html')) return true;
  return extname(name) === '' && accepts(req, 'text/html') !== undefined;
}

/** So that the page's relative links resolve. Two leading slashes would name another host. */
function addSlash(req: Request, res: Response): Response {
  const query = /\?.*/.exec(req.url)?.[0] ?? '';
  return res.status(301).header('location', `${req.path.replace(/^[/\\]+/, '/')}/${query}`);
}
