import { HttpError, VerticleError } from '../errors/index.js';
import type { Middleware } from '../web/index.js';

/** The middleware that a route with this authority, or with none, goes behind. */
export type Guard = (authority: string | undefined) => Middleware[];

export interface GuardOptions {
  /** Sets `req.user`. Runs on routes that need an authority, and on others for a request with `Authorization`. */
  auth?: Middleware | undefined;
  /** With no `auth`, lets anyone do what the model reserves for an authority. */
  allowAnonymous?: boolean | undefined;
}

export function guardOf({ auth, allowAnonymous }: GuardOptions): Guard {
  return (authority) => {
    if (authority === undefined) {
      if (!auth) return [];
      return [(req, res, next) => (req.header('authorization') ? auth(req, res, next) : next())];
    }
    if (auth) return [auth, requiring(authority)];
    if (allowAnonymous === true) return [];
    throw new VerticleError(
      'AUTH_REQUIRED',
      `The model requires the authority "${authority}", but nothing says who a caller is. ` +
        'Pass a middleware as auth, or allowAnonymous: true to let anyone in.',
    );
  };
}

function requiring(authority: string): Middleware {
  return ({ user }, _res, next) => {
    if (user?.has(authority)) return next();
    if (user) throw new HttpError(403, `This needs the authority "${authority}".`);
    throw new HttpError(401, undefined, { headers: { 'www-authenticate': 'Bearer' } });
  };
}
