import { types } from 'node:util';
import { VerticleError } from '../errors/index.js';
import { RecordCopiers } from './record-copiers.js';

/**
 * A snapshot that can cross threads: JSON text where JSON loses nothing, because text crosses
 * fastest, and otherwise a boxed copy.
 */
export type Packed = string | [unknown];

/** What a walk over a value found out. One is reused, to keep allocation off the hot path. */
export class Measure {
  /** Roughly the bytes that the value takes. */
  size = 0;
  /** Whether JSON would change the value. */
  rich = false;
  copiers: RecordCopiers<Measure> | undefined = undefined;

  /** One that gets faster at the kinds of record that it sees often. */
  static forReuse(): Measure {
    return Object.assign(new Measure(), { copiers: new RecordCopiers(cloneField) });
  }
}

export const MAX_DEPTH = 128;
/** Ends the walk of a value that holds the same parts over and over. */
const MAX_SIZE = 2 ** 30;
const PLAIN_FIELD = { writable: true, enumerable: true, configurable: true };

/** Thrown upwards through the walk, collecting the path, so that a good value pays for none. */
class Refusal {
  readonly path: (string | number)[] = [];
  readonly holders: object[] = [];
  constructor(readonly what: string) {}
}

/** A deep copy within the value model. `root` names the value in the error. */
export function copy<T>(value: T, root = 'value', measure: Measure = new Measure()): T {
  measure.size = 0;
  measure.rich = false;
  try {
    return clone(value, 0, measure) as T;
  } catch (error) {
    throw error instanceof Refusal ? explain(error, root) : error;
  }
}

export function pack(value: unknown, root = 'value', measure: Measure = new Measure()): Packed {
  return packCopy(copy(value, root, measure), measure.rich);
}

/** Packs what `copy` has returned. */
export function packCopy(copied: unknown, rich: boolean): Packed {
  return rich ? [copied] : JSON.stringify(copied);
}

export function unpack<T = unknown>(packed: Packed): T {
  // Crossing a thread turns a Buffer into a plain Uint8Array; the copy turns it back.
  return typeof packed === 'string' ? JSON.parse(packed) : copy(packed[0] as T);
}

function clone(value: unknown, depth: number, measure: Measure): unknown {
  if (typeof value !== 'object' || value === null) return keep(value, measure);
  measure.size += 8;
  if (depth >= MAX_DEPTH) throw new Refusal(`nested deeper than ${MAX_DEPTH} levels`);
  if (measure.size > MAX_SIZE) throw new Refusal('past the first gigabyte');
  const indexed = Array.isArray(value) || ArrayBuffer.isView(value);
  const copier = indexed ? undefined : measure.copiers?.find(value);
  return copier?.(value, depth + 1, measure) ?? cloneByPrototype(value, depth, measure);
}

/** Measures what needs no copy. */
function keep(value: unknown, measure: Measure): unknown {
  measure.size += typeof value === 'string' ? value.length + 2 : 8;
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
  if (typeof value === 'function' || typeof value === 'symbol')
    throw new Refusal(`a ${typeof value}`);
  if (typeof value !== 'number' || !isJsonNumber(value)) measure.rich = true;
  return value;
}

function cloneByPrototype(value: object, depth: number, measure: Measure): object {
  const prototype = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === null) {
    return cloneObject(value as Record<string, unknown>, depth + 1, measure);
  }
  if (prototype === Array.prototype) return cloneList(value as unknown[], value, depth, measure);
  measure.rich = true;
  return cloneBuiltIn(value, prototype, depth, measure);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function isJsonNumber(value: number): boolean {
  return value - value === 0 && (value !== 0 || 1 / value > 0);
}

/** Keys that are symbols are dropped, as they are on the way to another thread. */
function cloneObject(source: Record<string, unknown>, depth: number, measure: Measure): object {
  const result: Record<string, unknown> = {};
  for (const key of Object.keys(source)) {
    const value = cloneField(source[key], key, source, depth, measure);
    if (key !== '__proto__') result[key] = value;
    else Object.defineProperty(result, key, { value, ...PLAIN_FIELD });
  }
  return result;
}

function cloneField(
  value: unknown,
  key: string,
  holder: object,
  depth: number,
  measure: Measure,
): unknown {
  if (typeof value === 'string') measure.size += key.length + value.length + 2;
  else if (typeof value === 'boolean' || (typeof value === 'number' && isJsonNumber(value))) {
    measure.size += key.length + 8;
  } else return cloneNested(value, key, holder, depth, measure);
  return value;
}

function cloneNested(
  value: unknown,
  key: string,
  holder: object,
  depth: number,
  measure: Measure,
): unknown {
  measure.size += key.length;
  try {
    return clone(value, depth, measure);
  } catch (error) {
    throw within(error, holder, key);
  }
}

function cloneList(items: unknown[], holder: object, depth: number, measure: Measure): unknown[] {
  const result: unknown[] = [];
  try {
    for (let i = 0; i < items.length; i++) result.push(clone(items[i], depth + 1, measure));
  } catch (error) {
    throw within(error, holder, result.length);
  }
  return result;
}

function cloneBuiltIn(value: object, prototype: object, depth: number, measure: Measure): object {
  if (types.isUint8Array(value) || types.isArrayBuffer(value)) {
    measure.size += value.byteLength;
    // Outside Buffer's pool, or the whole pool would travel with it.
    const bytes = Buffer.allocUnsafeSlow(value.byteLength);
    bytes.set(types.isArrayBuffer(value) ? new Uint8Array(value) : value);
    return bytes;
  }
  if (prototype === Date.prototype) return new Date((value as Date).getTime());
  if (prototype === Set.prototype) {
    return new Set(cloneList([...(value as Set<unknown>)], value, depth, measure));
  }
  if (prototype === Map.prototype) {
    const result = new Map<unknown, unknown>();
    for (const [key, item] of value as Map<unknown, unknown>) {
      try {
        result.set(clone(key, depth + 1, measure), clone(item, depth + 1, measure));
      } catch (error) {
        throw within(error, value, typeof key === 'string' ? key : result.size);
      }
    }
    return result;
  }
  const twin = value instanceof Object ? undefined : localTwin(prototype);
  if (twin === Object.prototype)
    return cloneObject(value as Record<string, unknown>, depth + 1, measure);
  if (twin === Array.prototype) return cloneList(value as unknown[], value, depth, measure);
  if (twin) return cloneBuiltIn(value, twin, depth, measure);
  throw new Refusal(`an instance of ${value.constructor?.name || 'a class'}`);
}

/** A `vm` context, such as a REPL's, has built-in classes of its own. This gives ours for one of them. */
function localTwin(prototype: object): object | undefined {
  const type = Object.hasOwn(prototype, 'constructor') && String(prototype.constructor);
  return [Object, Array, Date, Set, Map].find((local) => String(local) === type)?.prototype;
}

function within(error: unknown, holder: object, key: string | number): unknown {
  if (error instanceof Refusal) {
    error.path.unshift(key);
    error.holders.unshift(holder);
  }
  return error;
}

function explain({ path, holders, what }: Refusal, root: string): VerticleError {
  const repeat = holders.findIndex((holder, index) => holders.indexOf(holder) < index);
  const place = path
    .slice(0, repeat < 0 ? 16 : repeat)
    .map((key) => (/^[A-Za-z_$][\w$]*$/.test(`${key}`) ? `.${key}` : `[${JSON.stringify(key)}]`))
    .join('');
  return new VerticleError(
    'UNSUPPORTED_VALUE',
    `${root}${place} is ${repeat < 0 ? what : 'a cycle'}, which cannot be copied. ` +
      'Use JSON values, undefined, bigint, Date, bytes, Map or Set.',
  );
}
