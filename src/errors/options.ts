import { invalidArgument } from './errors.js';

/** Every key of an options type, so that the compiler refuses a table that differs from it. */
export type OptionKeys<Options> = Record<Options extends unknown ? keyof Options : never, true>;

export interface OptionRules {
  /** Ignoring a key could drop a protection, so an unknown one is refused. */
  protects?: boolean;
  /** A server or a client: what looks like TLS is refused while `tls` is absent. */
  takesTls?: boolean;
}

interface Warned {
  readonly log: { warn(message: string): void };
}

/** Without a `ctx`, a warning goes to the console. */
export type OptionsCheck = (options: unknown, ctx?: Warned) => void;

const TLS_LOOK_ALIKES = ['ssl', 'https', 'secure', 'key', 'cert'];
const MAX_WARNINGS = 100;

/** Makes the check of one options type. `owner` names what takes them, such as `serveHttp`. */
export function optionsCheck<Options>(
  owner: string,
  keys: OptionKeys<Options>,
  { protects = false, takesTls = false }: OptionRules = {},
): OptionsCheck {
  const warned = new WeakMap<object, Set<string>>();
  return (options, ctx) => {
    if (typeof options !== 'object' || options === null) return;
    for (const [key, value] of Object.entries(options)) {
      if (value === undefined || Object.hasOwn(keys, key)) continue;
      const meansTls = takesTls && TLS_LOOK_ALIKES.includes(key);
      const nearest = meansTls ? 'tls' : nearestOf(key, Object.keys(keys));
      const message = `${owner} has no option "${key}". The nearest is "${nearest}".`;
      const dropsTls = meansTls && value && !(options as { tls?: unknown }).tls;
      if (protects || dropsTls) throw invalidArgument(message);
      const log = ctx?.log ?? console;
      const seen = warned.get(log) ?? new Set();
      if (seen.has(key) || seen.size >= MAX_WARNINGS) continue;
      warned.set(log, seen.add(key));
      log.warn(`${message} It is ignored.`);
    }
  };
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

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replace = (row[j] as number) + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(replace, (row[j + 1] as number) + 1, (next[j] as number) + 1));
    }
    row = next;
  }
  return row[to.length] as number;
}
