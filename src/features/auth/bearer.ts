import { checkFlags, HttpError, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import { isOwnOrigin } from '../../base/util/index.js';
import type { Middleware, Request } from '../web/index.js';
import { textsOf } from './claims.js';
import { invalidToken, loginRequired, wrongScheme } from './errors.js';

/** Turns a token into its user: a provider, or an issuer of our own JWTs. */
export interface TokenVerifier {
  /** Rejects with status 401 for a bad token, and 503 when it cannot tell. It needs no `this`. */
  readonly verify: (token: string) => Promise<User>;
  /** @internal The user of a token that has passed before, with no promise to wait for. */
  known?(token: string): User | undefined;
}

export interface BearerOptions {
  /** Lets a request with no token on, with no user. A bad token is still refused. Default false. */
  optional?: boolean;
  /** Answers CORS by the token's `allowed-origins` claim. Needs `router.use`. Default false. */
  cors?: boolean;
}

const checkOptions = optionsCheck<BearerOptions>(
  'bearerAuth',
  { optional: true, cors: true },
  { protects: true },
);

/**
 * Sets `req.user` from the request's bearer token.
 *
 * @example
 * ```ts
 * import { bearerAuth, keycloak, requires } from 'verticle/auth';
 * import { Router } from 'verticle/web';
 * new Router().use(bearerAuth(await keycloak(ctx))).get('/report', requires('admin'), () => 'ok');
 * ```
 */
export function bearerAuth(verifier: TokenVerifier, options: BearerOptions = {}): Middleware {
  if (typeof verifier?.verify !== 'function') {
    throw invalidArgument('bearerAuth takes a provider or a JWT issuer. Is an await missing?');
  }
  checkOptions(options);
  checkFlags(options, 'optional', 'cors');
  const authenticate: Middleware = (req, _res, next) => {
    const token = tokenOf(req);
    if (token === undefined) {
      if (options.optional) return next();
      throw req.header('authorization') ? wrongScheme('Bearer') : loginRequired();
    }
    const known = verifier.known?.(token);
    if (known) {
      req.user = known;
      return next();
    }
    return verifier.verify(token).then((user) => {
      // A verifier of one's own may say no by giving nothing.
      if (!user) throw invalidToken('names no user');
      req.user = user;
      return next();
    });
  };
  return options.cors ? withTokenCors(authenticate) : authenticate;
}

function tokenOf(req: Request): string | undefined {
  const header = req.header('authorization') ?? '';
  if (/^bearer[ \t]/i.test(header)) return header.slice(7).trimStart();
  // A browser's WebSocket can set no header but this: new WebSocket(url, ['bearer', token]).
  return /(?:^|, *)bearer *, *([^, ]+)/.exec(req.header('sec-websocket-protocol') ?? '')?.[1];
}

/** A preflight carries no token, so it always passes; the real request is then judged. No cookies. */
function withTokenCors(authenticate: Middleware): Middleware {
  return (req, res, next) => {
    const origin = req.header('origin');
    res.appendHeader('vary', 'Origin');
    if (origin === undefined || isOwnOrigin(origin, req.header('host'))) {
      return authenticate(req, res, next);
    }
    // Set now, so that a script can read a 401 and renew its token.
    res.header('access-control-allow-origin', origin);
    const method = req.header('access-control-request-method');
    if (req.method === 'OPTIONS' && method) {
      res
        .header('access-control-allow-methods', method)
        .header('access-control-allow-headers', req.header('access-control-request-headers') ?? '')
        .header('access-control-max-age', 600);
      return res.status(204);
    }
    res.header('access-control-expose-headers', 'WWW-Authenticate, Location, Retry-After');
    return authenticate(req, res, () => {
      // Only a token can allow an origin, so it is not optional here.
      if (!req.user) throw loginRequired();
      const allowed = textsOf(req.user.claims['allowed-origins']);
      if (allowed.includes(origin) || allowed.includes('*')) return next();
      res.removeHeader('access-control-allow-origin');
      throw new HttpError(403, "This origin is not among the token's allowed-origins.", {
        code: 'ORIGIN_NOT_ALLOWED',
      });
    });
  };
}
