import { createHash } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import {
  checkInteger,
  HttpError,
  invalidArgument,
  type OptionKeys,
  optionsCheck,
} from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { Request } from '../../io/http/index.js';
import { defaultName } from './limiter-name.js';
import type { Middleware } from './middleware.js';
import { SizeLimit } from './size-limit.js';

export interface RateLimiterOptions {
  /** Turns that one key has in a window, over all instances. */
  limit: number;
  /** In milliseconds, from a key's first turn. Default 60000. */
  window?: number | undefined;
  /** Limiters of one name count together. Default: the verticle's file, and the order of creation. */
  name?: string | undefined;
  /** Keys with an open window. Past it, new keys are refused. Default 1000000. */
  maxKeys?: number | undefined;
}

export interface RateLimitOptions extends RateLimiterOptions {
  /** Whose turn a request is. `undefined` lets it pass uncounted. Default: `clientKey`. */
  key?: (req: Request) => string | undefined;
}

export interface Turn {
  allowed: boolean;
  remaining: number;
  /** Milliseconds until a refused key may try again; 0 if it was allowed. */
  retryAfter: number;
}

export interface RateLimiter {
  take(key: string): Promise<Turn>;
  /** What `take` would say, with nothing counted. Many callers at once may all be allowed. */
  peek(key: string): Promise<Turn>;
  /** Gives back a turn that was allowed, such as a login that proved right. */
  refund(key: string): Promise<void>;
  reset(key: string): Promise<void>;
}

const KEYS: OptionKeys<RateLimiterOptions> = {
  limit: true,
  window: true,
  name: true,
  maxKeys: true,
};
const checkLimiter = optionsCheck<RateLimiterOptions>('createRateLimiter', KEYS, {
  protects: true,
});
const checkOptions = optionsCheck<RateLimitOptions>(
  'rateLimit',
  { ...KEYS, key: true },
  { protects: true },
);

const MAX_PLAIN_KEY = 64;

/** Counts turns in shared data, so that the limit holds over all instances and nodes. */
export function createRateLimiter(ctx: AnyContext, options: RateLimiterOptions): RateLimiter {
  checkLimiter(options);
  const limit = checkInteger('limit', options.limit, 1);
  const ttl = checkInteger('window', options.window ?? 60_000, 1, 2 ** 31 - 1);
  const maxKeys = checkInteger('maxKeys', options.maxKeys ?? 1_000_000, 1);
  const open = (name: string): RateLimiter => namedLimiter(ctx, name, limit, ttl, maxKeys);
  if (options.name !== undefined) return open(options.name);

  const claimName = defaultName(ctx);
  let opened: Promise<RateLimiter> | undefined;
  const limiter = (): Promise<RateLimiter> => {
    opened ??= claimName().then(open, (error) => {
      opened = undefined;
      throw error;
    });
    return opened;
  };
  return {
    take: async (key) => (await limiter()).take(key),
    peek: async (key) => (await limiter()).peek(key),
    refund: async (key) => (await limiter()).refund(key),
    reset: async (key) => (await limiter()).reset(key),
  };
}

function namedLimiter(
  ctx: AnyContext,
  name: string,
  limit: number,
  ttl: number,
  maxKeys: number,
): RateLimiter {
  const counts = ctx.shared.map<number>(`${INTERNAL_PREFIX}rate.counts.${name}`);
  const ends = ctx.shared.map<number>(`${INTERNAL_PREFIX}rate.ends.${name}`);
  const sizeLimit = new SizeLimit(counts, maxKeys);
  const entryOf = (key: string): string =>
    key.length <= MAX_PLAIN_KEY ? key : createHash('sha512').update(key).digest('base64url');
  const turnOf = async (entry: string, count: number): Promise<Turn> => {
    if (count <= limit) return { allowed: true, remaining: limit - count, retryAfter: 0 };
    const end = (await ends.get(entry)) ?? Date.now() + ttl;
    return { allowed: false, remaining: 0, retryAfter: Math.max(1, end - Date.now()) };
  };
  const giveBack = async (entry: string): Promise<void> => {
    const count = await counts.increment(entry, -1, { ttl });
    if (count <= 0 && (await counts.compareAndDelete(entry, count))) await ends.delete(entry);
  };

  return {
    async take(key) {
      const entry = entryOf(key);
      const count = await counts.increment(entry, 1, { ttl });
      if (count === 1) {
        if (!(await sizeLimit.admits())) {
          await counts.delete(entry);
          return { allowed: false, remaining: 0, retryAfter: ttl };
        }
        await ends.put(entry, Date.now() + ttl, { ttl });
      }
      // A refusal is no turn: if it counted, a refund could not make room.
      if (count > limit) await giveBack(entry);
      return turnOf(entry, count);
    },
    peek: async (key) => turnOf(entryOf(key), ((await counts.get(entryOf(key))) ?? 0) + 1),
    refund: (key) => giveBack(entryOf(key)),
    async reset(key) {
      await Promise.all([counts.delete(entryOf(key)), ends.delete(entryOf(key))]);
    },
  };
}

/** Answers 429, with `Retry-After`, to a client that has used up its turns. */
export function rateLimit(ctx: AnyContext, options: RateLimitOptions): Middleware {
  checkOptions(options);
  const { key: keyOf = clientKey, ...counting } = options;
  if (typeof keyOf !== 'function') throw invalidArgument('key is a function of the request.');
  const limiter = createRateLimiter(ctx, counting);
  const { limit } = counting;
  return async (req, res, next) => {
    const key = keyOf(req);
    if (key === undefined) return next();
    const { allowed, remaining, retryAfter } = await limiter.take(key);
    res.header('ratelimit-limit', limit).header('ratelimit-remaining', remaining);
    if (allowed) return next();
    const seconds = Math.ceil(retryAfter / 1000);
    throw new HttpError(429, `Too many requests. Try again in ${seconds} s.`, {
      code: 'RATE_LIMITED',
      headers: { 'retry-after': `${seconds}` },
    });
  };
}

/** The client's address; for IPv6 its /64 network, all of which one client commonly owns. */
export function clientKey(req: Pick<Request, 'remoteAddress'>): string {
  const address = (req.remoteAddress ?? '').replace(/^::ffff:(?=\d+\.)/i, '');
  if (!address.includes(':')) return address;
  const [head = [], tail = []] = address.split('::').map((part) => part.match(/[^:]+/g) ?? []);
  const zeros: string[] = Array(Math.max(0, 8 - head.length - tail.length)).fill('0');
  const network = [...head, ...zeros, ...tail].slice(0, 4);
  return `${network.map((group) => Number.parseInt(group, 16).toString(16)).join(':')}::/64`;
}
