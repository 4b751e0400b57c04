import { z } from 'zod';

export type Operation = 'create' | 'get' | 'update' | 'delete' | 'list';
export type Method = 'GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE';

export interface ColumnOptions<Value = unknown> {
  /** Default: the field's name in snake_case. */
  column?: string;
  /** The field's name in the last generated model, so that its data is kept. */
  renamedFrom?: string;
  /** What existing rows get when the field is added or becomes required. Default: its default. */
  fill?: Value;
}

export interface FieldOptions<Value = unknown> extends ColumnOptions<Value> {
  /** Indexed, and a filter of the list. */
  findBy?: boolean;
  unique?: boolean;
  /** Of a text column, in characters. Default: the field's `max`, else no limit. */
  length?: number;
}

export interface ParentOptions<Nullable extends boolean = boolean> extends ColumnOptions<number> {
  /** Deleting the parent deletes its children. Default: it is refused. */
  cascade?: boolean;
  /** A child may have no parent. */
  nullable?: Nullable;
  /** A parent has one child at most. */
  unique?: boolean;
  /** The last segment of the URL that lists a parent's children. Default: the child's path. */
  path?: string;
}

export interface Field<Schema extends z.ZodType = z.ZodType> {
  readonly schema: Schema;
  readonly options: FieldOptions | ParentOptions;
  readonly parent?: string;
}

type Fields = Record<string, z.ZodType | Field>;

export interface EntityDefinition<F extends Fields = Fields> {
  fields: F;
  /** Default: all five. */
  operations?: readonly Operation[];
  /** One for all operations, or one each. `read` is get and list; `write` is the rest. An update or a delete needs that of `get` too. Default: none. */
  authority?: string | Partial<Record<Operation | 'read' | 'write', string>>;
  /** Default: the entity's name in kebab-case. */
  path?: string;
  /** Default: the entity's name in snake_case. */
  table?: string;
  /** The entity's name in the last generated model, so that its rows are kept. */
  renamedFrom?: string;
  description?: string;
}

type RowShape<F extends Fields> = { id: z.ZodInt } & {
  [Name in keyof F]: F[Name] extends Field<infer Schema> ? Schema : Extract<F[Name], z.ZodType>;
};

/** The schema of a stored row, which can be used wherever a message can. */
export type Entity<F extends Fields = Fields> = z.ZodObject<RowShape<F>> & {
  readonly definition: EntityDefinition<F>;
};

export interface Endpoint {
  method: Method;
  /** Below the group's prefix, with `:name` for each of `params`. */
  path: string;
  params?: Record<string, z.ZodType>;
  query?: Record<string, z.ZodType>;
  body?: z.ZodType;
  /** Default: none, and `data` is null. */
  result?: z.ZodType;
  authority?: string;
  /** Its logic runs on a worker thread. Default false. */
  blocking?: boolean;
  description?: string;
}

export interface Group {
  /** Default: the group's name in kebab-case. */
  prefix?: string;
  /** For the endpoints that name none. */
  authority?: string;
  endpoints: Record<string, Endpoint>;
  description?: string;
}

export interface Model {
  /** Starts every bus address. */
  name: string;
  /** Of the API and the client package. Default `0.1.0`. */
  version?: string;
  description?: string;
  /** Default: `<name>-client`. */
  clientPackage?: string;
  /** Default: the name in snake_case. */
  kotlinPackage?: string;
  messages?: Record<string, z.ZodObject>;
  entities?: Record<string, z.ZodType & { readonly definition: EntityDefinition }>;
  groups?: Record<string, Group>;
}

/**
 * What a model file exports as its default. `verticle generate` checks it.
 *
 * @example
 * ```ts
 * import { entity, model } from 'verticle/model';
 * import { z } from 'zod';
 * const Book = entity({ fields: { title: z.string() } });
 * export default model({ name: 'bookshop', entities: { Book } });
 * ```
 */
export function model(definition: Model): Model {
  return definition;
}

/**
 * A stored message. It gets a generated integer `id`.
 *
 * @example
 * ```ts
 * import { entity, field, parent } from 'verticle/model';
 * import { z } from 'zod';
 * const Chapter = entity({
 *   fields: { title: field(z.string(), { findBy: true }), bookId: parent('Book', { cascade: true }) },
 * });
 * ```
 */
export function entity<F extends Fields>(definition: EntityDefinition<F>): Entity<F> {
  const fields = Object.entries(definition?.fields ?? {}).map(([name, given]) => [
    name,
    (given as Field | undefined)?.schema ?? given,
  ]);
  const row = z.object({ id: z.int(), ...Object.fromEntries(fields) });
  return Object.assign(row, { definition }) as unknown as Entity<F>;
}

/** A field of an entity, with how it is stored. */
export function field<Schema extends z.ZodType>(
  schema: Schema,
  options: FieldOptions<z.output<Schema>>,
): Field<Schema> {
  return { schema, options };
}

/** A field that holds the id of a row of the entity named, which makes this entity its child. */
export function parent<Nullable extends boolean = false>(
  entityName: string,
  options?: ParentOptions<Nullable>,
): Field<Nullable extends true ? z.ZodNullable<z.ZodInt> : z.ZodInt>;
export function parent(entityName: string, options: ParentOptions = {}): Field {
  return { schema: options.nullable ? z.int().nullable() : z.int(), options, parent: entityName };
}
