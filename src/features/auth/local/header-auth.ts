import { isUtf8 } from 'node:buffer';
import { checkFlags, invalidArgument, optionsCheck } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { Middleware } from '../../web/index.js';
import { isUnauthorized, loginRequired, wrongScheme } from '../errors.js';
import {
  type ApiKeyCheck,
  ATTEMPT_KEYS,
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

const checkBasic = optionsCheck<BasicOptions>(
  'basicAuth',
  { ...ATTEMPT_KEYS, optional: true, realm: true },
  { protects: true },
);

export interface ApiKeyOptions extends HeaderOptions {
  /** Default `x-api-key`. */
  header?: string | undefined;
}

const checkApiKey = optionsCheck<ApiKeyOptions>(
  'apiKeyAuth',
  { ...ATTEMPT_KEYS, optional: true, header: true },
  { protects: true },
);

/** Sets `req.user` by HTTP Basic. */
export function basicAuth(
  ctx: AnyContext,
  check: PasswordCheck,
  options: BasicOptions = {},
): Middleware {
  checkBasic(options);
  checkFlags(options, 'optional');
  const { realm = 'Restricted', optional, maxFailures, window } = options;
  if (!/^[ -~]*$/.test(realm)) throw invalidArgument('A realm is printable ASCII.');
  const challenge = `Basic realm=${JSON.stringify(realm)}, charset="UTF-8"`;
  const logIn = limitAttempts(ctx, check, { maxFailures, window });
  return async (req, _res, next) => {
    const encoded = /^basic[ \t]+(.*)$/i.exec(req.header('authorization') ?? '')?.[1];
    if (encoded === undefined) {
      if (optional) return next();
      throw req.header('authorization') ? wrongScheme(challenge) : loginRequired(challenge);
    }
    const bytes = Buffer.from(encoded, 'base64');
    // Python's requests and a browser's btoa write Latin-1, whatever the challenge says.
    const pair = bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
    const [name, ...rest] = pair.split(':');
    req.user = await logIn(name, rest.join(':'), req).catch((error) => {
      throw isUnauthorized(error) ? wrongCredentials(challenge, slipIn(encoded, pair)) : error;
    });
    return next();
  };
}

function slipIn(encoded: string, pair: string): string | undefined {
  if (encoded.includes(':') || !pair.includes(':')) return 'send name:password in Base64';
  if (pair.includes(':\0')) return 'they are in UTF-16, not UTF-8';
  return pair.endsWith('\n') ? 'they end in a line break, as echo writes one' : undefined;
}

/** Sets `req.user` by a key in a header. */
export function apiKeyAuth(
  ctx: AnyContext,
  check: ApiKeyCheck,
  options: ApiKeyOptions = {},
): Middleware {
  if (typeof check !== 'function') throw invalidArgument('Give a function that checks a key.');
  checkApiKey(options);
  checkFlags(options, 'optional');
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
