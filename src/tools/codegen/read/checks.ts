import { z } from 'zod';
import { nearestOf, VerticleError } from '../../../base/errors/index.js';

export function wrong(place: string, problem: string): VerticleError {
  return new VerticleError('INVALID_MODEL', `${place}: ${problem}`);
}

/** Holds a part of the model to its form, so that a misspelt option is not passed over. */
export function checked<Form extends z.ZodType>(
  form: Form,
  value: unknown,
  place: string,
): z.output<Form> {
  const result = form.safeParse(form instanceof z.ZodObject ? known(form, value, place) : value);
  if (result.success) return result.data;
  const [{ path, message }] = result.error.issues as [z.core.$ZodIssue];
  throw wrong([place, ...path].join('.'), message);
}

/** Comes before other mistakes, which a misspelt key often causes. */
function known({ shape }: z.ZodObject, value: unknown, place: string): unknown {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return value;
  const options = Object.keys(shape);
  for (const [key, given] of Object.entries(value)) {
    if (given === undefined || options.includes(key)) continue;
    throw wrong(place, `There is no option "${key}". The nearest is "${nearestOf(key, options)}"`);
  }
  const present = options.filter((key) => key in value);
  return Object.fromEntries(present.map((key) => [key, Reflect.get(value, key)]));
}

const NAME = /^_?\p{L}[\p{L}\p{N}_-]*$/u;

export const name = z
  .string()
  .regex(NAME, 'A name starts with a letter, and holds letters, digits, - and _');
export const text = z.string().min(1).optional();
export const flag = z.boolean().default(false);

/** An object whose keys are names. It is passed on as it is. */
export const named = z
  .custom<Record<string, unknown>>(
    (value) =>
      typeof value === 'object' && value !== null && !Array.isArray(value) && !('_zod' in value),
    'Expected a plain object, with a name for each entry',
  )
  .default({});

export function entriesOf<T>(record: Record<string, T>, place: string): [string, T, string][] {
  return Object.entries(record).map(([key, value]) => {
    const at = `${place}.${key}`;
    return [checked(name, key, at), value, at];
  });
}

/** Names of one kind, of which no two places may have the same. */
export class Names {
  readonly #places = new Map<string, string>();

  constructor(private readonly kind: string) {}

  claim(wanted: string, place: string): string {
    // File systems and SQLite ignore case.
    const other = this.#places.get(wanted.toLowerCase());
    if (other !== undefined) {
      throw wrong(place, `It would have the same ${this.kind}, ${wanted}, as ${other}`);
    }
    this.#places.set(wanted.toLowerCase(), place);
    return wanted;
  }
}

/** Joins parts into a path with a slash at its start and none at its end. */
export function pathOf(place: string, ...parts: string[]): string {
  const segments = parts.join('/').split('/').filter(Boolean);
  const bad = segments.find(
    (part) => !/^(?::[A-Za-z_][\w-]*|(?!\.+$)[\p{L}\p{N}_.~-]+)$/u.test(part),
  );
  if (bad === undefined) return `/${segments.join('/')}`;
  throw wrong(
    place,
    `"${bad}" cannot be part of a path. Use letters, digits and _.~- or a :parameter`,
  );
}

export class Routes {
  readonly #places = new Map<string, string>();
  readonly #spellings = new Map<string, string>();

  constructor() {
    this.claim('GET', '/openapi.json', 'the OpenAPI description');
  }

  claim(method: string, path: string, place: string): void {
    const shape = path.replace(/:[^/]+/g, ':');
    const other = this.#places.get(`${method} ${shape}`);
    if (other !== undefined)
      throw wrong(place, `Its route ${method} ${path} clashes with ${other}`);
    const spelling = this.#spellings.get(shape) ?? path;
    if (spelling !== path) {
      throw wrong(place, `${path} is also spelt ${spelling}. Give the parameters the same names`);
    }
    this.#places.set(`${method} ${shape}`, place);
    this.#spellings.set(shape, path);
  }
}
