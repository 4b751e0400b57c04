import { parseSetCookie } from 'cookie';
import { invalidArgument } from '../../base/errors/index.js';

export interface CallOptions extends RequestInit {
  /** Sent as the JSON body. The method then defaults to POST. */
  json?: unknown;
}

/** Calls one deployment's HTTP server. */
export interface Caller {
  /** Takes a path. Each call has its own connection, so instances answer in turn. No redirect is followed. */
  fetch(path: string, options?: CallOptions): Promise<Response>;
}

/** With a `jar`, it keeps cookies by name, and sends all of them with every call. */
export function createCaller(base: () => string, jar?: Map<string, string>): Caller {
  return {
    async fetch(path, { json, ...init } = {}) {
      if (!path.startsWith('/')) throw invalidArgument(`A path starts with a slash: "${path}".`);
      const headers = new Headers(init.headers);
      headers.set('connection', 'close');
      for (const [name, value] of jar ?? []) {
        const before = headers.get('cookie');
        headers.set('cookie', `${before ? `${before}; ` : ''}${name}=${value}`);
      }
      if (json !== undefined && !headers.has('content-type')) {
        headers.set('content-type', 'application/json');
      }
      const response = await fetch(base() + path, {
        redirect: 'manual',
        duplex: 'half',
        ...(json === undefined ? {} : { method: 'POST', body: JSON.stringify(json) }),
        ...init,
        headers,
      });
      if (jar) for (const line of response.headers.getSetCookie()) remember(jar, line);
      return response;
    },
  };
}

function remember(jar: Map<string, string>, line: string): void {
  const { name, value = '', maxAge, expires } = parseSetCookie(line, { decode: (text) => text });
  const expired = maxAge === undefined ? Number(expires) <= Date.now() : maxAge <= 0;
  if (expired) jar.delete(name);
  else jar.set(name, value);
}
