// A URL holds only text. What does not read as its type stays text, for the service to refuse.

import type { z } from 'zod';
import { own } from '../../base/util/index.js';
import type { Request } from '../../io/http/index.js';
import type { EntitySpec } from './definitions.js';
import { invalid } from './validate.js';

const NUMBER = /^[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?$/i;
const TRUE = /^(?:true|1|on)$/i;
const FALSE = /^(?:false|0|off)$/i;
/** A plus that was not escaped arrives as a space: before a time's offset, or an exponent. */
const LOST_PLUS = /(?<=:\d\d(?:[.,]\d{1,9})? ?|\de) (?=\d)/i;

interface ValueType {
  type: string;
  /** Of an enum. */
  entries?: Record<string, unknown>;
  /** Of a list. */
  element?: z.ZodType;
}

export function fromText(type: string, text: string): unknown {
  if (type === 'integer' || type === 'number') return NUMBER.test(text) ? Number(text) : text;
  if (type === 'boolean' && (TRUE.test(text) || FALSE.test(text))) return TRUE.test(text);
  return text;
}

/** Gives `undefined` for the empty box of a form, except where that is a value. */
function fromQuery(kind: ValueType, text: string): unknown {
  if (kind.type === 'string' || choicesOf(kind)?.includes(text)) return text;
  const trimmed = text.trim();
  return trimmed === '' ? undefined : fromText(kind.type, trimmed.replace(LOST_PLUS, '+'));
}

function single(req: Request, name: string): string {
  const [text = '', ...more] = req.queries(name);
  if (more.length > 0) throw invalid({ [name]: 'Given more than once' });
  return text;
}

/** To the router, a dash would end the parameter's name. */
export function routeName(parameter: string): string {
  return parameter.replaceAll('-', '_');
}

export function paramsOf(req: Request, { shape }: z.ZodObject): object {
  return Object.fromEntries(
    Object.entries(shape).map(([name, schema]) => [
      name,
      fromText(kindOf(schema).type, req.params[routeName(name)] as string),
    ]),
  );
}

/** A list is a parameter that is repeated, as `n` or `n[]`, so an empty one is no parameter at all. */
export function queryOf(req: Request, shape: z.ZodObject['shape']): object {
  const query: Record<string, unknown> = {};
  for (const key of Object.keys(req.query)) {
    const name = key.replace(/\[\]$/, '');
    const schema = own(shape, name);
    const kind = schema && kindOf(schema);
    if (kind?.element) {
      const item = kindOf(kind.element);
      const items = req.queries(key).flatMap((text) => fromQuery(item, text) ?? []);
      if (items.length > 0) query[name] = [own(query, name) ?? [], items].flat();
    } else if (kind && name === key) {
      const value = fromQuery(kind, single(req, key));
      if (value !== undefined) query[name] = value;
    } else throw invalid({ [key]: 'Unknown parameter' });
  }
  for (const [name, { def }] of Object.entries(shape)) {
    if (def.type === 'array' && !own(query, name)) query[name] = [];
  }
  return query;
}

/** `where` holds what the path has settled, which no parameter may change. */
export function listQueryOf(
  req: Request,
  entity: EntitySpec,
  where: Record<string, unknown>,
): object {
  const query: Record<string, unknown> = { where };
  for (const key of Object.keys(req.query)) {
    const text = single(req, key);
    if (key === 'sort') query.sort = text;
    else if (key === 'limit' || key === 'offset') {
      const count = fromQuery({ type: 'integer' }, text);
      if (count !== undefined) query[key] = count;
    } else {
      const name = key.replace(/\[null\]$/, '');
      const filter = (name === key ? equalTo : nullTest)(entity, name, text);
      if (filter === undefined) continue;
      if (Object.hasOwn(where, name)) throw invalid({ [name]: 'Given more than once' });
      where[name] = filter;
    }
  }
  return query;
}

function equalTo({ fields, input }: EntitySpec, name: string, text: string): unknown {
  const field = own(fields, name);
  if (!field?.findBy) throw invalid({ [name]: 'Unknown filter' });
  const kind = kindOf(input.shape[name]);
  const value = fromQuery(kind, text);
  const choices = choicesOf(kind);
  if (value === undefined || kind.type === 'string' || choices?.includes(value)) return value;
  if (value === 'null' && (field.nullable || field.optional)) return null;
  if (!choices) return value;
  throw invalid({ [name]: `Expected one of ${choices.map((c) => JSON.stringify(c)).join(', ')}` });
}

function nullTest({ fields }: EntitySpec, name: string, text: string): unknown {
  const field = own(fields, name);
  const key = `${name}[null]`;
  if (!field?.findBy && !(field?.parent && field.nullable)) {
    throw invalid({ [key]: 'Unknown filter' });
  }
  const isNull = fromQuery({ type: 'boolean' }, text);
  if (typeof isNull === 'string') throw invalid({ [key]: 'Expected true or false' });
  if (isNull === undefined) return undefined;
  return isNull ? null : { null: false };
}

function choicesOf({ entries }: ValueType): unknown[] | undefined {
  return entries && Object.values(entries);
}

function kindOf({ def }: z.ZodType): ValueType {
  return 'innerType' in def ? kindOf(def.innerType as z.ZodType) : def;
}
