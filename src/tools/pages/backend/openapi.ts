// The parts of a generated backend's OpenAPI description that the pages read.

export interface Schema {
  $ref?: string;
  anyOf?: Schema[];
  type?: string | string[];
  format?: string;
  enum?: unknown[];
  items?: Schema;
  properties?: Record<string, Schema>;
  required?: string[];
  maxLength?: number;
  [keyword: string]: unknown;
}

export type Property = { name: string; schema: Schema; required?: boolean };
export type Parameter = Property & { in: 'path' | 'query'; description?: string };
type Content = { content: { 'application/json': { schema: Schema } } };

export interface Operation {
  tags: string[];
  summary: string;
  security?: { bearer: string[] }[];
  parameters?: (Parameter | { $ref: string })[];
  requestBody?: Content;
  responses: Record<string, Content>;
}

export interface Entity {
  name: string;
  key: string;
  message: string;
  path: string;
  operations: string[];
  listedAlone: boolean;
  findBy: string[];
  readOnly?: string[];
  parents: { field: string; entity: string; listPath: string }[];
}

interface Description {
  info: { title: string; version: string; description?: string };
  tags: { name: string; description?: string }[];
  paths: Record<string, Record<string, Operation>>;
  components: { schemas: Record<string, Schema>; parameters: Record<string, Parameter> };
  'x-verticle-entities': Entity[];
}

/** The server writes both into the page. `root` leads from the page to the API. */
export const { root, api }: { root: string; api: Description } = JSON.parse(
  `${document.getElementById('data')?.textContent}`,
);

const nameIn = (reference: string): string => decodeURIComponent(`${reference.split('/')[3]}`);

export const resolveParameter = (given: Parameter | { $ref: string }): Parameter =>
  '$ref' in given ? (api.components.parameters[nameIn(given.$ref)] as Parameter) : given;

/** Follows references, and takes null out of the type and into `nullable`. */
export function resolve({ $ref, anyOf, ...own }: Schema): Schema {
  if ($ref) return { ...api.components.schemas[nameIn($ref)], ...own, title: nameIn($ref) };
  if (anyOf?.[0]) return { ...resolve(anyOf[0]), ...own, nullable: true };
  if (!Array.isArray(own.type)) return own;
  const values = own.enum?.filter((value) => value !== null);
  return { ...own, type: own.type[0], enum: values, nullable: true };
}

/** The fields of an entity, without its id. */
export function fieldsOf({ message }: Entity): Property[] {
  return propertiesOf(api.components.schemas[`New${message}`] ?? {});
}

/** Those of an object, or of the objects in a list. */
export function propertiesOf(given: Schema): Property[] {
  const { items, properties = {}, required = [] } = resolve(given);
  if (items) return propertiesOf(items);
  return Object.entries(properties).map(([name, schema]) => ({
    name,
    schema: resolve(schema),
    required: required.includes(name),
  }));
}

const SAMPLES: Record<string, string> = {
  email: 'name@example.com',
  uri: 'https://example.com',
  uuid: '00000000-0000-4000-8000-000000000000',
  'date-time': new Date().toISOString(),
};

export function sampleOf(given: Schema): unknown {
  const schema = resolve(given);
  if (schema.default !== undefined) return schema.default;
  if (schema.enum) return schema.enum[0];
  if (schema.items) return [sampleOf(schema.items)];
  if (schema.type === 'object') {
    return Object.fromEntries(propertiesOf(schema).map((it) => [it.name, sampleOf(it.schema)]));
  }
  if (schema.type === 'string') return SAMPLES[`${schema.format}`] ?? 'text';
  return schema.type === 'boolean' ? false : (schema.minimum ?? 1);
}

const HINTS: Record<string, (value: unknown) => string> = {
  minLength: (n) => `at least ${n} characters`,
  maxLength: (n) => `up to ${n} characters`,
  minItems: (n) => `at least ${n} items`,
  maxItems: (n) => `up to ${n} items`,
  minimum: (n) => `≥ ${n}`,
  maximum: (n) => `≤ ${n}`,
  exclusiveMinimum: (n) => `> ${n}`,
  exclusiveMaximum: (n) => `< ${n}`,
  multipleOf: (n) => `multiple of ${n}`,
  default: (value) => `default ${JSON.stringify(value)}`,
  description: String,
};

export function hintsOf(schema: Schema): string {
  const known = Object.entries(HINTS).filter(([keyword]) => schema[keyword] !== undefined);
  return known.map(([keyword, say]) => say(schema[keyword])).join(' · ');
}

/** "Book id" for `bookId`. */
export function titleOf(name: string): string {
  const words = name
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')
    .replace(/[-_]+/g, ' ')
    .trim();
  return words.charAt(0).toUpperCase() + words.slice(1).toLowerCase();
}
