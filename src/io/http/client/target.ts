import { invalidArgument } from '../../../base/errors/index.js';
import { encodeFields } from './content.js';
import type { CallOptions } from './options.js';

/** A URL, in the parts that a call needs. */
export interface Target {
  origin: string;
  /** With the query. */
  path: string;
  /** `name:password`, still escaped, or nothing. */
  login: string;
}

/** A path and query that parsing would not change: nothing to escape, and no dot segment. */
const PLAIN = /^(?:\/(?!\.|%2[eE])[\w\-.~!$&()*+,;=:@%]*)+(?:\?[\w\-.~!$&()*+,;=:@%/[\]]+)?$/;

export function parseUrl(text: string | URL, protocols: RegExp): URL {
  const url = URL.parse(String(text));
  if (url && protocols.test(url.protocol)) return url;
  const shown = String(text).replace(/\/\/[^/]*@|\?.*/g, '');
  throw invalidArgument(`"${shown}" is not a whole URL of a kind that can be called.`);
}

export function targetOf({ origin, pathname, search, username, password }: URL): Target {
  const login = username || password ? `${username}:${password}` : '';
  return { origin, path: pathname + search, login };
}

/** A client's `baseUrl`. */
export class BaseUrl {
  readonly origin: string;
  readonly #url: URL;
  readonly #login: string;
  readonly #folder: string;
  readonly #hasQuery: boolean;

  constructor(text: string | URL) {
    this.#url = parseUrl(text, /^https?:$/);
    ({ origin: this.origin, login: this.#login } = targetOf(this.#url));
    this.#folder = this.#url.pathname.replace(/\/$/, '');
    this.#hasQuery = this.#url.search !== '';
  }

  /** A path goes below the base's own, and never to another host, even if it starts with `//`. */
  below(given: string): Target {
    if (!this.#hasQuery && PLAIN.test(given)) {
      return { origin: this.origin, path: this.#folder + given, login: this.#login };
    }
    const [, path = '', search] = /^([^?#]*)(?:\?([^#]*))?/.exec(given) ?? [];
    const url = new URL(this.#url);
    if (path) url.pathname = `${this.#folder}/${path.replace(/^\//, '')}`;
    if (search) url.search = url.search ? `${url.search}&${search}` : search;
    return targetOf(url);
  }
}

export function resolveTarget(
  given: string | URL,
  base: BaseUrl | undefined,
  query: CallOptions['query'],
): Target {
  const whole = !base || given instanceof URL || /^https?:\/\//i.test(given);
  const target = whole ? targetOf(parseUrl(given, /^https?:$/)) : base.below(given);
  const more = query && encodeFields(query);
  if (more) target.path += `${target.path.includes('?') ? '&' : '?'}${more}`;
  return target;
}
