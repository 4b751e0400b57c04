// What templates are given: a checked model as plain JSON, with every default filled in.
import type { Method, Operation } from './definition.js';

export interface ModelDescription {
  /** Changes only when a template written for the last format could break. */
  format: 1;
  name: string;
  version: string;
  description?: string;
  clientPackage: string;
  kotlinPackage: string;
  /** Every message, nested ones and entities' rows included. Each comes after those that it uses. */
  messages: MessageDescription[];
  entities: EntityDescription[];
  groups: GroupDescription[];
}

/** Returns the text of each file, by its path below the output folder. */
export type Template = (
  model: ModelDescription,
) => Record<string, string> | Promise<Record<string, string>>;

export interface RuleDescription {
  /** `min` and `max` bound a number, a date, or the length of a text or list. */
  rule:
    | 'min'
    | 'max'
    | 'gt'
    | 'lt'
    | 'multipleOf'
    | 'regex'
    | 'email'
    | 'url'
    | 'httpUrl'
    | 'uuid'
    | 'trim'
    | 'toLowerCase'
    | 'toUpperCase';
  /** A number, a date as ISO text, or the source of a regular expression. */
  value?: number | string;
  flags?: string;
  message?: string;
}

export type TypeDescription = { nullable: boolean; rules: RuleDescription[] } & (
  | { kind: 'text' | 'integer' | 'number' | 'boolean' | 'date' }
  | { kind: 'enum'; values: string[] }
  | { kind: 'list'; of: TypeDescription }
  | { kind: 'message'; name: string }
);

export interface FieldDescription {
  name: string;
  type: TypeDescription;
  /** It may be absent. */
  optional: boolean;
  /** As JSON. It takes the place of an absent value. */
  default?: unknown;
  description?: string;
}

export interface MessageDescription {
  /** In PascalCase, and fit to name a type. */
  name: string;
  fields: FieldDescription[];
  /** Unknown fields are refused, not dropped. */
  strict: boolean;
  description?: string;
}

export interface StoredFieldDescription extends FieldDescription {
  column: string;
  length?: number;
  findBy: boolean;
  unique: boolean;
  /** A client's update cannot change it. */
  readOnly?: boolean;
  /** `entity` is the parent's `key`. `listPath`, such as `/book/:id/chapter`, lists its children. */
  parent?: { entity: string; cascade: boolean; listPath: string };
  renamedFrom?: string;
  fill?: unknown;
}

export interface EntityDescription {
  /** As the model spells it. */
  name: string;
  /** In camelCase. */
  key: string;
  /** The name of the message that is its row. */
  message: string;
  path: string;
  table: string;
  operations: Operation[];
  /** Whether `GET path` lists it. A child that must have a parent is listed only below one. */
  listedAlone: boolean;
  /** Has `get` and `list` even where they are not offered, since other routes ask for them. */
  authority: Partial<Record<Operation, string>>;
  /** Without `id`. */
  fields: StoredFieldDescription[];
  renamedFrom?: string;
  description?: string;
}

export interface EndpointDescription {
  name: string;
  key: string;
  method: Method;
  /** With the group's prefix. */
  path: string;
  params: FieldDescription[];
  query: FieldDescription[];
  body?: TypeDescription;
  result?: TypeDescription;
  authority?: string;
  blocking: boolean;
  description?: string;
}

export interface GroupDescription {
  name: string;
  key: string;
  endpoints: EndpointDescription[];
  description?: string;
}
