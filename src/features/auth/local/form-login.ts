import { invalidArgument, optionsCheck } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import {
  createSessions,
  csrf,
  type Middleware,
  type Request,
  type Response,
  readForm,
  type Sessions,
} from '../../web/index.js';
import { jsonRecord } from '../claims.js';
import { isUnauthorized, loginRequired } from '../errors.js';
import { isNavigation, localPath, returnPath } from '../navigation.js';
import {
  ATTEMPT_KEYS,
  type AttemptOptions,
  limitAttempts,
  type PasswordCheck,
} from './attempts.js';

export interface FormLoginOptions extends AttemptOptions {
  /** The path of your page with the form. It gets `returnTo`, and `failed` after a wrong password. Default `/login`. */
  page?: string | undefined;
  /** The path after a logout, and after a login with no `returnTo`. Default `/`. */
  home?: string | undefined;
  /** Default: `createSessions(ctx)`. */
  sessions?: Sessions | undefined;
}

const checkOptions = optionsCheck<FormLoginOptions>(
  'formLogin',
  { ...ATTEMPT_KEYS, page: true, home: true, sessions: true },
  { protects: true },
);

type Action = (req: Request, res: Response) => Promise<unknown>;

/** Middleware that sends a browser with no login to the form. */
export interface FormLogin extends Middleware {
  /** The handler that the form posts `username` and `password` to. It takes JSON too. */
  readonly submit: Action;
  /** The handler for a POST that logs out. */
  readonly logout: Action;
}

const MAX_FORM_BYTES = 32 * 1024;

/**
 * Logs browsers in by a form of your own, and keeps the user in a session.
 *
 * @example
 * ```ts
 * import { formLogin, openUserTable } from 'verticle/auth';
 * import { openDatabase } from 'verticle/sql';
 * import { Router } from 'verticle/web';
 * const users = await openUserTable(await openDatabase(ctx));
 * const login = formLogin(ctx, users.checkPassword);
 * new Router().use('/admin', login).post('/login', login.submit);
 * ```
 */
export function formLogin(
  ctx: AnyContext,
  check: PasswordCheck,
  options: FormLoginOptions = {},
): FormLogin {
  checkOptions(options);
  const { page = '/login', home = '/', sessions = createSessions(ctx) } = options;
  const { maxFailures, window } = options;
  if (!localPath(page) || !localPath(home) || page.includes('?')) {
    throw invalidArgument(
      'page and home are paths, which start with one slash. page has no query.',
    );
  }
  const logIn = limitAttempts(ctx, check, { maxFailures, window });
  const toPage = (res: Response, query: Record<string, string>): unknown =>
    res.redirect(`${page}?${new URLSearchParams(query)}`, 303);
  const guard = csrf();
  // Else another site could log a visitor in to an account of its own.
  const sameOrigin =
    (action: Action): Action =>
    async (req, res) =>
      guard(req, res, () => action(req, res));

  const protect: Middleware = async (req, res, next) => {
    const { user } = await sessions.load(req, res);
    res.header('cache-control', 'no-store');
    if (user) {
      req.user = user;
      return next();
    }
    if (!isNavigation(req)) throw loginRequired('Cookie');
    return toPage(res, { returnTo: returnPath(req) ?? home });
  };

  const submit: Action = async (req, res) => {
    const fields = await fieldsOf(req);
    const returnTo = localPath(fields.returnTo ?? req.query.returnTo) ?? home;
    try {
      const user = await logIn(fields.username, fields.password, req);
      await (await sessions.load(req, res)).login(user);
    } catch (error) {
      if (!isUnauthorized(error) || !isNavigation(req)) throw error;
      return toPage(res, { returnTo, failed: 'true' });
    }
    return isNavigation(req) ? res.redirect(returnTo, 303) : res.status(204);
  };

  const logout: Action = async (req, res) => {
    await (await sessions.load(req, res)).end();
    return isNavigation(req) ? res.redirect(home, 303) : res.status(204);
  };

  return Object.assign(protect, { submit: sameOrigin(submit), logout: sameOrigin(logout) });
}

async function fieldsOf(req: Request): Promise<Record<string, unknown>> {
  const type = req.header('content-type') ?? '';
  if (/^\s*(multipart\/form-data|application\/x-www-form-urlencoded)/i.test(type)) {
    const { entries } = await readForm(req, { maxFieldBytes: MAX_FORM_BYTES, maxFiles: 0 });
    return Object.fromEntries(entries);
  }
  const limit = { maxBytes: MAX_FORM_BYTES };
  if (/json/i.test(type)) return Object(await req.json(limit));
  // `fetch` calls any text plain, be it a form or JSON.
  const text = await req.text(limit);
  return jsonRecord(text) ?? Object.fromEntries(new URLSearchParams(text));
}
