import type { StandardSchemaV1 as Schema } from '@standard-schema/spec';
import { fieldsOf } from '../../base/address/index.js';
import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import {
  type Handler,
  HttpError,
  type Params,
  parseQuery,
  type Request,
  type Response,
} from '../../io/http/index.js';
import { readForm } from './form.js';
import { checkFormOptions, FORM_TYPES, type FormOptions } from './form-parts.js';
import { essenceOf, unsupportedType } from './media.js';

export interface Schemas {
  params?: Schema;
  query?: Schema;
  /** For JSON, or for the fields and files of a form. */
  body?: Schema;
  /** Limits for a body that is a form. */
  form?: FormOptions;
}

const checkSchemas = optionsCheck<Schemas>(
  'validate',
  { params: true, query: true, body: true, form: true },
  { protects: true },
);

const PARTS = ['params', 'query', 'body'] as const;
type Part = (typeof PARTS)[number];
type Result = Schema.Result<unknown>;
type Check = (value: unknown) => Result | Promise<Result>;
type Entries = readonly (readonly [string, unknown])[];

/** The output of each schema that was given. */
export type Valid<S extends Schemas> = {
  [Name in keyof S & Part]: S[Name] extends Schema ? Schema.InferOutput<S[Name]> : never;
};

/** Enough to fill a form's hints, and too few for a small request to earn a huge reply. */
const MAX_ISSUES = 100;
/** How jQuery, axios, PHP and Rails mark the items of a list. */
const BRACKETS = /\[\d*\]$/;

/**
 * A handler that runs only if the request fits the schemas. Otherwise 400 names each field.
 *
 * @example
 * ```ts
 * import { Router, validate } from 'verticle/web';
 * import { z } from 'zod';
 * const body = z.object({ title: z.string() });
 * new Router().post('/notes', validate({ body }, (valid) => ({ saved: valid.body.title })));
 * ```
 */
export function validate<S extends Schemas, P = Params>(
  schemas: S,
  handler: (valid: Valid<S>, req: Request<P>, res: Response) => unknown,
): Handler<P> {
  checkSchemas(schemas);
  checkFormOptions(schemas.form);
  if (typeof handler !== 'function')
    throw invalidArgument('validate takes schemas, and then the handler that they guard.');
  const checks = PARTS.flatMap((part) => {
    const schema = schemas[part];
    return schema ? [{ part, check: checkerOf(part, schema, schemas.form) }] : [];
  });
  return async (req, res) => {
    const valid: Partial<Record<Part, unknown>> = {};
    let issues: Schema.Issue[] | undefined;
    for (const { part, check } of checks) {
      const result = await check(req as Request);
      if (!result.issues) valid[part] = result.value;
      else {
        const found = result.issues
          .slice(0, MAX_ISSUES)
          .map(({ message, path = [] }) => ({ message, path: [part, ...path] }));
        issues = [...(issues ?? []), ...found];
      }
    }
    if (!issues) return handler(valid as Valid<S>, req, res);
    throw new HttpError(400, 'The request is invalid.', {
      code: 'INVALID_REQUEST',
      fields: fieldsOf(issues),
    });
  };
}

function checkerOf(
  part: Part,
  schema: Schema,
  limits: FormOptions | undefined,
): (req: Request) => Result | Promise<Result> {
  const standard = schema['~standard'];
  if (typeof standard?.validate !== 'function') {
    throw invalidArgument(`validate takes a Standard Schema, such as Zod's, for ${part}.`);
  }
  const check: Check = (value) => standard.validate(value);
  if (part === 'params') return (req) => check({ ...req.params });
  if (part === 'query') {
    return (req) => checkLists(check, parseQuery(/\?(.*)/.exec(req.url)?.[1] ?? ''));
  }
  return (req) => {
    const type = essenceOf(req.header('content-type'));
    if (type === 'application/json' || type === '' || type.endsWith('+json')) {
      return req.json().then(check);
    }
    if (FORM_TYPES.includes(type)) {
      return readForm(req, limits).then(({ entries }) => checkLists(check, entries));
    }
    return req.bytes().then(({ length }) => {
      if (length === 0) return check(undefined);
      throw unsupportedType(['application/json', ...FORM_TYPES]);
    });
  };
}

/** A key that comes once may be a value or a list of one. Only the schema can say which. */
async function checkLists(check: Check, sent: Entries): Promise<Result> {
  const entries = sent.some(([key]) => BRACKETS.test(key)) ? await unbracketed(check, sent) : sent;
  const lists = new Map<string, unknown[]>();
  for (const [key, value] of entries) {
    if (!lists.get(key)?.push(value)) lists.set(key, [value]);
  }
  const attempt = (asLists: Set<unknown>): Result | Promise<Result> =>
    check(
      Object.fromEntries(
        [...lists].map(([key, all]) => [key, all.length > 1 || asLists.has(key) ? all : all[0]]),
      ),
    );
  const first = await attempt(new Set());
  if (!first.issues) return first;
  const refused = new Set(
    [...wholeKeysOf(first)].filter((key) => lists.get(String(key))?.length === 1),
  );
  if (refused.size === 0) return first;
  // A key that is refused as a list too is simply wrong, and its first complaint is the true one.
  for (const key of wholeKeysOf(await attempt(refused))) refused.delete(key);
  return refused.size === 0 ? first : attempt(refused);
}

/** Reads `tags[]` as `tags` where the schema looks for that key, and not for the one with brackets. */
async function unbracketed(check: Check, entries: Entries): Promise<Entries> {
  const asked = new Set<PropertyKey>();
  await check(
    new Proxy(Object.fromEntries(entries.filter(([key]) => !BRACKETS.test(key))), {
      get: (fields, key) => asked.add(key) && Reflect.get(fields, key),
      has: (fields, key) => asked.add(key) && key in fields,
    }),
  );
  return entries.map(([key, value]) => {
    const bare = key.replace(BRACKETS, '');
    return [asked.has(bare) && !asked.has(key) ? bare : key, value];
  });
}

/** The keys whose value, as a whole, has a complaint. */
function wholeKeysOf({ issues = [] }: Result): Set<PropertyKey> {
  const steps = issues.flatMap(({ path }) => (path?.length === 1 ? path : []));
  return new Set(steps.map((step) => (typeof step === 'object' ? step.key : step)));
}
