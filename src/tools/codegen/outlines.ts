import type {
  EntityDescription,
  FieldDescription,
  MessageDescription,
  ModelDescription,
  TypeDescription,
} from '../../base/model/index.js';
import type { EntityOutline, FieldSpec } from '../../features/rest/index.js';
import { columnType } from './migrations/tables.js';
import { itemOf, messageNamed } from './read/types.js';

/** Each entity as a backend is told of it, with no property that would only state a default. */
export function outlinesOf({
  entities,
  messages,
}: Pick<ModelDescription, 'entities' | 'messages'>): Map<EntityDescription, EntityOutline> {
  const tables = new Map(entities.map(({ key, table }) => [key, table]));
  const outlineOf = ({ path, table, operations, authority, fields }: EntityDescription) => {
    const specs = fields.map(({ name, column, type, optional, findBy, readOnly, parent }) => {
      const dates = columnType(type) === 'json' ? datePaths(type, messages) : [];
      const spec: FieldSpec = {
        column,
        type: columnType(type),
        optional: optional || undefined,
        nullable: type.nullable || undefined,
        findBy: findBy || undefined,
        readOnly,
        parent: parent && { table: tables.get(parent.entity) as string, listPath: parent.listPath },
        dates: dates.length > 0 ? dates : undefined,
      };
      return [name, spec];
    });
    const given = Object.keys(authority).length > 0 ? authority : undefined;
    return { path, table, operations, authority: given, fields: Object.fromEntries(specs) };
  };
  return new Map(entities.map((entity) => [entity, outlineOf(entity)]));
}

/** The query parameters that filter a list. `below` is the parent field that its path fixes. */
export function filtersOf({ fields }: EntityDescription, below?: string): FieldDescription[] {
  return fields.flatMap(({ name, type, optional, findBy, parent }) => {
    const equal = { name, type: { ...type, nullable: false, rules: [] }, optional: true };
    const isNull: FieldDescription = {
      name: `${name}[null]`,
      type: { kind: 'boolean', nullable: false, rules: [] },
      optional: true,
      description: `Whether ${name} is ${type.nullable ? 'null' : 'absent'}.`,
    };
    const mayBeNull = (findBy || parent) && (type.nullable || optional) && name !== below;
    return [...(findBy ? [equal] : []), ...(mayBeNull ? [isNull] : [])];
  });
}

function datePaths(type: TypeDescription, messages: MessageDescription[]): string[][] {
  const item = itemOf(type);
  if (item.kind !== 'message') return item.kind === 'date' ? [[]] : [];
  return messageNamed(item.name, messages).fields.flatMap((field) =>
    datePaths(field.type, messages).map((path) => [field.name, ...path]),
  );
}
