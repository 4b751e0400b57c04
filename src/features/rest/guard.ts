import { HttpError, VerticleError } from '../../base/errors/index.js';
import type { Middleware } from '../web/index.js';
import type { Need } from './authority.js';

/** The middleware that a route with this need, or with none, goes behind. */
export type Guard = (need: Need) => Middleware[];

export interface GuardOptions {
  /** Sets `req.user`. Runs on routes that need an authority, and on others for a request with `Authorization`. */
  auth?: Middleware | undefined;
  /** With no `auth`, lets anyone do what the model reserves for an authority. */
  allowAnonymous?: boolean | undefined;
}

export function guardOf({ auth, allowAnonymous }: GuardOptions): Guard {
  return (need) => {
    if (need === undefined) {
      if (!auth) return [];
      return [(req, res, next) => (req.header('authorization') ? auth(req, res, next) : next())];
    }
    if (auth) return [auth, requiring(need)];
    if (allowAnonymous === true) return [];
    throw new VerticleError(
      'AUTH_REQUIRED',
      `The model requires the authority ${inWords(need)}, but nothing says who a caller is. ` +
        'Pass a middleware as auth, or allowAnonymous: true to let anyone in.',
    );
  };
}

function requiring(need: NonNullable<Need>): Middleware {
  return ({ user }, _res, next) => {
    if (user && need.some((all) => all.every((authority) => user.has(authority)))) return next();
    if (user) throw new HttpError(403, `This needs the authority ${inWords(need)}.`);
    throw new HttpError(401, undefined, { headers: { 'www-authenticate': 'Bearer' } });
  };
}

function inWords(need: NonNullable<Need>): string {
  return need.map((all) => all.map((authority) => `"${authority}"`).join(' and ')).join(', or ');
}
