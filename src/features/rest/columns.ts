// How values rest in columns. Databases hold this, so it cannot change.

import { createHash } from 'node:crypto';
import { own } from '../../base/util/index.js';
import type { FieldSpec } from './definitions.js';
import { invalid } from './validate.js';

/** U+0000, or half of a surrogate pair: neither database can keep them. */
const UNSTORABLE = /[\0\p{Cs}]/u;

/** NULL means absent in a field that can also be null. This second column then tells which. */
export function nullFlagOf(column: string): string {
  return `${column}__null`;
}

/** The hash keeps names apart that are alike, or that PostgreSQL would cut short. */
export function indexName(table: string, columns: readonly string[], unique: boolean): string {
  const hash = createHash('sha256').update(JSON.stringify([table, columns, unique]));
  const readable = [table, ...columns].join('_').replace(/\W/g, '').slice(0, 50);
  return `${readable}_${hash.digest('hex').slice(0, 8)}`;
}

export function encode(name: string, { type }: Pick<FieldSpec, 'type'>, value: unknown): unknown {
  if (value === null || value === undefined) return null;
  if (type === 'json') return JSON.stringify(value);
  if (type === 'text' && UNSTORABLE.test(value as string)) {
    throw invalid({ [name]: 'Must not hold U+0000 or half of a surrogate pair' });
  }
  if (type !== 'date') return value;
  const iso = (value as Date).toISOString();
  if (/^(?!0000)\d/.test(iso)) return iso;
  throw invalid({ [name]: 'Must be in the years 1 to 9999' });
}

/** `undefined` for a field that is absent. */
export function decode(field: FieldSpec, record: Record<string, unknown>): unknown {
  const value = record[field.column];
  if (value === null) {
    return !field.optional || (field.nullable && record[nullFlagOf(field.column)])
      ? null
      : undefined;
  }
  switch (field.type) {
    case 'boolean':
      return Boolean(value);
    case 'date':
      return new Date(value as string | Date);
    case 'json':
      return (field.dates ?? []).reduce(reviveDates, JSON.parse(value as string));
    default:
      return value;
  }
}

function reviveDates(value: unknown, path: readonly string[]): unknown {
  if (Array.isArray(value)) return value.map((item) => reviveDates(item, path));
  const [key, ...rest] = path;
  if (key === undefined) return typeof value === 'string' ? new Date(value) : value;
  if (typeof value !== 'object' || value === null) return value;
  const inner = own(value as Record<string, unknown>, key);
  return inner === undefined ? value : { ...value, [key]: reviveDates(inner, rest) };
}
