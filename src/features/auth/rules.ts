import { HttpError, invalidArgument } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import { isRecord } from '../../base/values/index.js';
import type { Middleware } from '../web/index.js';
import { loginRequired } from './errors.js';

/** What a user must have. A text is an authority, such as `realm:add-user`. */
export type Rule =
  | string
  | { scope: string }
  | { group: string }
  | { anyOf: readonly Rule[] }
  | { allOf: readonly Rule[] }
  | ((user: User) => boolean | Promise<boolean>);

type Check = (user: User) => boolean | Promise<boolean>;

/** Lets a request on only if its user meets every rule. With no rule, any user will do. */
export function requires(...rules: Rule[]): Middleware {
  const check = rules.length === 0 ? () => true : compile({ allOf: rules });
  return (req, _res, next) => {
    if (!req.user) throw loginRequired();
    const proceed = (allowed: boolean): unknown => {
      if (allowed) return next();
      throw forbidden(rules);
    };
    const verdict = check(req.user);
    return typeof verdict === 'boolean' ? proceed(verdict) : verdict.then(proceed);
  };
}

/** `requires`, for where there is no route: a bus consumer or a socket. Throws 401 or 403. */
export async function authorize(user: User | undefined, ...rules: Rule[]): Promise<User> {
  if (!user) throw loginRequired();
  if (rules.length > 0 && !(await compile({ allOf: rules })(user))) throw forbidden(rules);
  return user;
}

/**
 * Denies every request whose route has no rule. A key is a route's whole pattern, with or without a
 * method: `GET /account/:id`. `true` opens a route to anyone, and `[]` to any user.
 */
export function denyUnlisted(rules: Record<string, Rule | readonly Rule[] | true>): Middleware {
  const guards = new Map<string, Middleware>();
  for (const [route, rule] of Object.entries(rules)) {
    if (!/^([A-Z-]+ )?\//.test(route)) {
      throw invalidArgument(`"${route}" is no route. Write "/path" or "GET /path".`);
    }
    guards.set(route, rule === true ? (_req, _res, next) => next() : requires(...[rule].flat()));
  }
  return (req, res, next) => {
    const { method, route = '' } = req;
    const guard =
      guards.get(`${method} ${route}`) ??
      (method === 'HEAD' ? guards.get(`GET ${route}`) : undefined) ??
      guards.get(route);
    if (guard) return guard(req, res, next);
    if (!req.user) throw loginRequired();
    throw new HttpError(403, 'No rule allows this request.', { code: 'FORBIDDEN' });
  };
}

function compile(rule: Rule): Check {
  if (typeof rule === 'string' && rule) return (user) => verdictOf(user.has(rule));
  if (typeof rule === 'function') return async (user) => (await rule(user)) === true;
  const entries: [string, unknown][] = isRecord(rule) ? Object.entries(rule) : [];
  const [kind, value] = (entries.length === 1 && entries[0]) || [];
  if ((kind === 'scope' || kind === 'group') && typeof value === 'string' && value) {
    return compile(`${kind}:${value}`);
  }
  if ((kind === 'anyOf' || kind === 'allOf') && Array.isArray(value) && value.length > 0) {
    const decisive = kind === 'anyOf';
    return value.map(compile).reduceRight((rest, first) => (user) => {
      const go = (verdict: boolean) => (verdict === decisive ? verdict : rest(user));
      const verdict = first(user);
      return verdict instanceof Promise ? verdict.then(go) : go(verdict);
    });
  }
  throw invalidArgument(
    `${JSON.stringify(rule)} is no rule. Give an authority, a function, or an object with exactly one of scope, group, anyOf and allOf.`,
  );
}

/** The `has` of a hand-made user may give anything, and `undefined` must not pass for "not false". */
function verdictOf(answer: unknown): boolean | Promise<boolean> {
  if (typeof answer === 'boolean') return answer;
  return Promise.resolve(answer).then(Boolean);
}

function forbidden(rules: Rule[]): HttpError {
  return new HttpError(403, `This needs ${rules.map(describe).join(' and ')}.`, {
    code: 'FORBIDDEN',
    headers: { 'www-authenticate': 'Bearer error="insufficient_scope"' },
  });
}

function describe(rule: Rule): string {
  if (typeof rule === 'string') return rule;
  if (typeof rule === 'function') return rule.name || 'a right that you lack';
  if ('scope' in rule) return `the scope ${rule.scope}`;
  if ('group' in rule) return `the group ${rule.group}`;
  if ('anyOf' in rule) return `(${rule.anyOf.map(describe).join(' or ')})`;
  return `(${rule.allOf.map(describe).join(' and ')})`;
}
