import { invalidArgument } from '../../base/errors/index.js';
import {
  type Handler,
  HttpError,
  type Request,
  type Response,
  ratedItems,
} from '../../io/http/index.js';
import { type Middleware, type Traits, withTraits } from './middleware.js';

const TYPE = /^(?:[\w!#$&^.+-]+|\*)\/(?:[\w!#$&^.+-]+|\*(?:\+\w+)?)$/;

/** A content type in lower case, without its parameters. */
export function essenceOf(type: string | undefined): string {
  if (type === undefined) return '';
  const end = type.indexOf(';');
  return (end < 0 ? type : type.slice(0, end)).trim().toLowerCase();
}

/** Answers 415 to a body of another type. Routes of one path may differ by this. */
export function consumes(...types: string[]): Middleware {
  const ranges = checkTypes('consumes', types);
  const step: Middleware = (req, _res, next) => {
    if (sends(req, ranges)) return next();
    throw unsupportedType(ranges);
  };
  return withTraits(step, { consumes: ranges });
}

/** Sets the content type that the client likes best, or answers 406. Routes of one path may differ by this. */
export function produces(...types: string[]): Middleware {
  if (checkTypes('produces', types).some((type) => type.includes('*'))) {
    throw invalidArgument('produces takes whole types, with no wildcard.');
  }
  const step: Middleware = (req, res, next) => {
    const type = accepts(req, ...types);
    vary(res, 'accept');
    if (type === undefined) throw new HttpError(406, `Accept one of: ${types.join(', ')}.`);
    res.header('content-type', /^text\/[^;]*$/i.test(type) ? `${type}; charset=utf-8` : type);
    return next();
  };
  return withTraits(step, { produces: types });
}

/** The one of `types` that the `Accept` header rates highest; among equals, the first. */
export function accepts<Type extends string>(req: Request, ...types: Type[]): Type | undefined {
  const ranges = ratedItems(req.header('accept'), 1);
  if (ranges.length === 0) return types[0];
  for (const range of ranges) if (range.name === '*') range.name = '*/*';
  // The most exact range that covers a type is the one that rates it.
  ranges.sort(
    (a, b) => a.name.split('*').length - b.name.split('*').length || b.quality - a.quality,
  );
  const qualities = types.map(
    (type) => ranges.find(({ name }) => covers(name, essenceOf(type)))?.quality ?? 0,
  );
  const best = Math.max(...qualities);
  return best > 0 ? types[qualities.indexOf(best)] : undefined;
}

export interface Variant extends Traits {
  handler: Handler;
}

/** Chooses among the routes of one path. If none fits, the nearest runs, and its own steps refuse. */
export function negotiate(variants: readonly Variant[]): Handler {
  const ordered = variants.toSorted((a, b) => Number(!a.consumes) - Number(!b.consumes));
  const varies = variants.some((variant) => variant.produces);
  return (req, res) => {
    const able = ordered.filter((variant) => !variant.consumes || sends(req, variant.consumes));
    const type = accepts(req, ...able.flatMap((variant) => variant.produces ?? []));
    const chosen =
      able.find((variant) => type && variant.produces?.includes(type)) ??
      able.find((variant) => !variant.produces) ??
      able[0] ??
      (ordered[0] as Variant);
    if (varies) vary(res, 'accept');
    return chosen.handler(req, res);
  };
}

export function vary(res: Response, name: string): void {
  if (!res.getHeader('vary')?.split(', ').includes(name)) res.appendHeader('vary', name);
}

export function unsupportedType(wanted: readonly string[]): HttpError {
  return new HttpError(415, `The Content-Type must be one of: ${wanted.join(', ')}.`);
}

function sends(req: Request, ranges: readonly string[]): boolean {
  const type = essenceOf(req.header('content-type'));
  return ranges.some((range) => covers(range, type));
}

function covers(range: string, type: string): boolean {
  if (range === type || range === '*/*') return true;
  const [start, end] = range.split('*') as [string, string?];
  return end !== undefined && type.startsWith(start) && type.endsWith(end);
}

function checkTypes(name: string, types: string[]): string[] {
  const essences = types.map(essenceOf);
  if (types.length > 0 && essences.every((type) => TYPE.test(type))) return essences;
  throw invalidArgument(`${name} takes types such as "application/json", not "${types}".`);
}
