import {
  checkInteger,
  HttpError,
  invalidArgument,
  type OptionKeys,
  type OptionsCheck,
  optionsCheck,
} from '../../../base/errors/index.js';
import { createUser, type Identity, type User } from '../../../base/identity/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { clientKey, createRateLimiter, type RateLimiter } from '../../web/index.js';
import { isUnauthorized } from '../errors.js';
import { MAX_PASSWORD_LENGTH } from './passwords.js';

type Found = User | Identity | undefined | null | false;

/** Gives the user, or nothing for wrong credentials. An error with status 401 also means those. */
export type PasswordCheck = (name: string, password: string) => Found | Promise<Found>;
export type ApiKeyCheck = (key: string) => Found | Promise<Found>;

export interface AttemptOptions {
  /** For one name from one address. A name alone, and an address alone, have ten times as many. Default 10. */
  maxFailures?: number | undefined;
  /** How long failures count, from the first. Default 900000. */
  window?: number | undefined;
}

export const ATTEMPT_KEYS: OptionKeys<AttemptOptions> = { maxFailures: true, window: true };

export const checkAttemptOptions: OptionsCheck = optionsCheck<AttemptOptions>(
  'The limit on logins',
  ATTEMPT_KEYS,
  { protects: true },
);

/** Whoever tries: a request will do. */
export interface Origin {
  readonly remoteAddress: string | undefined;
}

type Counter = [limiter: RateLimiter, key: string];

/** Counts failed logins, over all instances and ways of logging in. */
export class Attempts {
  readonly #narrow: RateLimiter;
  readonly #wide: RateLimiter;

  constructor(ctx: AnyContext, { maxFailures = 10, window = 15 * 60_000 }: AttemptOptions) {
    const limit = checkInteger('maxFailures', maxFailures, 1);
    this.#narrow = createRateLimiter(ctx, { name: 'login.pairs', limit, window });
    this.#wide = createRateLimiter(ctx, { name: 'login.singles', limit: 10 * limit, window });
  }

  /** Resolves to nothing for wrong credentials, and rejects with 429 after too many of those. */
  async run(
    name: string | undefined,
    from: Origin,
    find: () => Found | Promise<Found>,
  ): Promise<User | undefined> {
    const address = clientKey(from);
    const counters: Counter[] = [[this.#wide, `address ${address}`]];
    if (name !== undefined) {
      const folded = name.normalize('NFKC').trim().toLowerCase();
      counters.push([this.#narrow, `${address} ${folded}`], [this.#wide, `name ${folded}`]);
    }
    await admit(counters, 'peek');
    const user = await userFrom(find);
    // Of guesses that were sent at once, those past the limit are refused whether right or wrong.
    await admit(counters, user ? 'peek' : 'take');
    return user;
  }
}

/** A password check whose failures are counted. It rejects with 400, 401 or 429. */
export function limitAttempts(
  ctx: AnyContext,
  check: PasswordCheck,
  options: AttemptOptions = {},
): (name: unknown, password: unknown, from: Origin) => Promise<User> {
  checkAttemptOptions(options);
  if (typeof check !== 'function')
    throw invalidArgument('Give a function that checks a name and a password.');
  const attempts = new Attempts(ctx, options);
  const fits = (text: unknown): text is string =>
    typeof text === 'string' && text.length <= MAX_PASSWORD_LENGTH;
  return async (name, password, from) => {
    if (!fits(name) || !fits(password)) {
      const message = `Give a username and a password, as text of up to ${MAX_PASSWORD_LENGTH} characters.`;
      throw new HttpError(400, message, { code: 'BAD_LOGIN_REQUEST' });
    }
    // Some directories take an empty password for an anonymous login, and say yes.
    const user = await attempts.run(name, from, () =>
      name && password ? check(name, password) : false,
    );
    if (user) return user;
    throw wrongCredentials('Password');
  };
}

export function wrongCredentials(challenge: string, slip?: string): HttpError {
  return new HttpError(401, `These credentials are wrong${slip ? `: ${slip}` : ''}.`, {
    code: 'WRONG_CREDENTIALS',
    headers: { 'www-authenticate': challenge },
  });
}

async function userFrom(find: () => Found | Promise<Found>): Promise<User | undefined> {
  try {
    const found = await find();
    if (!found) return undefined;
    if (typeof found.id !== 'string')
      throw invalidArgument('A check gives a user with an id as text, or nothing.');
    return 'has' in found ? found : createUser(found);
  } catch (error) {
    if (isUnauthorized(error)) return undefined;
    throw error;
  }
}

async function admit(counters: Counter[], how: 'peek' | 'take'): Promise<void> {
  const turns = await Promise.all(counters.map(([limiter, key]) => limiter[how](key)));
  if (turns.every(({ allowed }) => allowed)) return;
  const seconds = Math.ceil(Math.max(...turns.map(({ retryAfter }) => retryAfter)) / 1000);
  throw new HttpError(429, `Too many failed logins. Try again in ${seconds} s.`, {
    code: 'TOO_MANY_ATTEMPTS',
    headers: { 'retry-after': `${seconds}` },
  });
}
