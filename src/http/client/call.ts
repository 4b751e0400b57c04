import { identityOf } from '../../bus/index.js';
import { invalidArgument, VerticleError } from '../../errors/index.js';
import { checkName, checkValue } from '../fields.js';
import { encodeFields, type Payload, pairsOf } from './content.js';
import type { CallOptions, Fields } from './options.js';

export type HeaderMap = Map<string, string[]>;

/** One request as it goes out. A redirect makes a new one. */
export interface Call {
  method: string;
  url: URL;
  headers: HeaderMap;
  payload: Payload | undefined;
  /** It has left the origin that the caller meant, so shows no client certificate. */
  anonymous: boolean;
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** Any other header may be a credential, whatever its name. */
const HARMLESS = /^(?:accept(?:-encoding|-language)?|user-agent|(?:if-)?range)$/;

export function parseUrl(text: string | URL, protocols: RegExp): URL {
  const url = URL.canParse(String(text)) ? new URL(text) : undefined;
  if (url && protocols.test(url.protocol)) return url;
  const shown = String(text).replace(/\/\/[^/]*@|\?.*/g, '');
  throw invalidArgument(`"${shown}" is not a whole URL of a kind that can be called.`);
}

/** A path goes below the base's own, and never to another host, even if it starts with `//`. */
export function resolveUrl(
  target: string | URL,
  base: URL | undefined,
  query: CallOptions['query'],
): URL {
  let url: URL;
  if (!base || target instanceof URL || /^https?:\/\//i.test(target)) {
    url = parseUrl(target, /^https?:$/);
  } else {
    const [, path = '', search] = /^([^?#]*)(?:\?([^#]*))?/.exec(target) ?? [];
    url = new URL(base);
    if (path) url.pathname = `${base.pathname.replace(/\/$/, '')}/${path.replace(/^\//, '')}`;
    addQuery(url, search);
  }
  addQuery(url, query && encodeFields(query));
  return url;
}

function addQuery(url: URL, more: string | undefined): void {
  if (more) url.search = url.search ? `${url.search}&${more}` : more;
}

/** Later sets replace earlier ones, name by name. Then come the URL's password and the user's token. */
export function headersOf(
  sets: (Fields | undefined)[],
  url: URL,
  onBehalfOf: CallOptions['onBehalfOf'],
): HeaderMap {
  const headers: HeaderMap = new Map();
  if (url.username || url.password) {
    const pair = decodeURIComponent(`${url.username}:${url.password}`);
    headers.set('authorization', [`Basic ${Buffer.from(pair).toString('base64')}`]);
  }
  for (const set of sets) {
    const pairs = pairsOf<unknown>(set ?? {}).map(
      ([name, value]) => [checkName(name), value] as const,
    );
    for (const [name] of pairs) headers.set(name, []);
    for (const [name, value] of pairs) headers.get(name)?.push(checkValue(name, String(value)));
  }
  if (onBehalfOf) {
    const { token } = identityOf(onBehalfOf);
    if (!token) {
      throw new VerticleError(
        'NO_TOKEN',
        `The user ${onBehalfOf.id} carries no token, so no call can be made on their behalf.`,
      );
    }
    headers.set('authorization', [checkValue('the token', `Bearer ${token}`)]);
  }
  return headers;
}

/** The call that a reply sends us on to, if it is a redirect that can safely be followed. */
export function redirected(call: Call, status: number, location: unknown): Call | undefined {
  if (!REDIRECTS.has(status) || typeof location !== 'string') return undefined;
  const target = Buffer.from(location, 'latin1').toString();
  if (!URL.canParse(target, call.url.href)) return undefined;
  const url = new URL(target, call.url);
  const toGet = status === 303 ? call.method !== 'HEAD' : status < 303 && call.method === 'POST';
  const payload = toGet ? undefined : call.payload;
  const foreign = url.origin !== call.url.origin;
  // A body may hold credentials too.
  if (!/^https?:$/.test(url.protocol) || (payload && (foreign || !payload.repeatable))) {
    return undefined;
  }
  const kept = [...call.headers].filter(([name]) =>
    foreign ? HARMLESS.test(name) : payload || !name.startsWith('content-'),
  );
  const method = toGet ? 'GET' : call.method;
  return { method, url, headers: new Map(kept), payload, anonymous: call.anonymous || foreign };
}

/** For messages: with no password and no query. */
export function describe(method: string, url: URL): string {
  return `${method} ${url.origin}${url.pathname}`;
}
