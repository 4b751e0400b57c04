import { invalidArgument } from './errors.js';

/** Every key of an options type, so that the compiler refuses a table that differs from it. */
export type OptionKeys<Options> = Record<Options extends unknown ? keyof Options : never, true>;

export interface OptionRules {
  /** Ignoring a key could drop a protection, so an unknown one is refused. */
  protects?: boolean;
  /** A server or a client: what looks like TLS is refused while `tls` is absent. */
  takesTls?: boolean;
}

/** The hidden function of a `ctx` that is true only for the first of a deployment's instances to give a text. */
export const FIRST_TO_SAY: unique symbol = Symbol('verticle.firstToSay');

export interface Warned {
  readonly log: { warn(message: string): void };
}

/** Without a `ctx`, a warning goes to the console. */
export type OptionsCheck = (options: unknown, ctx?: Warned) => void;

export const LIKE_TLS: RegExp =
  /^(?:(?:use)?(?:ssl|tls)(?:options)?|tsl|https|secure|key|cert|pfx)$/i;
const LIKE_LOGIN = /^(?:auth(?!ors?$)|verify|guard|(?:requires?)?login$)/i;
const LOGIN_GUARDS = ['auth', 'authenticate', 'verifyToken'];
/** Options whose absence leaves something open. */
const GUARDS = [
  ...LOGIN_GUARDS,
  ...[
    'authorizePublish',
    'authorizeSubscribe',
    'hook',
    'hooks',
    'limits',
    'scopes',
    'secret',
    'secure',
    'sameSite',
    'closeOnLoginEnd',
  ],
];
const MAX_WARNINGS = 100;

/** Makes the check of one options type. `owner` names what takes them, such as `serveHttp`. */
export function optionsCheck<Options>(
  owner: string,
  keys: OptionKeys<Options>,
  { protects = false, takesTls = false }: OptionRules = {},
): OptionsCheck {
  const warned = new WeakMap<object, Set<string>>();
  const warn = (message: string, ctx: Warned | undefined): void => {
    const log = ctx?.log ?? console;
    const seen = warned.get(log) ?? new Set();
    if (seen.has(message) || seen.size >= MAX_WARNINGS) return;
    warned.set(log, seen.add(message));
    if (Object(ctx)[FIRST_TO_SAY]?.(message) ?? true) log.warn(message);
  };
  return (options, ctx) => {
    if (protects && (typeof options === 'string' || options instanceof Promise)) {
      const given = typeof options === 'string' ? 'a text.' : 'a promise. Is an await missing?';
      throw invalidArgument(`${owner} takes its options as an object, but got ${given}`);
    }
    if (typeof options !== 'object' || options === null) return;
    const given = options as Record<string, unknown>;
    for (const [key, value] of Object.entries(given)) {
      if (value === undefined || Object.hasOwn(keys, key)) continue;
      const names = Object.keys(keys);
      const guard = takesTls && LIKE_TLS.test(key) ? 'tls' : guardMeant(key, value, names);
      const nearest = guard && names.includes(guard) ? guard : nearestOf(key, names);
      const message = `${owner} has no option "${key}". The nearest is "${nearest}".`;
      const dropsGuard = guard && value && !given[guard];
      const dropsHook = typeof value === 'function' && LIKE_LOGIN.test(key);
      if (protects || dropsGuard || dropsHook) throw invalidArgument(message);
      warn(`${message} It is ignored.`, ctx);
    }
  };
}

/** The guard among `names` that an unknown key was meant to be, if any. */
function guardMeant(key: string, value: unknown, names: string[]): string | undefined {
  if (typeof value === 'number') return undefined;
  const meant = misspeltName(key, names);
  if (meant) return GUARDS.includes(meant) ? meant : undefined;
  return LIKE_LOGIN.test(key) ? LOGIN_GUARDS.find((name) => names.includes(name)) : undefined;
}

/** Refuses a switch that would count as true without saying so, such as the text "false" of a variable. */
export function checkFlags<Options extends object>(
  options: Options,
  ...names: (keyof Options & string)[]
): void {
  for (const name of names) {
    if (!options[name] || /^(?:true|1)$/i.test(String(options[name]))) continue;
    throw invalidArgument(`${name} must be true or false, but is of type ${typeof options[name]}.`);
  }
}

/** Refuses each of these options that is given and is no function. */
export function checkFunctions<Options extends object>(
  options: Options,
  ...names: (keyof Options & string)[]
): void {
  for (const name of names) checkFunction(name, options[name]);
}

export function checkFunction<Given>(name: string, given: Given): Given {
  if (given === undefined || typeof given === 'function') return given;
  throw invalidArgument(`${name} must be a function, but is of type ${typeof given}.`);
}

/** Gives the first of the choices where none is given. */
export function checkChoice<const T extends string>(
  name: string,
  given: T | undefined,
  choices: readonly T[],
): T {
  if (given === undefined || choices.includes(given)) return given ?? (choices[0] as T);
  throw invalidArgument(`${name} must be one of ${choices.join(', ')}, but is ${given}.`);
}

/** The name that `given` is most likely a slip for. */
export function nearestOf(given: string, names: readonly string[]): string | undefined {
  const slip = given.slice(0, 64).toLowerCase();
  const costs = names.map((name) => {
    const right = name.toLowerCase();
    // A part of a name, as `maxBody` is of `maxBodyBytes`, is nearer than its length says.
    const contained = right.includes(slip) || slip.includes(right);
    return editDistance(slip, right) / Math.max(slip.length, right.length) / (contained ? 2 : 1);
  });
  return names[costs.indexOf(Math.min(...costs))];
}

/** The name that `given` differs from by a slip or two, if any. */
export function misspeltName(given: string, names: readonly string[]): string | undefined {
  const nearest = nearestOf(given, names) ?? '';
  const slips = editDistance(given.slice(0, 64).toLowerCase(), nearest.toLowerCase());
  return slips <= (nearest.length > 5 ? 2 : 1) ? nearest : undefined;
}

/** Two letters that have changed places count as one slip. */
function editDistance(from: string, to: string): number {
  let before: number[] = [];
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replace = (row[j] as number) + (from[i] === to[j] ? 0 : 1);
      const swapped = from[i] === to[j - 1] && from[i - 1] === to[j];
      const swap = swapped ? (before[j - 1] as number) : Infinity;
      next.push(Math.min(replace, 1 + Math.min(swap, row[j + 1] as number, next[j] as number)));
    }
    [before, row] = [row, next];
  }
  return row[to.length] as number;
}
