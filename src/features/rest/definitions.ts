import type { z } from 'zod';
import { type Address, address } from '../../base/address/index.js';
import { optionsCheck } from '../../base/errors/index.js';
import type { Method, Operation } from '../../base/model/index.js';

export type ColumnType = 'text' | 'integer' | 'number' | 'boolean' | 'date' | 'json';

/** How one field of an entity is stored and found. */
export interface FieldSpec {
  column: string;
  type: ColumnType;
  optional?: boolean;
  nullable?: boolean;
  findBy?: boolean;
  /** A client sets it when it creates the row, and cannot change it. */
  readOnly?: boolean;
  /** The parent's table, and the path that lists one parent's children. */
  parent?: { table: string; listPath: string };
  /** The keys that lead to each date inside a `json` value. Lists take no key. */
  dates?: readonly (readonly string[])[];
}

export interface EntitySpec {
  name: string;
  address: string;
  path: string;
  table: string;
  operations: readonly Operation[];
  authority?: Partial<Record<Operation, string>>;
  /** Checks a new row. */
  input: z.ZodObject;
  fields: Record<string, FieldSpec>;
}

export interface EndpointSpec {
  method: Method;
  path: string;
  params?: z.ZodObject;
  query?: z.ZodObject;
  body?: z.ZodType;
  result?: z.ZodType;
  authority?: string;
  blocking?: boolean;
}

export interface GroupSpec {
  name: string;
  address: string;
  endpoints: Record<string, EndpointSpec>;
}

type Flat<T> = { [Key in keyof T]: T[Key] } & {};

/** What a caller gives for a new row. */
export type InputOf<E extends EntitySpec> = z.input<E['input']>;
/** The same once it is checked, with its defaults. */
export type ValuesOf<E extends EntitySpec> = z.output<E['input']>;
export type RowOf<E extends EntitySpec> = Flat<{ id: number } & ValuesOf<E>>;

type Findable<E extends EntitySpec> = {
  [Name in keyof E['fields']]: E['fields'][Name] extends { findBy: true } | { parent: object }
    ? Name
    : never;
}[keyof E['fields']];

export interface ListQuery<E extends EntitySpec = EntitySpec> {
  /** Find-by fields and parents, which must all be equal. */
  where?: Partial<Pick<ValuesOf<E>, Findable<E> & keyof ValuesOf<E>>>;
  limit?: number;
  offset?: number;
  /** Field names with commas between; `-` before one reverses it. Default: by id. */
  sort?: string;
}

export interface Page<Row> {
  data: Row[];
  /** How many rows match, on all pages. */
  total: number;
}

export interface Update<Values> {
  id: number;
  /** An optional field that is to be cleared is null. */
  values: Partial<Values>;
  /** `values` is a whole row: optional fields that it lacks are cleared. */
  replace?: boolean;
}

/** What each operation takes and gives. */
export interface Signatures<E extends EntitySpec, Values> {
  create: [Values, RowOf<E>];
  get: [number, RowOf<E>];
  update: [Update<Values>, RowOf<E>];
  delete: [number, RowOf<E>];
  list: [ListQuery<E>, Page<RowOf<E>>];
}

type Part = 'params' | 'query' | 'body';
type Side = 'input' | 'output';
type TypeOf<Schema, S extends Side> = S extends 'input' ? z.input<Schema> : z.output<Schema>;

export type RequestOf<P extends EndpointSpec, S extends Side> = {
  [Name in Part & keyof P]: TypeOf<P[Name], S>;
};
export type ResultOf<P extends EndpointSpec, S extends Side> = P extends { result: infer Schema }
  ? TypeOf<Schema, S>
  : // biome-ignore lint/suspicious/noConfusingVoidType: logic with no result needs no `return`
    void;

export type Addresses<Spec> = Spec extends EntitySpec
  ? {
      readonly [Name in Spec['operations'][number]]: Address<
        Signatures<Spec, InputOf<Spec>>[Name][0],
        Signatures<Spec, InputOf<Spec>>[Name][1]
      >;
    }
  : Spec extends GroupSpec
    ? {
        readonly [Name in keyof Spec['endpoints']]: Address<
          RequestOf<Spec['endpoints'][Name], 'input'>,
          ResultOf<Spec['endpoints'][Name], 'output'>
        >;
      }
    : never;

// A misspelt key here could leave a route open, or a field writable.
const STRICT = { protects: true };
const checkEntity = optionsCheck<EntitySpec>(
  'defineEntity',
  {
    name: true,
    address: true,
    path: true,
    table: true,
    operations: true,
    authority: true,
    input: true,
    fields: true,
  },
  STRICT,
);
const checkAuthority = optionsCheck<Record<Operation, string>>(
  "An entity's authority",
  { create: true, get: true, update: true, delete: true, list: true },
  STRICT,
);
const checkField = optionsCheck<FieldSpec>(
  "An entity's field",
  {
    column: true,
    type: true,
    optional: true,
    nullable: true,
    findBy: true,
    readOnly: true,
    parent: true,
    dates: true,
  },
  STRICT,
);
const checkGroup = optionsCheck<GroupSpec>(
  'defineGroup',
  { name: true, address: true, endpoints: true },
  STRICT,
);
const checkEndpoint = optionsCheck<EndpointSpec>(
  'An endpoint',
  {
    method: true,
    path: true,
    params: true,
    query: true,
    body: true,
    result: true,
    authority: true,
    blocking: true,
  },
  STRICT,
);

export function defineEntity<const E extends EntitySpec>(entity: E): E {
  checkEntity(entity);
  checkAuthority(Object(entity.authority));
  for (const field of Object.values(entity.fields)) checkField(field);
  return entity;
}

export function defineGroup<const G extends GroupSpec>(group: G): G {
  checkGroup(group);
  for (const endpoint of Object.values(group.endpoints)) checkEndpoint(endpoint);
  return group;
}

export function addressOf(spec: EntitySpec | GroupSpec, name: string): string {
  return `${spec.address}.${name}`;
}

/** The typed bus address of each operation or endpoint. */
export function addressesOf<Spec extends EntitySpec | GroupSpec>(spec: Spec): Addresses<Spec> {
  const names = 'operations' in spec ? spec.operations : Object.keys(spec.endpoints);
  const entries = names.map((name) => [name, address(addressOf(spec, name))]);
  return Object.fromEntries(entries);
}
