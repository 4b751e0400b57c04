import { INTERNAL_PREFIX, jsonForm } from '../../base/address/index.js';
import { invalidArgument, messageOf, nearestOf } from '../../base/errors/index.js';
import { isRecord } from '../../base/values/index.js';

/** What may pass. Every field that is given must hold, so `{}` lets everything through. */
export interface Rule {
  /** The exact address. It overrides `addressRegex`. */
  address?: string | { readonly name: string };
  /** Must match the whole address. */
  addressRegex?: string | RegExp;
  /** Fields that the body must have, with these values, to any depth. */
  match?: Record<string, unknown>;
  requiresLogin?: boolean;
  /** Implies `requiresLogin`. */
  requiredAuthority?: string;
}

export interface CompiledRule {
  covers(address: string): boolean;
  readonly match: Record<string, unknown> | undefined;
  readonly login: boolean;
  readonly authority: string | undefined;
}

const FIELDS: Record<keyof Rule, (value: unknown) => boolean> = {
  address: (value) => typeof value === 'string' || typeof Object(value).name === 'string',
  addressRegex: (value) => typeof value === 'string' || value instanceof RegExp,
  match: (value) => isRecord(value) && isComparable(value),
  requiresLogin: (value) => typeof value === 'boolean',
  requiredAuthority: (value) => typeof value === 'string' && value !== '',
};

/** The rules of one direction. The first whose address and `match` fit a message decides. */
export class Rules {
  readonly #rules: CompiledRule[];

  constructor(name: string, rules: readonly Rule[] = []) {
    if (!Array.isArray(rules)) throw invalidArgument(`${name} is a list of rules.`);
    this.#rules = rules.map((rule, at) => compile(`${name}[${at}]`, rule));
  }

  /** Those that can decide for some body, in order. */
  forAddress(address: string): CompiledRule[] {
    const found: CompiledRule[] = [];
    if (address.startsWith(INTERNAL_PREFIX)) return found;
    for (const rule of this.#rules) {
      if (!rule.covers(address)) continue;
      found.push(rule);
      if (!rule.match) break;
    }
    return found;
  }
}

export function ruleFor(rules: readonly CompiledRule[], body: unknown): CompiledRule | undefined {
  return rules.find(({ match }) => !match || fits(match, body, false));
}

/** Objects may have more fields than are wanted, except inside a list, which must be equal. */
function fits(wanted: unknown, given: unknown, exactly: boolean): boolean {
  if (Array.isArray(wanted)) {
    if (!Array.isArray(given) || given.length !== wanted.length) return false;
    return wanted.every((item, at) => fits(item, given[at], true));
  }
  if (!isRecord(wanted)) return wanted === given;
  if (!isRecord(given)) return false;
  const keys = Object.keys(wanted);
  if (exactly && keys.length !== Object.keys(given).length) return false;
  return keys.every((key) => Object.hasOwn(given, key) && fits(wanted[key], given[key], exactly));
}

function compile(name: string, rule: Rule): CompiledRule {
  if (!isPlain(rule)) {
    throw invalidArgument(`${name} must be a rule, such as { address: 'news' }.`);
  }
  // A misspelt or unset field would widen the rule, in the worst case to every address.
  for (const [field, value] of Object.entries(rule)) {
    if (!Object.hasOwn(FIELDS, field)) {
      if (value === undefined && (rule.address ?? rule.addressRegex) !== undefined) continue;
      const nearest = nearestOf(field, Object.keys(FIELDS));
      throw invalidArgument(
        `${name} has the unknown field "${field}". The nearest is "${nearest}".`,
      );
    }
    if (!FIELDS[field as keyof Rule](value)) {
      const given =
        field === 'match' ? 'anything but an object of plain values' : JSON.stringify(value);
      throw invalidArgument(`${name}.${field} cannot be ${given}.`);
    }
  }
  const { match, requiresLogin = false, requiredAuthority: authority } = rule;
  return {
    covers: addressTest(name, rule),
    match: jsonForm(match) as CompiledRule['match'],
    login: requiresLogin || authority !== undefined,
    authority,
  };
}

/** A promise, a pattern or a map has no fields, and would be taken for `{}`. */
function isPlain(value: unknown): boolean {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** A pattern or a promise would match any object, and a function nothing. */
function isComparable(value: unknown): boolean {
  if (isPlain(value) || Array.isArray(value))
    return Object.values(Object(value)).every(isComparable);
  return !(value instanceof RegExp || value instanceof Promise || typeof value === 'function');
}

function addressTest(name: string, { address, addressRegex }: Rule): CompiledRule['covers'] {
  if (address !== undefined) {
    const exact = typeof address === 'string' ? address : address.name;
    return (given) => given === exact;
  }
  if (addressRegex === undefined) return () => true;
  try {
    const { source, flags } = new RegExp(addressRegex);
    const whole = new RegExp(`^(?:${source})$`, flags.replace(/[gmy]/g, ''));
    return (given) => whole.test(given);
  } catch (error) {
    throw invalidArgument(`${name}.addressRegex is broken: ${messageOf(error)}`);
  }
}
