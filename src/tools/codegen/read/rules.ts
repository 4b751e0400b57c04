import { z } from 'zod';
import type { RuleDescription } from '../../../base/model/index.js';
import { wrong } from './checks.js';

/** The parts of zod's documented `_zod.def` that are read. The model's zod may be another copy. */
export interface Def {
  type: string;
  checks?: Schema[];
  check?: string;
  format?: string;
  pattern?: RegExp;
  protocol?: RegExp;
  hostname?: RegExp;
  value?: number | Date;
  inclusive?: boolean;
  minimum?: number;
  maximum?: number;
  length?: number;
  tx?: (text: string) => unknown;
  error?: () => unknown;
  innerType: Schema;
  element: Schema;
  shape: Record<string, unknown>;
  catchall?: Schema;
  entries?: Record<string, unknown>;
  values?: unknown[];
  defaultValue?: unknown;
}

export interface Schema {
  _zod: { def: Def };
  description?: string;
  safeParse(value: unknown): z.ZodSafeParseResult<unknown>;
}

/** Formats whose pattern is all that zod checks. */
const PATTERNS = new Set(
  (
    'regex email uuid guid starts_with ends_with includes lowercase uppercase date time datetime ' +
    'duration ipv4 cidrv4 e164 ulid nanoid cuid2 hostname hex'
  ).split(' '),
);
const RANGES: Record<string, [number, number] | []> = {
  safeint: [],
  int32: [-(2 ** 31), 2 ** 31 - 1],
  uint32: [0, 2 ** 32 - 1],
};
const REWRITES: Record<string, RuleDescription['rule']> = {
  aB: 'trim',
  ' ab ': 'toLowerCase',
  ' AB ': 'toUpperCase',
};

function checksOf(def: Def): Def[] {
  return [...(def.check ? [def] : []), ...(def.checks ?? []).map((check) => check._zod.def)];
}

export function isInteger(def: Def): boolean {
  return checksOf(def).some(({ check }) => check === 'number_format');
}

export function readRules(def: Def, place: string): RuleDescription[] {
  return checksOf(def).flatMap((check) => {
    const rules = rulesOf(check);
    if (!rules) {
      const what = check.check === 'custom' ? 'refine' : (check.format ?? check.check);
      throw wrong(place, `The rule "${what}" cannot be carried to clients. Check it in your logic`);
    }
    // A function that takes the issue could give any text, so only plain messages are kept.
    const message = check.error?.length === 0 ? check.error() : undefined;
    return typeof message === 'string' ? rules.map((rule) => ({ ...rule, message })) : rules;
  });
}

function rulesOf(check: Def): RuleDescription[] | undefined {
  const value = check.value instanceof Date ? check.value.toISOString() : check.value;
  const between = (min?: number, max?: number): RuleDescription[] => [
    { rule: 'min', value: min },
    { rule: 'max', value: max },
  ];
  switch (check.check) {
    case 'min_length':
      return [{ rule: 'min', value: check.minimum }];
    case 'max_length':
      return [{ rule: 'max', value: check.maximum }];
    case 'length_equals':
      return between(check.length, check.length);
    case 'greater_than':
      return [{ rule: check.inclusive ? 'min' : 'gt', value }];
    case 'less_than':
      return [{ rule: check.inclusive ? 'max' : 'lt', value }];
    case 'multiple_of':
      return [{ rule: 'multipleOf', value }];
    case 'number_format': {
      const range = RANGES[check.format as string];
      return range && (range.length === 0 ? [] : between(...range));
    }
    case 'overwrite': {
      const rule = REWRITES[String(check.tx?.(' aB '))];
      return rule && [{ rule }];
    }
    case 'string_format':
      return formatOf(check);
    default:
      return undefined;
  }
}

function formatOf(check: Def): RuleDescription[] | undefined {
  const signature = ({ format, pattern, protocol, hostname }: Partial<Def>): string =>
    [format, pattern, protocol, hostname].join(' ');
  const named = (['email', 'url', 'httpUrl', 'uuid'] as const).find(
    (rule) => signature(z[rule]().def as Partial<Def>) === signature(check),
  );
  if (named) return [{ rule: named }];
  const { format = '', pattern } = check;
  if (!pattern || !PATTERNS.has(format)) return undefined;
  return [{ rule: 'regex', value: pattern.source, flags: pattern.flags }];
}
