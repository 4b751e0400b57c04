import { optionsCheck } from '../../base/errors/index.js';
import { isOwnOrigin } from '../../base/util/index.js';
import { HttpError, type Request } from '../../io/http/index.js';
import type { Middleware } from './middleware.js';
import { type OriginList, originMatcher } from './origins.js';

export interface CsrfOptions {
  /** Other origins whose pages may make changes. Default: none. */
  origins?: OriginList | undefined;
}

const checkOptions = optionsCheck<CsrfOptions>('csrf', { origins: true }, { protects: true });

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS']);

/** Answers 403 when a page of another origin makes a browser send a change. It needs no token. */
export function csrf(options: CsrfOptions = {}): Middleware {
  checkOptions(options);
  const trusted = originMatcher(options.origins ?? []);
  return (req, _res, next) => {
    if (SAFE_METHODS.has(req.method)) return next();
    const origin = req.header('origin');
    if (isOwn(req, origin) || (origin !== undefined && trusted(origin))) return next();
    throw new HttpError(403, 'A page of another origin may not send this request.', {
      code: 'CSRF_REFUSED',
    });
  };
}

/** Pages can set neither header. A request with neither comes from no browser, so has no victim. */
function isOwn(req: Request, origin: string | undefined): boolean {
  const site = req.header('sec-fetch-site');
  if (site !== undefined) return site === 'same-origin' || site === 'none';
  return origin === undefined || isOwnOrigin(origin, req.host, req.scheme);
}
