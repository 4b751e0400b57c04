import { readFileSync } from 'node:fs';
import type {
  EndpointDescription,
  EntityDescription,
  FieldDescription,
  ModelDescription,
  TypeDescription,
} from '../../../base/model/index.js';
import { listMethod } from '../names.js';
import { filtersOf } from '../outlines.js';
import { hasDefaults, isRequired } from '../read/types.js';
import { SchemaWriter, schemaName } from './schemas.js';
import { block, comment, HEADER, importsFor, key, literal } from './source.js';

/** One call of the client: its declaration, and its code. */
interface ClientMethod {
  name: string;
  description?: string;
  parameters: Record<string, string>;
  returns: string;
  code: string;
}

const SCALARS = {
  text: 'string',
  date: 'string',
  integer: 'number',
  number: 'number',
  boolean: 'boolean',
};

const COMMON_TYPES = `
export interface ApiOptions {
  /** Default: the page's own origin. */
  baseUrl?: string | URL;
  /** Asked before each call, so it may refresh. The token is sent as a bearer token. */
  token?: () => string | null | undefined | Promise<string | null | undefined>;
  headers?: Record<string, string>;
  fetch?: typeof fetch;
}

export interface ApiRequestOptions { signal?: AbortSignal; headers?: Record<string, string> }

export interface ApiListOptions {
  limit?: number;
  offset?: number;
  /** Field names with commas between; \`-\` before one reverses it. */
  sort?: string;
}

export interface ApiPage<Row> { data: Row[]; total: number }

/** A reply that is not a success. \`fields\` says what is wrong with which field. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;
  readonly fields: Record<string, string>;
}

export function createClient(options?: ApiOptions): ApiClient;
`;

/** JavaScript with declarations, so that the package needs no build. */
export function clientFiles(model: ModelDescription): Record<string, string> {
  const types = new TypeWriter(model);
  const services = [
    ...model.entities.map((entity) => ({ ...entity, methods: entityMethods(entity, types) })),
    ...model.groups.map((group) => ({
      ...group,
      methods: group.endpoints.map((endpoint) => endpointMethod(endpoint, types)),
    })),
  ].filter(({ methods }) => methods.length > 0);
  const declared = services.map(({ key, description, methods }) => {
    const lines = methods.map(({ name, description, parameters, returns }) => {
      const list = Object.entries({ ...parameters, 'options?': 'ApiRequestOptions' }).map((pair) =>
        pair.join(': '),
      );
      return `${comment(description)}${name === 'new' ? `${name}: (${list}) =>` : `${name}(${list}):`} Promise<${returns}>`;
    });
    return `${comment(description)}${key}: ${block(lines, ';')}`;
  });
  const implemented = services.map(({ key, methods }) => {
    return `${key}: ${block(methods.map(({ name, code }) => `${name}: ${code}`))}`;
  });
  const schemas = new SchemaWriter(model, 'client').declarations();
  const declarations = types.declarations();
  const manifest = {
    name: model.clientPackage,
    version: model.version,
    description: `Types, validators and a client for the ${model.name} API`,
    type: 'module',
    sideEffects: false,
    exports: { '.': { types: './index.d.ts', default: './index.js' } },
    files: ['index.js', 'index.d.ts', 'request.js', 'schemas.js'],
    dependencies: { zod: '^4.1.0' },
  };
  return {
    'client/package.json': `${JSON.stringify(manifest, null, 2)}\n`,
    'client/request.js': `${HEADER}\n\n${readFileSync(new URL('../assets/request.js', import.meta.url), 'utf8')}`,
    'client/schemas.js': `${HEADER}\n${importsFor(schemas, 'zod', ['z'])}\n${schemas || 'export {};'}`,
    'client/index.js': `${HEADER}
      import { connect } from './request.js';

      export { ApiError } from './request.js';
      export * from './schemas.js';

      export function createClient(settings) {
        ${services.length > 0 ? 'const api = ' : ''}connect(settings);
        return ${block(implemented)};
      }`,
    'client/index.d.ts': `${HEADER}
      ${importsFor(declarations, 'zod', ['type ZodType'])}
      ${declarations}
      export type ApiClient = ${services.length > 0 ? block(declared, ';') : 'Record<string, never>'};
      ${COMMON_TYPES}`,
  };
}

function entityMethods(entity: EntityDescription, types: TypeWriter): ClientMethod[] {
  const { message: row, path, fields, operations } = entity;
  const method = (name: string, parameters: ClientMethod['parameters']): ClientMethod => ({
    name,
    parameters,
    returns: row,
    code: `api.${name}(${literal(path)})`,
  });
  const id = 'number';
  const filters = filtersOf(entity).map(
    ({ name, type }) => `${key(name)}?: ${types.type(type, true)}`,
  );
  /** The type of a new row, in which these fields are optional, and may also be `or`. */
  const loosened = (base: string, some: FieldDescription[], or = ''): string => {
    if (some.length === 0) return base;
    const names = some.map(({ name }) => literal(name)).join(' | ');
    return `Omit<${base}, ${names}> & { [Name in ${names}]?: New${row}[Name]${or} }`;
  };
  const clearable = fields.filter(({ optional, type }) => optional && !type.nullable);
  const readOnly = fields.filter(({ readOnly }) => readOnly);
  const query = {
    'query?': `ApiListOptions${filters.length > 0 ? ` & { ${filters.join('; ')} }` : ''}`,
  };
  const returns = `ApiPage<${row}>`;
  const methods = {
    create: [method('create', { body: `New${row}` })],
    get: [method('get', { id })],
    update: [
      method('update', { id, body: loosened(`Partial<New${row}>`, clearable, ' | null') }),
      method('replace', { id, body: loosened(`New${row}`, readOnly) }),
    ],
    delete: [method('delete', { id })],
    list: [
      ...(entity.listedAlone ? [{ ...method('list', query), returns }] : []),
      ...fields.flatMap(({ name, parent }) => {
        if (!parent) return [];
        const code = `api.children(${literal(parent.listPath)})`;
        return [{ name: listMethod(name), parameters: { id, ...query }, returns, code }];
      }),
    ],
  };
  return operations.flatMap((operation): ClientMethod[] => methods[operation]);
}

function endpointMethod(endpoint: EndpointDescription, types: TypeWriter): ClientMethod {
  const { key: name, method, path, params, query, body, result, description } = endpoint;
  const needsQuery = query.some(isRequired);
  const parts = [
    params.length > 0 && `params: ${types.inline(params)}`,
    query.length > 0 && `query${needsQuery ? '' : '?'}: ${types.inline(query)}`,
    body && `body: ${types.type(body, true)}`,
  ].filter(Boolean);
  const needed = params.length > 0 || needsQuery || body;
  return {
    name,
    description,
    parameters:
      parts.length > 0 ? { [needed ? 'request' : 'request?']: `{ ${parts.join('; ')} }` } : {},
    returns: result ? types.type(result, false) : 'void',
    code: `api.${parts.length > 0 ? 'endpoint' : 'bareEndpoint'}('${method}', ${literal(path)}${result ? '' : ', { result: false }'})`,
  };
}

/** Writes the types of JSON: a date is text. On the way in, a field with a default may be left out. */
class TypeWriter {
  readonly #withDefaults: Set<string>;

  constructor(private readonly model: ModelDescription) {
    const { messages } = model;
    this.#withDefaults = new Set(
      messages.filter((one) => hasDefaults(one, messages)).map(({ name }) => name),
    );
  }

  declarations(): string {
    const rows = new Set(this.model.entities.map(({ message }) => message));
    const shape = (name: string, fields: FieldDescription[], input: boolean): string =>
      fields.length === 0
        ? `export type ${name} = Record<string, never>;\n`
        : `export interface ${name} ${block(this.fields(fields, input), ';')}\n`;
    const schema = (name: string, output: string, input: string): string =>
      `export const ${schemaName(name)}: ZodType<${output}, ${input}>;\n\n`;
    return this.model.messages
      .map(({ name, fields, description }) => {
        const input = this.#inputOf(name);
        const fresh = `New${name}`;
        return [
          comment(description) + shape(name, fields, false),
          input === name ? '' : shape(input, fields, true),
          schema(name, name, input),
          rows.has(name) ? shape(fresh, fields.slice(1), true) + schema(fresh, fresh, fresh) : '',
        ].join('');
      })
      .join('');
  }

  inline(fields: FieldDescription[]): string {
    const lines = this.fields(fields, true);
    return lines.some((line) => line.includes('\n'))
      ? block(lines, ';')
      : `{ ${lines.join('; ')} }`;
  }

  fields(fields: FieldDescription[], input: boolean): string[] {
    return fields.map(({ name, type, optional, description, default: initial }) => {
      const mark = optional || (input && initial !== undefined) ? '?' : '';
      const note = comment(
        description ?? (type.kind === 'date' ? 'An ISO date and time.' : undefined),
      );
      return `${note}${key(name)}${mark}: ${this.type(type, input)}`;
    });
  }

  type(type: TypeDescription, input: boolean): string {
    return this.#bare(type, input) + (type.nullable ? ' | null' : '');
  }

  #bare(type: TypeDescription, input: boolean): string {
    if (type.kind === 'message') return input ? this.#inputOf(type.name) : type.name;
    if (type.kind === 'enum') return type.values.map(literal).join(' | ');
    return type.kind === 'list' ? `(${this.type(type.of, input)})[]` : SCALARS[type.kind];
  }

  #inputOf(name: string): string {
    return this.#withDefaults.has(name) ? `${name}Input` : name;
  }
}
