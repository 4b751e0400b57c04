import { type CookieOptions, cookies, type Request, type Response } from '../../web/index.js';
import { jsonRecord } from '../claims.js';
import type { PendingLogin } from '../oauth/provider.js';

export interface Pending extends Omit<PendingLogin, 'url' | 'state' | 'redirectUri' | 'scopes'> {
  returnTo: string | undefined;
}

const MAX_PENDING = 5;
const LIFETIME = 30 * 60_000;

/**
 * Logins that have begun. Each has a cookie of its own, so that tabs do not overwrite one another,
 * and a stranger's request stores nothing on the server.
 */
export class PendingLogins {
  readonly #jar: ReturnType<typeof cookies>;
  readonly #prefix: string;

  constructor(req: Request, res: Response, options: CookieOptions) {
    this.#jar = cookies(req, res, options);
    // With this prefix, no other host of the domain can plant a login of its own.
    this.#prefix = options.secure ? '__Host-login.' : 'login.';
  }

  add(state: string, pending: Pending): void {
    // A browser lists its cookies oldest first.
    const names = Object.keys(this.#jar.all()).filter((name) => this.#isOurs(name));
    for (const name of names.slice(0, 1 - MAX_PENDING)) this.#jar.delete(name);
    const value = Buffer.from(JSON.stringify(pending)).toString('base64url');
    this.#jar.set(this.#prefix + state, value, { maxAge: LIFETIME });
  }

  take(state: string): Pending | undefined {
    const name = this.#prefix + state;
    const value = this.#isOurs(name) && this.#jar.get(name);
    if (!value) return undefined;
    this.#jar.delete(name);
    return jsonRecord(Buffer.from(value, 'base64url').toString()) as Pending | undefined;
  }

  #isOurs(name: string): boolean {
    return name.startsWith(this.#prefix) && /^[\w-]{43}$/.test(name.slice(this.#prefix.length));
  }
}
