import { Readable } from 'node:stream';
import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { type Handler, HttpError, type Request } from '../../io/http/index.js';

type Fetch = (
  request: globalThis.Request,
  environment: { req: Request },
) => globalThis.Response | Promise<globalThis.Response>;

export interface FetchOptions {
  /** Shows the handler the whole path, not only the part below its mount. Default false. */
  keepPrefix?: boolean;
}

const checkOptions = optionsCheck<FetchOptions>('fromFetch', { keepPrefix: true });

/** Web requests cannot have these methods. */
const FORBIDDEN = new Set(['CONNECT', 'TRACE', 'TRACK']);

/** Makes a handler of a `fetch` function, or of an application that has one, such as Hono's. */
export function fromFetch(app: Fetch | { fetch: Fetch }, options: FetchOptions = {}): Handler {
  checkOptions(options);
  const handle = typeof app === 'function' ? app : app?.fetch?.bind(app);
  if (!handle)
    throw invalidArgument('fromFetch takes a function, or an object with a fetch method.');
  return (req) => {
    const { method } = req;
    if (FORBIDDEN.has(method)) throw new HttpError(501);
    const headers = Object.entries(req.headers) as [string, string][];
    const bodiless = method === 'GET' || method === 'HEAD';
    const url = urlOf(req, options.keepPrefix ? req.path : req.subPath);
    const body = bodiless ? null : (Readable.toWeb(req.stream()) as ReadableStream);
    const init = { method, headers, signal: req.signal, body, duplex: 'half' } as const;
    return handle(new globalThis.Request(url, init), { req });
  };
}

function urlOf(req: Request, path: string): URL {
  const { absoluteUrl } = req;
  // A URL resolves these, so the application would see another path than the router's guards did.
  if (!URL.canParse(absoluteUrl) || /\\|\/(?:\.|%2e){1,2}(?:\/|$)/i.test(path)) {
    throw new HttpError(400, 'The URL has a bad host, a dot segment or a backslash.');
  }
  const url = new URL(absoluteUrl);
  url.pathname = path;
  return url;
}
