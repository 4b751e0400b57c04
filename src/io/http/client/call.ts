import { messageOf, VerticleError } from '../../../base/errors/index.js';
import { identityOf } from '../../../base/identity/index.js';
import { checkName, checkValue } from '../fields.js';
import { findHeader } from '../http1/head.js';
import { percentDecoded } from '../query.js';
import { type Payload, pairsOf } from './content.js';
import type { ReplyHead } from './head.js';
import type { CallOptions, Fields } from './options.js';
import { type Target, targetOf } from './target.js';

export type HeaderMap = ReadonlyMap<string, string[]>;

/** One request as it goes out. A redirect makes a new one. */
export interface Call {
  method: string;
  origin: string;
  /** With the query. */
  path: string;
  headers: HeaderMap;
  payload: Payload | undefined;
  /** It has left the origin that the caller meant, so shows no client certificate. */
  anonymous: boolean;
}

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
/** Any other header may be a credential, whatever its name. */
const HARMLESS = /^(?:accept(?:-encoding|-language)?|user-agent|(?:if-)?range)$/;
/** They belong to one connection, so one that a proxy has copied from its own request is left out. */
const NOT_COPIED =
  /^(?:connection|keep-alive|transfer-encoding|upgrade|expect|host|content-length)$/;

/** Later sets replace earlier ones, name by name. Then come the URL's password and the user's token. */
export function headersOf(
  sets: (Fields | undefined)[],
  { login }: Target,
  onBehalfOf: CallOptions['onBehalfOf'],
): Map<string, string[]> {
  const headers = new Map<string, string[]>();
  if (login) headers.set('authorization', [`Basic ${percentDecoded(login).toString('base64')}`]);
  for (const set of sets) {
    if (!set) continue;
    const pairs = pairsOf<unknown>(set).map(([name, value]) => [checkName(name), value] as const);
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

/** Whether servers look for a body in a request of this method. */
export function expectsBody(method: string): boolean {
  return /^(?:POST|PUT|PATCH|QUERY|PROPFIND|PROPPATCH)$/.test(method);
}

/** The request's head, as Latin-1 text. */
export function headOf(call: Call, keepAlive: boolean, expectsContinue: boolean): string {
  const { method, origin, path, headers, payload } = call;
  const host = headers.get('host')?.[0] ?? origin.slice(origin.indexOf('/') + 2);
  let text = `${method} ${path} HTTP/1.1\r\nhost: ${host}\r\n`;
  text += keepAlive ? 'connection: keep-alive\r\n' : 'connection: close\r\n';
  for (const [name, values] of headers) {
    if (!NOT_COPIED.test(name)) for (const value of values) text += `${name}: ${value}\r\n`;
  }
  if (!payload) return text + (expectsBody(method) ? 'content-length: 0\r\n\r\n' : '\r\n');
  if (!headers.has('content-type')) text += `content-type: ${payload.type}\r\n`;
  if (expectsContinue) text += 'expect: 100-continue\r\n';
  if (payload.length === undefined) return `${text}transfer-encoding: chunked\r\n\r\n`;
  return `${text}content-length: ${payload.length}\r\n\r\n`;
}

/** The call that a reply sends us on to, if it is a redirect that can safely be followed. */
export function redirected(call: Call, { status, text }: ReplyHead): Call | undefined {
  if (!REDIRECTS.has(status)) return undefined;
  const [location, ...others] = new Set(findHeader(text, 'location'));
  if (location === undefined || others.length > 0) return undefined;
  // Raw bytes go back as they came, whatever their charset.
  const escaped = location.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  const url = URL.parse(escaped, call.origin + call.path);
  if (!url) return undefined;
  const { origin, path } = targetOf(url);
  const toGet = status === 303 ? call.method !== 'HEAD' : status < 303 && call.method === 'POST';
  const payload = toGet ? undefined : call.payload;
  const foreign = origin !== call.origin;
  // A body may hold credentials too.
  if (!/^https?:$/.test(url.protocol) || (payload && (foreign || !payload.repeatable))) {
    return undefined;
  }
  const kept = [...call.headers].filter(([name]) =>
    foreign ? HARMLESS.test(name) : payload || !name.startsWith('content-'),
  );
  const method = toGet ? 'GET' : call.method;
  const anonymous = call.anonymous || foreign;
  return { method, origin, path, headers: new Map(kept), payload, anonymous };
}

/** For messages: with no password and no query. */
export function describe(call: Pick<Call, 'method' | 'origin' | 'path'>): string {
  return `${call.method} ${call.origin}${call.path.replace(/\?.*/, '')}`;
}

export function failureOf(call: Call, cause: unknown): unknown {
  // Such as the 413 of a request's body that is being passed on.
  if (cause instanceof VerticleError) return cause;
  const { code } = Object(cause);
  const message = `${describe(call)} failed: ${messageOf(cause) || code}`;
  const timedOut = /^UND_ERR_\w+_TIMEOUT$/.test(code);
  return new VerticleError(timedOut ? 'CALL_TIMEOUT' : 'CALL_FAILED', message, { cause });
}
