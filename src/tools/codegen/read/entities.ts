import { z } from 'zod';
import type {
  Entity,
  EntityDescription,
  Field,
  FieldDescription,
  Operation,
  StoredFieldDescription,
  TypeDescription,
} from '../../../base/model/index.js';
import { nullFlagOf, routesOf } from '../../../features/rest/index.js';
import { camelCase, kebabCase, listMethod, pascalCase, snakeCase } from '../names.js';
import { outlinesOf } from '../outlines.js';
import { checked, flag, Names, name, named, pathOf, type Routes, text, wrong } from './checks.js';
import type { Schema } from './rules.js';
import { isReadOnly, isScalar, jsonOf, type TypeReader } from './types.js';

const OPERATIONS: Operation[] = ['create', 'get', 'update', 'delete', 'list'];
const LIST_OPTIONS = ['limit', 'offset', 'sort'];
/** PostgreSQL cuts names at 63 bytes, and a column may need a second with a suffix. */
const MAX_NAME_BYTES = 57;
const MAX_LENGTH = 10_485_760;
const POSTGRES_COLUMNS = ['tableoid', 'xmin', 'cmin', 'xmax', 'cmax', 'ctid'];

const entityForm = z.strictObject({
  fields: named,
  operations: z.array(z.enum(OPERATIONS)).default(OPERATIONS),
  authority: z.unknown().optional(),
  path: text,
  table: name.optional(),
  renamedFrom: text,
  description: text,
});
/** An authority that is named must be there: one from a variable that is not set would open a route. */
const authority = z.string().min(1).exactOptional();
const authorityForm = z.strictObject(
  Object.fromEntries(['read', 'write', ...OPERATIONS].map((key) => [key, authority])),
  { error: `Expected an authority, or one for each of: read, write, ${OPERATIONS.join(', ')}` },
);
const column = {
  column: name.optional(),
  renamedFrom: text,
  fill: z.unknown().optional(),
  unique: flag,
};
const fieldForm = z.strictObject({
  ...column,
  findBy: flag,
  length: z.int().min(1).max(MAX_LENGTH).optional(),
});
const parentForm = z.strictObject({ ...column, cascade: flag, nullable: flag, path: text });

type Options = z.output<typeof fieldForm> & Partial<z.output<typeof parentForm>>;

export function readEntities(
  given: [name: string, entity: unknown, place: string][],
  types: TypeReader,
  routes: Routes,
): EntityDescription[] {
  const tables = new Names('table');
  tables.claim('verticle_migrations', 'the record of migrations');
  const forms = given.map(([name, entity, place]) => {
    const form = checked(entityForm, (entity as Entity).definition, place);
    const path = pathOf(`${place}.path`, form.path ?? kebabCase(name));
    if (path === '/' || path.includes(':'))
      throw wrong(`${place}.path`, 'Expected a fixed path, such as /books');
    return { ...form, name, entity, place, path };
  });
  const paths = new Map(forms.map(({ name, path }) => [name, path]));

  const entities = forms.map((form): EntityDescription => {
    const { name, place, path, renamedFrom, description } = form;
    if (Object.hasOwn(form.fields, 'id'))
      throw wrong(`${place}.id`, 'The id is generated. Leave it out');
    const message = types.message(form.entity, place);
    message.description ??= description;
    if (message.fields.length === 1) throw wrong(place, 'An entity needs at least one field');
    for (const derived of [`New${message.name}`, `${pascalCase(name)}Hooks`])
      types.typeNames.claim(derived, place);
    const table = tables.claim(sqlName(form.table ?? snakeCase(name), place, 'table'), place);
    if (/^(?:sqlite|pg)_/i.test(table))
      throw wrong(place, `The name ${table} is the database's. Set table`);

    const columns = new Names('column');
    for (const taken of ['id', ...POSTGRES_COLUMNS]) columns.claim(taken, 'the database itself');
    const methods = new Names('client method');
    const fields = message.fields.slice(1).map((field) => {
      const at = `${place}.${field.name}`;
      const stored = readField(field, form.fields[field.name] as Partial<Field>, at, path, paths);
      columns.claim(stored.column, at);
      if (field.optional && field.type.nullable) columns.claim(nullFlagOf(stored.column), at);
      if (stored.parent) methods.claim(listMethod(field.name), at);
      return stored;
    });
    const operations = OPERATIONS.filter((operation) => form.operations.includes(operation));
    const listedAlone = fields.every(({ parent, type }) => !parent || type.nullable);
    const authority = authoritiesOf(form.authority, operations, `${place}.authority`);
    const names = { name, key: camelCase(name), message: message.name, path, table };
    return { ...names, operations, listedAlone, authority, fields, renamedFrom, description };
  });
  for (const [{ name }, outline] of outlinesOf({ entities, messages: types.messages })) {
    for (const { method, path, below } of routesOf(outline, [])) {
      routes.claim(method, path, below ? `entities.${name}.${below}` : `entities.${name}`);
    }
  }
  checkParentsCanExist(entities);
  return entities;
}

function readField(
  field: FieldDescription,
  given: Partial<Field>,
  place: string,
  ownPath: string,
  paths: Map<string, string>,
): StoredFieldDescription {
  const isChild = 'parent' in given;
  const form = isChild ? parentForm : fieldForm;
  const options = checked(form, given.schema ? given.options : {}, place) as Options;
  const { findBy = false, cascade = false, unique, renamedFrom, fill } = options;
  const schema = (given.schema ?? given) as Schema;
  const { type } = field;
  if ((findBy || unique) && !isScalar(type)) {
    throw wrong(place, `A ${type.kind} is stored as JSON, so it cannot be findBy or unique`);
  }
  if (findBy && LIST_OPTIONS.includes(field.name)) {
    throw wrong(
      place,
      `?${field.name}= is an option of every list, so this field cannot be findBy`,
    );
  }
  const stored: StoredFieldDescription = {
    ...field,
    column: sqlName(options.column ?? snakeCase(field.name), place, 'column'),
    length: lengthOf(type, options.length, place),
    findBy,
    unique,
    readOnly: isReadOnly(schema, type) || undefined,
    renamedFrom,
    fill: fill === undefined ? undefined : jsonOf(schema, fill, place, 'fill'),
  };
  if (!isChild) return stored;
  const parentPath = paths.get(given.parent as string);
  if (!parentPath) {
    throw wrong(
      place,
      `Unknown parent "${given.parent}". The entities are: ${[...paths.keys()].join(', ')}`,
    );
  }
  if (options.path?.includes(':'))
    throw wrong(`${place}.path`, 'Expected a fixed path, such as chapters');
  const listPath = pathOf(place, parentPath, ':id', options.path ?? ownPath);
  return { ...stored, parent: { entity: camelCase(given.parent as string), cascade, listPath } };
}

/** A column's length is also a rule, so that text too long for it is a 400 on every database. */
function lengthOf(
  type: TypeDescription,
  length: number | undefined,
  place: string,
): number | undefined {
  if (type.kind !== 'text') {
    if (length === undefined) return undefined;
    throw wrong(place, 'Only text has a length');
  }
  const max = Math.min(
    ...type.rules.flatMap(({ rule, value }) => (rule === 'max' ? [Number(value)] : [])),
  );
  if (length === undefined) return max >= 1 && max <= MAX_LENGTH ? max : undefined;
  if (max === Number.POSITIVE_INFINITY) type.rules.push({ rule: 'max', value: length });
  else if (max > length)
    throw wrong(place, `It allows ${max} characters, but its column only ${length}`);
  return length;
}

function sqlName(wanted: string, place: string, option: string): string {
  if (Buffer.byteLength(wanted) <= MAX_NAME_BYTES) return wanted;
  throw wrong(
    place,
    `The ${option} ${wanted} is longer than ${MAX_NAME_BYTES} bytes. Set ${option}`,
  );
}

function authoritiesOf(
  given: unknown,
  offered: Operation[],
  place: string,
): EntityDescription['authority'] {
  const both = typeof given === 'string' ? { read: given, write: given } : given;
  const form = checked(authorityForm, both === undefined ? {} : both, place);
  const entries = OPERATIONS.flatMap((operation) => {
    const reads = operation === 'get' || operation === 'list';
    const authority = form[operation] ?? (reads ? form.read : form.write);
    return authority && (reads || offered.includes(operation)) ? [[operation, authority]] : [];
  });
  return Object.fromEntries(entries);
}

function checkParentsCanExist(entities: EntityDescription[]): void {
  const byKey = new Map(entities.map((entity) => [entity.key, entity]));
  const clear = new Set<EntityDescription>();
  const visit = (entity: EntityDescription, trail: EntityDescription[]): void => {
    if (clear.has(entity)) return;
    for (const { name, parent, type } of entity.fields) {
      const next = parent && !type.nullable ? byKey.get(parent.entity) : undefined;
      if (!next) continue;
      if (next === entity || trail.includes(next)) {
        const problem = `${next.name} would be its own ancestor, so no first row could exist. Set nullable`;
        throw wrong(`entities.${entity.name}.${name}`, problem);
      }
      visit(next, [...trail, entity]);
    }
    clear.add(entity);
  };
  for (const entity of entities) visit(entity, []);
}
