import type { FieldDescription, TypeDescription } from '../../../base/model/index.js';
import { isRequired } from '../read/types.js';

type JsonSchema = Record<string, unknown>;

const TYPES = {
  text: 'string',
  date: 'string',
  enum: 'string',
  integer: 'integer',
  number: 'number',
  boolean: 'boolean',
  list: 'array',
};
const FORMATS: Record<string, string> = {
  email: 'email',
  url: 'uri',
  httpUrl: 'uri',
  uuid: 'uuid',
};
const NUMBER_RULES = {
  min: 'minimum',
  max: 'maximum',
  gt: 'exclusiveMinimum',
  lt: 'exclusiveMaximum',
  multipleOf: 'multipleOf',
};
const KEYWORDS: Record<string, Record<string, string> | undefined> = {
  text: { min: 'minLength', max: 'maxLength', regex: 'pattern' },
  list: { min: 'minItems', max: 'maxItems' },
  integer: NUMBER_RULES,
  number: NUMBER_RULES,
};

export const reference = (name: string): JsonSchema => ({
  $ref: `#/components/schemas/${encodeURIComponent(name)}`,
});

export function typeSchema(type: TypeDescription): JsonSchema {
  const { nullable } = type;
  if (type.kind === 'message') {
    return nullable ? { anyOf: [reference(type.name), { type: 'null' }] } : reference(type.name);
  }
  const schema: JsonSchema = { type: nullable ? [TYPES[type.kind], 'null'] : TYPES[type.kind] };
  if (type.kind === 'integer') schema.format = 'int64';
  if (type.kind === 'date') schema.format = 'date-time';
  if (type.kind === 'enum') schema.enum = nullable ? [...type.values, null] : type.values;
  if (type.kind === 'list') schema.items = typeSchema(type.of);
  const add = (keyword: string, value: unknown): void => {
    if (keyword in schema)
      schema.allOf = [...((schema.allOf as unknown[]) ?? []), { [keyword]: value }];
    else schema[keyword] = value;
  };
  for (const { rule, value, flags } of type.rules) {
    const keyword = KEYWORDS[type.kind]?.[rule];
    if (rule in FORMATS) add('format', FORMATS[rule]);
    // JSON Schema has no flags, and a pattern without them would refuse what the server takes.
    else if (keyword && (!flags || flags === 'u')) add(keyword, value);
  }
  return schema;
}

export function fieldSchema({ type, description, default: initial }: FieldDescription): JsonSchema {
  return { ...typeSchema(type), description, default: initial };
}

export function objectSchema(fields: FieldDescription[], strict: boolean): JsonSchema {
  const required = fields.filter(isRequired).map(({ name }) => name);
  return {
    type: 'object',
    properties: Object.fromEntries(fields.map((field) => [field.name, fieldSchema(field)])),
    required: required.length > 0 ? required : undefined,
    additionalProperties: strict ? false : undefined,
  };
}
