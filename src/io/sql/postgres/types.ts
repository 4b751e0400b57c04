// Values are read and written by `pg`, but for 64-bit integers and days.
import { invalidArgument } from '../../../base/errors/index.js';
import type { Pg } from './pg.js';
import type { Parameter } from './writer.js';

const INT8 = 20;
const DAY = 1082;
const DAYS = 1182;
const MAX_VALUES = 65_535;
const MS_PER_DAY = 86_400_000;

// biome-ignore lint/suspicious/noExplicitAny: as `pg` has it
type Parser = (text: any) => unknown;

export function parserOf(pg: Pg, type: number): Parser {
  if (type === INT8) {
    return (text) => (Number.isSafeInteger(Number(text)) ? Number(text) : BigInt(text));
  }
  const parse: Parser = pg.types.getTypeParser(type);
  if (type !== DAY && type !== DAYS) return parse;
  // `pg` puts a day at local midnight, which is another day in UTC. An application's own parser stays.
  const sample = [parse(type === DAY ? '2001-02-03' : '{2001-02-03}')].flat()[0];
  const isStock = sample instanceof Date && +sample === +new Date(2001, 1, 3);
  if (!isStock || +sample === Date.UTC(2001, 1, 3)) return parse;
  return (text) => parse(text.replace(/\d+-\d\d-\d\d/g, '$& 00:00:00+00'));
}

export function parametersOf(pg: Pg, values: readonly unknown[]): Parameter[] {
  if (values.length > MAX_VALUES) {
    throw invalidArgument(
      `A statement has ${values.length} values, and PostgreSQL takes at most 65,535. ` +
        'Send the rows in several statements.',
    );
  }
  const parameters: Parameter[] = [];
  for (const value of values) {
    parameters.push(typeof value === 'number' ? `${value}` : pg.prepareValue(value));
  }
  return parameters;
}

/** Midnight UTC, where that is the evening before. `pg` writes local time, so a `date` would lose a day. */
export function isAmbiguousDay(value: unknown): boolean {
  if (typeof value !== 'object') return false;
  if (Array.isArray(value)) return value.some(isAmbiguousDay);
  return value instanceof Date && +value % MS_PER_DAY === 0 && value.getTimezoneOffset() > 0;
}

/** Moves each such value that is meant for a `date` to the same day in local time. */
export function withLocalDays(values: readonly unknown[], types: number[]): unknown[] {
  const local = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(local);
    return isAmbiguousDay(value) ? new Date(Number(value) + MS_PER_DAY * 0.75) : value;
  };
  return values.map((value, at) =>
    types[at] === DAY || types[at] === DAYS ? local(value) : value,
  );
}
