// A URL holds only text. What does not read as its type stays text, for the service to refuse.
import type { z } from 'zod';
import type { Request } from '../http/index.js';
import { invalid, own } from './validate.js';

const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

export function fromText(type: string | undefined, text: string): unknown {
  if (type === 'integer' || type === 'number') return NUMBER.test(text) ? Number(text) : text;
  if (type === 'boolean' && (text === 'true' || text === 'false')) return text === 'true';
  return text;
}

export function single(req: Request, name: string): string {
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
      fromText(innermost(schema).type, req.params[routeName(name)] as string),
    ]),
  );
}

/** A list is a parameter that is repeated, so an empty one is no parameter at all. */
export function queryOf(req: Request, shape: z.ZodObject['shape']): object {
  const unknown = Object.keys(req.query).find((name) => !own(shape, name));
  if (unknown !== undefined) throw invalid({ [unknown]: 'Unknown parameter' });
  const entries = Object.entries(shape).flatMap(([name, schema]): [string, unknown][] => {
    const { type, element } = innermost(schema);
    if (!(name in req.query)) return schema.def.type === 'array' ? [[name, []]] : [];
    if (!element) return [[name, fromText(type, single(req, name))]];
    return [[name, req.queries(name).map((text) => fromText(innermost(element).type, text))]];
  });
  return Object.fromEntries(entries);
}

function innermost({ def }: z.ZodType): { type: string; element?: z.ZodType } {
  return 'innerType' in def ? innermost(def.innerType as z.ZodType) : def;
}
