import { VerticleError } from '../../base/errors/index.js';
import { isPlainObject, own } from '../../base/util/index.js';

export type Values = Record<string, unknown>;

/** Of one file or reply. */
export const MAX_BYTES = 16 * 1024 * 1024;
export const MAX_DEPTH = 100;

export function overLimit(message: string): VerticleError {
  return new VerticleError('CONFIG_LIMIT', message);
}

/** An assignment under which `__proto__` is a key like any other. */
export function put(values: Values, key: string, value: unknown): void {
  if (key !== '__proto__') values[key] = value;
  else {
    const plain = { enumerable: true, writable: true, configurable: true };
    Object.defineProperty(values, key, { ...plain, value });
  }
}

/** The text that a value was read from, where its source has no types. It is no part of the values. */
const TEXTS = new WeakMap<Values, Map<string, string>>();

export function textAt(values: Values, key: string): string | undefined {
  return TEXTS.get(values)?.get(key);
}

function setText(values: Values, key: string, text: string | undefined): void {
  const texts = TEXTS.get(values);
  if (text === undefined) texts?.delete(key);
  else if (texts) texts.set(key, text);
  else TEXTS.set(values, new Map([[key, text]]));
}

/** For a source whose text may stand for other types. */
export function markAsText(values: Values): Values {
  for (const [key, value] of Object.entries(values)) {
    if (typeof value === 'string') setText(values, key, value);
    else if (isPlainObject(value)) markAsText(value);
  }
  return values;
}

/** Tells `1.0` from `1`, which are one number and two texts. */
export function textsOf(values: Values): unknown[] {
  return [TEXTS.get(values), ...Object.values(values).filter(isPlainObject).map(textsOf)];
}

/** Sets a nested value, which was read from `text`. Where a key has both a value and keys below it, those win. */
export function putPath(
  root: Values,
  path: readonly string[],
  value: unknown,
  text?: string,
): void {
  let holder = root;
  for (const key of path.slice(0, -1)) {
    if (!isPlainObject(own(holder, key))) put(holder, key, {});
    setText(holder, key, undefined);
    holder = holder[key] as Values;
  }
  const last = path.at(-1) ?? '';
  const hasKeysBelow = isPlainObject(own(holder, last)) && textAt(holder, last) === undefined;
  if (hasKeysBelow && !isPlainObject(value)) return;
  put(holder, last, value);
  setText(holder, last, text);
}

/** Later layers win. Objects merge to any depth, and all else replaces. The result shares nothing. */
export function merge(layers: readonly Values[]): Values {
  return layers.reduce(mergeInto, {});
}

function mergeInto(target: Values, layer: Values): Values {
  for (const key of Object.keys(layer)) {
    const value = layer[key];
    if (value === undefined) continue;
    const earlier = own(target, key);
    const merges = isPlainObject(value) && isPlainObject(earlier);
    put(target, key, merges ? mergeInto(earlier, value) : copy(value));
    // An object that replaces another's text is still that text to a schema that wants text.
    const keepsText = !merges || textAt(target, key) !== undefined;
    setText(target, key, keepsText ? textAt(layer, key) : undefined);
  }
  return target;
}

function copy(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(copy);
  return isPlainObject(value) ? mergeInto({}, value) : value;
}

export function freeze<Value>(value: Value): Value {
  if ((isPlainObject(value) || Array.isArray(value)) && !Object.isFrozen(value)) {
    for (const item of Object.values(Object.freeze(value))) freeze(item);
  }
  return value;
}

/** What a store or a format gives must be an object that can safely be walked. */
export function checkValues(value: unknown, name: string): Values {
  if (!isPlainObject(value)) {
    const kind = Array.isArray(value) ? 'a list' : value === null ? 'null' : `a ${typeof value}`;
    throw new VerticleError('CONFIG_SYNTAX', `${name} must hold an object, but holds ${kind}.`);
  }
  if (isTooDeep(value, 1)) throw tooDeep(name);
  return value;
}

export function tooDeep(name: string): VerticleError {
  return overLimit(`${name} is nested deeper than ${MAX_DEPTH} levels.`);
}

function isTooDeep(value: unknown, depth: number): boolean {
  if (!isPlainObject(value) && !Array.isArray(value)) return false;
  return depth > MAX_DEPTH || Object.values(value).some((item) => isTooDeep(item, depth + 1));
}

/** Bounds what aliases and substitutions may make of a small text. */
export class Budget {
  #left = 2 * MAX_BYTES;

  constructor(private readonly name: string) {}

  /** One value costs as much as 8 characters. */
  spend(values: number, characters = 0): void {
    this.#left -= values * 8 + characters;
    if (this.#left < 0) throw overLimit(`${this.name} expands to more than 32 MiB of values.`);
  }
}
