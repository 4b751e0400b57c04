import { z } from 'zod';
import { HttpError } from '../../base/errors/index.js';
import { isPlainObject, own } from '../../base/util/index.js';
import type { EntitySpec } from './definitions.js';

/** A 400 that names each field and what is wrong with it. */
export function invalid(fields: Record<string, string>): HttpError {
  const problems = Object.entries(fields).map(([path, text]) => (path ? `${path}: ${text}` : text));
  return new HttpError(400, problems.join('; '), { code: 'INVALID_REQUEST', fields });
}

const MAX_FIELD_ERRORS = 100;

export function parse<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  // Not compiled, because the schema of a partial update is used only once.
  const result = schema.safeParse(bare(value), { error: sayRequired, jitless: true });
  if (result.success) return result.data;
  const problems = result.error.issues.flatMap((issue): [string, string][] =>
    issue.code === 'unrecognized_keys'
      ? issue.keys.map((key) => [[...issue.path, key].join('.'), 'Unknown field'])
      : [[issue.path.join('.'), issue.message]],
  );
  const first = problems.slice(0, MAX_FIELD_ERRORS);
  const fields = first.filter(([path], at) => first.findIndex(([other]) => other === path) === at);
  throw invalid(Object.fromEntries(fields));
}

/** Checks the fields that are there, and gives no defaults for the rest. Null clears an optional one. */
export function parseChanges(schema: z.ZodObject, changes: unknown): Record<string, unknown> {
  if (!isPlainObject(changes)) return parse(schema, changes);
  const given = Object.keys(schema.shape).filter((name) => own(changes, name) !== undefined);
  const shape = Object.fromEntries(
    given.map((name) => {
      const field: z.ZodType = schema.shape[name];
      return [name, changes[name] === null && field.def.type === 'optional' ? z.null() : field];
    }),
  );
  const defined = Object.entries(changes).filter(([, value]) => value !== undefined);
  return parse(z.strictObject(shape), Object.fromEntries(defined));
}

/** Checks the whole of a row that exists. A read-only field that it lacks is to stay as it is. */
export function parseReplacement(
  { input, fields }: EntitySpec,
  values: unknown,
): Record<string, unknown> {
  if (!isPlainObject(values)) return parse(input, values);
  const kept = Object.keys(fields).filter(
    (name) => fields[name]?.readOnly && own(values, name) === undefined,
  );
  if (kept.length === 0) return parse(input, values);
  const absent = Object.fromEntries(kept.map((name) => [name, z.undefined().optional()]));
  return parse(input.extend(absent), values);
}

/** Leaves out what a client cannot change, so that a row that was read can be sent back as it is. */
export function withoutReadOnly({ fields }: EntitySpec, values: unknown): unknown {
  if (!isPlainObject(values)) return values;
  return Object.fromEntries(
    Object.entries(values).filter(([name]) => name !== 'id' && !own(fields, name)?.readOnly),
  );
}

export function checkId(id: unknown, name = 'id'): number {
  if (Number.isSafeInteger(id)) return id as number;
  throw invalid({ [name]: id === undefined ? 'Required' : 'Must be a whole number' });
}

function sayRequired({ input }: { input?: unknown }): string | undefined {
  return input === undefined ? 'Required' : undefined;
}

/** Without prototypes, or an absent field named `constructor` would seem to be there. */
function bare(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(bare);
  if (!isPlainObject(value)) return value;
  const copy: Record<string, unknown> = Object.create(null);
  for (const key of Object.keys(value)) copy[key] = bare(value[key]);
  return copy;
}
