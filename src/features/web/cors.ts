import {
  checkFlags,
  checkInteger,
  invalidArgument,
  optionsCheck,
} from '../../base/errors/index.js';
import { HttpError, type Request, type Response } from '../../io/http/index.js';
import type { Middleware, Next } from './middleware.js';
import { type OriginList, originMatcher } from './origins.js';

export interface CorsOptions {
  /** Whose pages may read the responses: a list, `*` for everyone, or a function that decides. */
  origin: OriginList | ((origin: string, req: Request) => boolean | Promise<boolean>);
  /** Lets pages send cookies. Not with `*`. Default false. */
  credentials?: boolean | undefined;
  /** Default: GET, HEAD, POST, PUT, PATCH and DELETE. */
  methods?: readonly string[] | undefined;
  /** Request headers that pages may send. Default: whichever they ask for. */
  headers?: readonly string[] | undefined;
  /** Response headers that pages may read. Default: the basic ones alone. */
  exposeHeaders?: readonly string[] | undefined;
  /** Milliseconds that a browser may remember a preflight. Default 600000. */
  maxAge?: number | undefined;
}

const checkOptions = optionsCheck<CorsOptions>(
  'cors',
  {
    origin: true,
    credentials: true,
    methods: true,
    headers: true,
    exposeHeaders: true,
    maxAge: true,
  },
  { protects: true },
);

const METHODS = ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE'];

/** Lets pages of other origins call. Give it to `router.use`, so that it sees preflights. */
export function cors(options: CorsOptions): Middleware {
  checkOptions(options);
  if (options?.origin === undefined) throw invalidArgument('cors needs the option "origin".');
  checkFlags(options, 'credentials');
  const { origin: given, credentials = false } = options;
  const everyone = given === '*';
  if (everyone && credentials) {
    throw invalidArgument(
      'With credentials, list the origins: "*" would let any site act as the user.',
    );
  }
  const allows = typeof given === 'function' ? given : everyone ? () => true : originMatcher(given);
  const methods = (options.methods ?? METHODS).join(', ').toUpperCase();
  const headers = options.headers?.join(', ');
  const exposed = options.exposeHeaders?.join(', ');
  const seconds = Math.floor(checkInteger('maxAge', options.maxAge ?? 600_000, 0) / 1000);

  const answer = (req: Request, res: Response, next: Next, allowed: string | false): unknown => {
    const preflight = req.method === 'OPTIONS' && req.header('access-control-request-method');
    if (allowed) {
      res.header('access-control-allow-origin', allowed);
      if (credentials) res.header('access-control-allow-credentials', 'true');
      if (exposed && !preflight) res.header('access-control-expose-headers', exposed);
    }
    if (!preflight) return next();
    if (!allowed) throw new HttpError(403, 'This origin may not call.', { code: 'CORS_REFUSED' });
    const asked = headers ?? req.header('access-control-request-headers');
    if (asked) res.header('access-control-allow-headers', asked);
    if (headers === undefined) res.appendHeader('vary', 'access-control-request-headers');
    res.header('access-control-allow-methods', methods).header('access-control-max-age', seconds);
    return res.status(204);
  };

  return (req, res, next) => {
    if (everyone) return answer(req, res, next, '*');
    res.appendHeader('vary', 'origin');
    const origin = req.header('origin');
    if (origin === undefined) return next();
    const verdict = allows(origin, req);
    if (typeof verdict === 'boolean') return answer(req, res, next, verdict && origin);
    return Promise.resolve(verdict).then((allowed) => answer(req, res, next, allowed && origin));
  };
}
