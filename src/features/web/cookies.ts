import { createHmac, timingSafeEqual } from 'node:crypto';
import { createRequire } from 'node:module';
import type * as Library from 'cookie';
import {
  invalidArgument,
  messageOf,
  type OptionKeys,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import { type Request, type Response, utf8IfValid } from '../../io/http/index.js';

// An import of CommonJS would first start Node's lexer for it, on every thread.
const { parseCookie, stringifySetCookie }: typeof Library = createRequire(import.meta.url)(
  'cookie',
);

export interface CookieOptions {
  /** In milliseconds. Default: until the browser closes. */
  maxAge?: number | undefined;
  /** Default `/`. */
  path?: string | undefined;
  /** Default: this host alone. */
  domain?: string | undefined;
  /** Hides it from scripts. Default true. */
  httpOnly?: boolean | undefined;
  /** Default: true over HTTPS, and where the name or `sameSite` demands it. */
  secure?: boolean | undefined;
  /** Default `lax`. */
  sameSite?: 'strict' | 'lax' | 'none' | undefined;
  partitioned?: boolean | undefined;
}

export interface CookieJarOptions extends CookieOptions {
  /** Signs what is set, and hides what is not signed. Of several, the first signs and all verify. */
  secret?: string | readonly string[];
}

export interface Cookies {
  /** As the client sent it. */
  get(name: string): string | undefined;
  all(): Record<string, string>;
  set(name: string, value: string, options?: CookieOptions): void;
  /** Give the `path` and `domain` that it was set with. */
  delete(name: string, options?: CookieOptions): void;
}

const SET_KEYS: OptionKeys<CookieOptions> = {
  maxAge: true,
  path: true,
  domain: true,
  httpOnly: true,
  secure: true,
  sameSite: true,
  partitioned: true,
};
export const JAR_KEYS: OptionKeys<CookieJarOptions> = { ...SET_KEYS, secret: true };
const checkJar = optionsCheck<CookieJarOptions>('cookies', JAR_KEYS);
const checkCookie = optionsCheck<CookieOptions>('A cookie', SET_KEYS);

/** Browsers drop a larger cookie without a word. */
const MAX_COOKIE_BYTES = 4096;
const MIN_SECRET_LENGTH = 32;

/** The cookies of a request and its response. `defaults` apply to each cookie that is set. */
export function cookies(req: Request, res: Response, defaults: CookieJarOptions = {}): Cookies {
  checkJar(defaults, req.exchange.server.ctx);
  const secrets = 'secret' in defaults ? checkSecrets(defaults.secret) : undefined;
  let sent: Record<string, string | undefined> | undefined;
  const received = (): Record<string, string | undefined> => {
    // What a page's script sets, the browser sends as UTF-8 with no escapes.
    sent ??= parseCookie((req.header('cookie') ?? '').replace(/[\x80-\xff]+/g, utf8IfValid));
    return sent;
  };
  const get = (name: string): string | undefined => {
    const value = received()[name];
    return secrets && value !== undefined ? verified(name, value, secrets) : value;
  };
  const write = (name: string, value: string, options: CookieOptions | undefined): void => {
    checkCookie(options, req.exchange.server.ctx);
    const given = Object.entries(options ?? {}).filter(([, setting]) => setting !== undefined);
    const settings = { ...defaults, ...Object.fromEntries(given) };
    res.appendHeader('set-cookie', lineOf(req, name, value, settings));
  };
  return {
    get,
    all() {
      const all: Record<string, string> = Object.create(null);
      for (const name of Object.keys(received())) {
        const value = get(name);
        if (value !== undefined) all[name] = value;
      }
      return all;
    },
    set: (name, value, options) =>
      write(name, secrets ? `${value}.${signature(name, value, secrets[0])}` : value, options),
    delete: (name, options) => write(name, '', { ...options, maxAge: 0 }),
  };
}

function lineOf(req: Request, name: string, value: string, options: CookieOptions): string {
  const { maxAge, path = '/', domain, httpOnly = true, sameSite = 'lax', partitioned } = options;
  const demanded = sameSite === 'none' || partitioned || /^__(?:Host|Secure)-/i.test(name);
  const secure = options.secure ?? (demanded || req.scheme === 'https');
  const seconds = maxAge === undefined ? undefined : Math.ceil(maxAge / 1000);
  let line: string;
  try {
    const attributes = { maxAge: seconds, path, domain, httpOnly, secure, sameSite, partitioned };
    line = stringifySetCookie(name, value, attributes);
  } catch (error) {
    throw invalidArgument(`The cookie ${JSON.stringify(name)} is wrong: ${messageOf(error)}.`);
  }
  if (line.indexOf(';') <= MAX_COOKIE_BYTES) return line;
  throw new VerticleError(
    'COOKIE_TOO_LARGE',
    `The cookie ${name} is over ${MAX_COOKIE_BYTES} bytes. Keep the value in a session.`,
  );
}

function checkSecrets(given: CookieJarOptions['secret']): [string, ...string[]] {
  const secrets = [given].flat();
  const strong = (secret: unknown): boolean =>
    typeof secret === 'string' && secret.length >= MIN_SECRET_LENGTH;
  if (secrets.length > 0 && secrets.every(strong)) return secrets as [string, ...string[]];
  throw invalidArgument(`A cookie secret must be text of ${MIN_SECRET_LENGTH} characters or more.`);
}

/** It covers the name, so that a value cannot be moved to another cookie. */
function signature(name: string, value: string, secret: string): string {
  return createHmac('sha256', secret).update(`${name}=${value}`).digest('base64url');
}

function verified(name: string, signed: string, secrets: string[]): string | undefined {
  const dot = signed.lastIndexOf('.');
  const value = signed.slice(0, dot);
  const given = Buffer.from(signed.slice(dot + 1));
  const matches = (secret: string): boolean => {
    const wanted = Buffer.from(signature(name, value, secret));
    return wanted.length === given.length && timingSafeEqual(wanted, given);
  };
  return dot >= 0 && secrets.some(matches) ? value : undefined;
}
