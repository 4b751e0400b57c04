import { z } from 'zod';
import { isPlainObject, own } from '../../base/util/index.js';
import { isoDate } from './dates.js';
import type { ColumnType, EntitySpec, FieldSpec, ListQuery } from './definitions.js';
import { invalid, parse } from './validate.js';

export interface PageLimits {
  /** Rows in a page when the request names no `limit`. Default 100. */
  pageSize: number;
  /** The most rows in a page; a larger `limit` gets this many. Default 1000. */
  maxPageSize: number;
}

/** The filter that is the opposite of `null`. */
export const NOT_NULL: object = Object.freeze({ null: false });

const ID: FieldSpec = { column: 'id', type: 'integer' };
const TYPES: Record<ColumnType, z.ZodType> = {
  text: z.string(),
  integer: z.int(),
  number: z.number(),
  boolean: z.boolean(),
  date: isoDate(),
  json: z.never(),
};
const listQuery = z.strictObject({
  where: z.looseObject({}).default({}),
  limit: z.int().min(0).optional(),
  offset: z.int().min(0).default(0),
  sort: z.string().optional(),
});

/** Filters are held to their types only: a value that breaks a rule just finds nothing. */
export function checkListQuery(entity: EntitySpec, query: unknown): ListQuery {
  const checked = parse(listQuery, query ?? {});
  const given = Object.entries((query as ListQuery | undefined)?.where ?? {});
  const where = given
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => {
      const field = own(entity.fields, name);
      if (!field?.findBy && !field?.parent) throw invalid({ [name]: 'Unknown filter' });
      if (isPlainObject(value) && value.null === false && Object.keys(value).length === 1) {
        return [name, NOT_NULL];
      }
      const result = TYPES[field.type].nullable().safeParse(value);
      if (result.error) throw invalid({ [name]: result.error.issues[0]?.message ?? 'Invalid' });
      return [name, result.data];
    });
  return { ...checked, where: Object.fromEntries(where) };
}

/** Ends with the id, so that pages neither overlap nor skip. */
export function orderOf(entity: EntitySpec, sort = ''): { field: FieldSpec; reversed: boolean }[] {
  const order = [...new Set(sort.split(','))].filter(Boolean).map((term) => {
    const name = term.replace(/^-/, '');
    const field = name === 'id' ? ID : own(entity.fields, name);
    if (field && field.type !== 'json') return { field, reversed: name !== term };
    throw invalid({ sort: `Cannot sort by ${name}` });
  });
  return order.some(({ field }) => field === ID)
    ? order
    : [...order, { field: ID, reversed: false }];
}
