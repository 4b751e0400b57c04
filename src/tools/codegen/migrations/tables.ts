// What a model needs of a database. The snapshot file holds this, so it cannot change.
import type {
  EntityDescription,
  MessageDescription,
  ModelDescription,
  TypeDescription,
} from '../../../base/model/index.js';
import { type ColumnType, indexName } from '../../../features/rest/index.js';
import { messageNamed } from '../read/types.js';

/** Of a JSON value: a kind, a list of one shape, or fields, with `?` after an optional one's name. */
export type JsonShape = string | [JsonShape] | { [field: string]: JsonShape };

export interface Column {
  field: string;
  name: string;
  type: ColumnType;
  length?: number;
  optional?: true;
  nullable?: true;
  /** Of an enum. */
  values?: string[];
  shape?: JsonShape;
  /** The parent's table. */
  references?: string;
  cascade?: true;
}

export interface Index {
  name: string;
  columns: string[];
  unique?: true;
}

export interface Table {
  entity: string;
  name: string;
  columns: Column[];
  indexes: Index[];
}

export function columnType({ kind }: TypeDescription): ColumnType {
  if (kind === 'list' || kind === 'message') return 'json';
  return kind === 'enum' ? 'text' : kind;
}

export function tablesOf({ entities, messages }: ModelDescription): Table[] {
  const tables = new Map(entities.map(({ key, table }) => [key, table]));
  return entities.map((entity) => ({
    entity: entity.name,
    name: entity.table,
    columns: entity.fields.map(({ name, column, type, length, optional, parent }) => ({
      field: name,
      name: column,
      type: columnType(type),
      length,
      optional: optional || undefined,
      nullable: type.nullable || undefined,
      values: type.kind === 'enum' ? type.values : undefined,
      shape: columnType(type) === 'json' ? shapeOf(type, messages) : undefined,
      references: parent && tables.get(parent.entity),
      cascade: parent?.cascade || undefined,
    })),
    indexes: indexesOf(entity),
  }));
}

/** Each ends with the id, so that a page comes from the index in order, with no sorting. */
function indexesOf({ table, fields }: EntityDescription): Index[] {
  const index = (columns: string[], unique = false): Index => ({
    name: indexName(table, columns, unique),
    columns,
    unique: unique || undefined,
  });
  const filters = fields.filter(({ findBy, unique }) => findBy && !unique);
  return fields.flatMap(({ column, unique, findBy, parent }) => {
    if (unique) return [index([column], true)];
    if (findBy) return [index([column, 'id'])];
    if (!parent) return [];
    return [
      index([column, 'id']),
      ...filters.map((filter) => index([column, filter.column, 'id'])),
    ];
  });
}

function shapeOf(type: TypeDescription, messages: MessageDescription[]): JsonShape {
  if (type.kind === 'list') return [shapeOf(type.of, messages)];
  if (type.kind !== 'message') return columnType(type);
  return Object.fromEntries(
    messageNamed(type.name, messages).fields.map((field) => [
      field.optional ? `${field.name}?` : field.name,
      shapeOf(field.type, messages),
    ]),
  );
}

/** Whether values stored in the old shape have all that the new one promises. */
export function fits(old: JsonShape | undefined, wanted: JsonShape | undefined): boolean {
  if (typeof old !== 'object' || typeof wanted !== 'object') {
    return old === wanted || (old === 'integer' && wanted === 'number');
  }
  if (Array.isArray(old) || Array.isArray(wanted)) {
    return Array.isArray(old) && Array.isArray(wanted) && fits(old[0], wanted[0]);
  }
  const had = new Map(Object.entries(old));
  return Object.entries(wanted).every(([key, shape]) => {
    if (!key.endsWith('?')) return fits(had.get(key), shape);
    const before = had.get(key) ?? had.get(key.slice(0, -1));
    return before === undefined || fits(before, shape);
  });
}
