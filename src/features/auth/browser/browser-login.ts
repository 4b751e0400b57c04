import { HttpError, invalidArgument, messageOf, optionsCheck } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { decodeComponent } from '../../../io/http/index.js';
import {
  createSessions,
  type Middleware,
  type Request,
  type Response,
  type Sessions,
} from '../../web/index.js';
import { isUnauthorized, loginRequired, unsupported } from '../errors.js';
import { isNavigation, localPath, returnPath } from '../navigation.js';
import type { Provider } from '../oauth/provider.js';
import { checkGrant, checkUrl, isLoopback, needed, withoutSlash } from '../oauth/settings.js';
import type { GrantOptions, Token } from '../oauth/token.js';
import { Logins } from './logins.js';
import { PendingLogins } from './pending.js';

export interface BrowserLoginOptions extends GrantOptions {
  /** The path that it is used on. Below it, it answers `callback`, `login`, `logout` and `backchannel-logout`. Default `/`. */
  prefix?: string | undefined;
  /** This server's root as browsers see it, with any prefix that a proxy adds. Default: the request's own, on loopback only. */
  publicUrl?: string | undefined;
  /** The path that a logout ends on. Default `/`. */
  afterLogout?: string | undefined;
  /** Default: `createSessions(ctx)`. */
  sessions?: Sessions | undefined;
}

const checkKeys = optionsCheck<BrowserLoginOptions>(
  'browserLogin',
  { scopes: true, params: true, prefix: true, publicUrl: true, afterLogout: true, sessions: true },
  { protects: true },
);

/** Middleware that lets only a browser that has logged in pass. */
export interface BrowserLogin extends Middleware {
  /** For pages that anyone may see: sets `req.user` if there is a login, and demands none. */
  readonly identify: Middleware;
  /** The tokens of the request's login, fresh. */
  token(req: Request, res: Response): Promise<Token | undefined>;
}

type Action = (req: Request, res: Response) => Promise<unknown>;

const MAX_LOGOUT_BYTES = 64 * 1024;

export function browserLogin(
  ctx: AnyContext,
  provider: Provider,
  options: BrowserLoginOptions = {},
): BrowserLogin {
  checkKeys(options);
  const { prefix: given = '/', publicUrl, afterLogout = '/', scopes, params } = options;
  checkOptions(provider, { ...options, prefix: given, afterLogout });
  const prefix = given.replace(/\/\*?$/, '');
  // Behind a proxy that ends TLS, only the public URL tells that the cookies must be secure.
  const cookie = { secure: publicUrl?.startsWith('https:') || undefined };
  const sessions = options.sessions ?? createSessions(ctx, { cookie });
  const logins = new Logins(ctx, provider, sessions);
  const urlOf = (req: Request, path: string): string =>
    withoutSlash(publicUrl ?? ownUrl(req, provider)) + path;

  const start = async (
    req: Request,
    res: Response,
    returnTo: string | undefined,
  ): Promise<unknown> => {
    const redirectUri = urlOf(req, `${prefix}/callback`);
    const login = await provider.startLogin({ redirectUri, scopes, params });
    const { url, state, nonce, codeVerifier } = login;
    new PendingLogins(req, res, cookie).add(state, { nonce, codeVerifier, returnTo });
    return res.header('cache-control', 'no-store').redirect(url, returnPath(req) ? 302 : 303);
  };

  const callback: Action = async (req, res) => {
    const { state = '' } = req.query;
    const session = await sessions.load(req, res);
    const pending = new PendingLogins(req, res, cookie).take(state);
    if (pending) {
      const redirectUri = urlOf(req, `${prefix}/callback`);
      const asked = scopes ?? provider.loginScopes();
      await logins.begin(
        session,
        await provider.finishLogin({ ...pending, state, redirectUri, scopes: asked }, req.url),
      );
    } else if (!(await logins.userOf(session))) {
      const message = 'This login has expired, or began in another browser. Log in again.';
      throw new HttpError(400, message, { code: 'BAD_CALLBACK' });
    }
    return res.redirect(urlOf(req, localPath(pending?.returnTo) ?? (prefix || '/')));
  };

  const logout: Action = async (req, res) => {
    if (req.header('sec-fetch-site') === 'cross-site') {
      throw new HttpError(403, 'Another site may not log you out.', { code: 'FORBIDDEN' });
    }
    const token = await logins.end(await sessions.load(req, res));
    const returnTo = urlOf(req, afterLogout);
    const { logoutUrl, revocationUrl } = provider.settings;
    res.header('cache-control', 'no-store');
    if (token && logoutUrl) return res.redirect(token.logoutUrl({ returnTo }), 303);
    if (revocationUrl) {
      await token
        ?.logout()
        .catch((error) => ctx.log.warn(`A logout left its tokens valid: ${messageOf(error)}`));
    }
    return res.redirect(returnTo, 303);
  };

  const backChannel: Action = async (req, res) => {
    const form = new URLSearchParams(await req.text({ maxBytes: MAX_LOGOUT_BYTES }));
    await logins.endByToken(form.get('logout_token') ?? '').catch((error) => {
      if (!isUnauthorized(error)) throw error;
      throw new HttpError(400, messageOf(error), { code: 'INVALID_TOKEN' });
    });
    return res.status(200).header('cache-control', 'no-store');
  };

  const below = decodeComponent(prefix);
  const actions = new Map<string, Action>([
    [`GET ${below}/callback`, callback],
    [`GET ${below}/login`, (req, res) => start(req, res, localPath(req.query.returnTo))],
    [`GET ${below}/logout`, logout],
    [`POST ${below}/logout`, logout],
    [`POST ${below}/backchannel-logout`, backChannel],
  ]);

  const load = async (req: Request, res: Response): Promise<boolean> => {
    const user = await logins.userOf(await sessions.load(req, res));
    if (user) req.user = user;
    return user !== undefined;
  };

  const protect: Middleware = async (req, res, next) => {
    const action = actions.get(`${req.method} ${decodeComponent(req.path)}`);
    if (action) return action(req, res);
    if (await load(req, res)) {
      res.header('cache-control', 'no-store');
      return next();
    }
    if (!isNavigation(req)) throw loginRequired('Cookie');
    return start(req, res, returnPath(req));
  };

  return Object.assign(protect, {
    identify: ((req, res, next) => load(req, res).then(next)) satisfies Middleware as Middleware,
    token: async (req: Request, res: Response) =>
      (await load(req, res)) ? logins.tokenOf(await sessions.load(req, res)) : undefined,
  });
}

function checkOptions(
  provider: Provider,
  { prefix, afterLogout, publicUrl }: BrowserLoginOptions,
): void {
  const { settings } = provider ?? {};
  if (!settings)
    throw invalidArgument('browserLogin takes ctx and a provider. Is an await missing?');
  needed(settings, 'clientId', 'a browser login');
  needed(settings, 'authorizationUrl', 'a browser login');
  checkGrant(settings, 'a browser login');
  if (!localPath(prefix) || !localPath(afterLogout)) {
    throw invalidArgument('prefix and afterLogout are paths, which start with one slash.');
  }
  if (/\/:|\*./.test(`${prefix}`)) {
    throw invalidArgument(
      `The prefix ${prefix} names the callback's URL, so it has no parameter or wildcard.`,
    );
  }
  if (publicUrl !== undefined) checkUrl('publicUrl', publicUrl, settings);
}

/** Anyone can write the Host header, so it names the callback only on a developer's own machine. */
function ownUrl(req: Request, { settings }: Provider): string {
  const url = `${req.scheme}://${req.host}`;
  if (!URL.canParse(url) || !isLoopback(new URL(url).hostname)) {
    throw unsupported('Beyond loopback, browserLogin needs a publicUrl.');
  }
  const { origin } = new URL(url);
  checkUrl('The URL of this server', origin, settings);
  return origin;
}
