import { optionsCheck, VerticleError } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { Request, Response } from '../../io/http/index.js';
import { type CookieJarOptions, type CookieOptions, cookies, JAR_KEYS } from './cookies.js';
import type { Middleware } from './middleware.js';
import { Session, type SessionData } from './session.js';
import { idOf, type SessionLimits, SessionStore } from './session-store.js';

export interface SessionOptions extends SessionLimits {
  /** Of the cookie and the store: all that use one name share their sessions. Default `session`. */
  name?: string | undefined;
  cookie?: CookieOptions | undefined;
}

export interface Sessions<Data = SessionData> {
  /** The request's session. It sets `req.user` if one is logged in. Nothing is stored before a write. */
  load(req: Request, res: Response): Promise<Session<Data>>;
  /** Middleware that loads the session, so that what follows has `req.user`. */
  readonly identify: Middleware;
  /** From any instance. It does not count as a visit. */
  find(id: string): Promise<Session<Data> | undefined>;
  /** From any instance. Resolves to whether there was such a session. */
  end(id: string): Promise<boolean>;
  size(): Promise<number>;
}

const checkOptions = optionsCheck<SessionOptions>(
  'createSessions',
  {
    name: true,
    cookie: true,
    idleTimeout: true,
    maxAge: true,
    maxSessions: true,
    maxSessionBytes: true,
  },
  { protects: true },
);
const checkCookie = optionsCheck<CookieJarOptions>("A session's cookie", JAR_KEYS, {
  protects: true,
});

/**
 * Sessions in shared data, which every instance and every node of a cluster sees.
 *
 * @example
 * ```ts
 * import { createSessions, Router } from 'verticle/web';
 * const sessions = createSessions(ctx);
 * new Router().get('/', async (req, res) => (await sessions.load(req, res)).update('visits', (n = 0) => n + 1));
 * ```
 */
export function createSessions<Data = SessionData>(
  ctx: AnyContext,
  options: SessionOptions = {},
): Sessions<Data> {
  checkOptions(options);
  const { name = 'session', cookie } = options;
  checkCookie(cookie);
  const store = new SessionStore(ctx, name, options);

  const open = async (req: Request, res: Response): Promise<Session<Data>> => {
    const jar = cookies(req, res, cookie);
    const token = jar.get(name);
    const id = token && idOf(token);
    const session = new Session<Data>(store, id, id ? await store.visit(id) : undefined, {
      checkOpen() {
        if (!res.headersSent) return;
        throw new VerticleError(
          'RESPONSE_SENT',
          "The head has been sent, so a session's cookie cannot be. Await its writes before you answer.",
        );
      },
      setToken(value) {
        if (res.headersSent) return;
        // A shared cache must never hand this cookie to someone else.
        res.beforeHead(() => void res.header('cache-control', 'no-store'));
        if (value === undefined) jar.delete(name);
        else jar.set(name, value);
      },
      setUser(user) {
        req.user = user;
      },
    });
    req.user ??= session.user;
    return session;
  };

  // By name, so that two parts of a program that use the same sessions get one object.
  const slot = Symbol.for(`verticle.sessions.${name}`);
  const load = (req: Request, res: Response): Promise<Session<Data>> => {
    req.locals[slot] ??= open(req, res);
    return req.locals[slot] as Promise<Session<Data>>;
  };

  return {
    load,
    identify: (req, res, next) => load(req, res).then(next),
    async find(id) {
      const record = await store.read(id);
      return record && new Session<Data>(store, id, record);
    },
    end: (id) => store.end(id),
    size: () => store.size(),
  };
}
