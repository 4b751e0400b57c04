import { invalidArgument } from '../../errors/index.js';
import type { AnyContext } from '../../runtime/index.js';
import type { Middleware } from '../../web/index.js';
import { isUnauthorized, loginRequired } from '../errors.js';
import {
  type ApiKeyCheck,
  type AttemptOptions,
  Attempts,
  limitAttempts,
  type PasswordCheck,
  wrongCredentials,
} from './attempts.js';

interface HeaderOptions extends AttemptOptions {
  /** Lets a request with no credentials on, with no user. Wrong ones are still refused. Default false. */
  optional?: boolean | undefined;
}

export interface BasicOptions extends HeaderOptions {
  /** Default `Restricted`. */
  realm?: string | undefined;
}

export interface ApiKeyOptions extends HeaderOptions {
  /** Default `x-api-key`. */
  header?: string | undefined;
}

/** Sets `req.user` by HTTP Basic. */
export function basicAuth(
  ctx: AnyContext,
  check: PasswordCheck,
  options: BasicOptions = {},
): Middleware {
  const { realm = 'Restricted', optional } = options;
  if (!/^[ -~]*$/.test(realm)) throw invalidArgument('A realm is printable ASCII.');
  const challenge = `Basic realm=${JSON.stringify(realm)}, charset="UTF-8"`;
  const logIn = limitAttempts(ctx, check, options);
  return async (req, _res, next) => {
    const encoded = /^basic +(.*)$/i.exec(req.header('authorization') ?? '')?.[1];
    if (encoded === undefined) {
      if (optional) return next();
      throw loginRequired(challenge);
    }
    const [name, ...rest] = Buffer.from(encoded, 'base64').toString().split(':');
    req.user = await logIn(name, rest.join(':'), req).catch((error) => {
      throw isUnauthorized(error) ? wrongCredentials(challenge) : error;
    });
    return next();
  };
}

/** Sets `req.user` by a key in a header. */
export function apiKeyAuth(
  ctx: AnyContext,
  check: ApiKeyCheck,
  options: ApiKeyOptions = {},
): Middleware {
  if (typeof check !== 'function') throw invalidArgument('Give a function that checks a key.');
  const { header = 'x-api-key', optional } = options;
  const challenge = `ApiKey header=${JSON.stringify(header)}`;
  const attempts = new Attempts(ctx, options);
  return async (req, _res, next) => {
    const key = req.header(header);
    if (!key) {
      if (optional) return next();
      throw loginRequired(challenge);
    }
    req.user = await attempts.run(undefined, req, () => check(key));
    if (!req.user) throw wrongCredentials(challenge);
    return next();
  };
}
