import type {
  EntityDescription,
  ModelDescription,
  StoredFieldDescription,
} from '../../../base/model/index.js';
import {
  type ColumnDefinition,
  type MigrationStep,
  nullFlagOf,
} from '../../../features/rest/index.js';
import { type Column, fits, type Index, type Table, tablesOf } from './tables.js';

export interface Difference {
  steps: MigrationStep[];
  /** What the steps would destroy. */
  losses: string[];
  /** New required fields that existing rows have no value for. */
  unfilled: string[];
}

type Rename = [from: string, to: string];

const hasFlag = ({ optional, nullable }: Column): boolean => Boolean(optional && nullable);
const temporary = (at: number): string => `verticle_renaming_${at}`;

function definitionOf(column: Column): ColumnDefinition {
  const { name, type, length, optional, nullable, references, cascade } = column;
  const notNull = optional || nullable ? undefined : true;
  return { name, type, length, notNull, references, cascade };
}

const flagOf = ({ name }: Column): ColumnDefinition => ({
  name: nullFlagOf(name),
  type: 'boolean',
});

/**
 * Finds what each new thing used to be: by a rename mark, by its name in the model, or by its name in
 * the database. A mark whose work is done is ignored, so that it can stay in the model.
 */
function pair<Key extends string, T extends Record<Key | 'name', string>>(
  before: T[],
  after: T[],
  key: Key,
  marks: { renamedFrom?: string }[],
): Map<T, T> {
  const pairs = new Map<T, T>();
  const free = new Set(before);
  const known = new Set(before.map((old) => old[key]));
  const rules: ((old: T, item: T, at: number) => boolean)[] = [
    (old, item, at) => old[key] === marks[at]?.renamedFrom && !known.has(item[key]),
    (old, item) => old[key] === item[key],
    (old, item) => old.name === item.name,
  ];
  for (const rule of rules) {
    for (const [at, item] of after.entries()) {
      const old = pairs.has(item) ? undefined : [...free].find((other) => rule(other, item, at));
      if (old && free.delete(old)) pairs.set(item, old);
    }
  }
  return pairs;
}

/** Goes by way of temporary names if one's new name is another's old one. */
function inSafeOrder(all: Rename[]): Rename[] {
  const renames = all.filter(([from, to]) => from !== to);
  const sources = new Set(renames.map(([from]) => from.toLowerCase()));
  if (!renames.some(([, to]) => sources.has(to.toLowerCase()))) return renames;
  return [
    ...renames.map(([from], at): Rename => [from, temporary(at)]),
    ...renames.map(([, to], at): Rename => [temporary(at), to]),
  ];
}

const hasIntactIndex = ({ indexes }: Table, name: string, moved: Set<string>): boolean =>
  indexes.some((index) => index.name === name && !index.columns.some((one) => moved.has(one)));

export function diff(before: Table[], model: ModelDescription): Difference {
  const after = tablesOf(model);
  const pairs = pair(before, after, 'entity', model.entities);
  const kept = new Set(pairs.values());
  const dropped = before.filter((table) => !kept.has(table));
  // Tables are dropped last, when nothing refers to them, so one may have to give up its name first.
  const lastName = ({ name }: Table): string =>
    after.some((table) => table.name.toLowerCase() === name.toLowerCase()) ? `${name}__old` : name;
  const newNames = new Map([
    ...[...pairs].map(([table, old]): Rename => [old.name, table.name]),
    ...dropped.map((old): Rename => [old.name, lastName(old)]),
  ]);

  const result: Difference = {
    steps: [],
    losses: dropped.map(({ entity }) => `${entity} is gone, so its rows would be deleted`),
    unfilled: [],
  };
  const staleIndexes = dropped.flatMap((old) => (lastName(old) === old.name ? [] : old.indexes));
  const created: MigrationStep[] = [];
  const indexed: MigrationStep[] = [];
  for (const [at, table] of after.entries()) {
    const old = pairs.get(table);
    let { indexes } = table;
    if (old) {
      const entity = model.entities[at] as EntityDescription;
      const moved = new TableChange(table, entity, newNames, result).from(old);
      const stays = ({ name }: Index): boolean =>
        [old, table].every((side) => hasIntactIndex(side, name, moved));
      staleIndexes.push(...old.indexes.filter((index) => !stays(index)));
      indexes = indexes.filter((index) => !stays(index));
    } else {
      const columns = table.columns.flatMap((column) => [
        definitionOf(column),
        ...(hasFlag(column) ? [flagOf(column)] : []),
      ]);
      created.push({ do: 'createTable', table: table.name, columns });
    }
    for (const index of indexes) indexed.push({ do: 'createIndex', table: table.name, ...index });
  }
  result.steps = [
    ...staleIndexes.map(({ name }): MigrationStep => ({ do: 'dropIndex', name })),
    ...inSafeOrder([...newNames]).map(
      ([table, to]): MigrationStep => ({ do: 'renameTable', table, to }),
    ),
    ...created,
    ...result.steps,
    ...indexed,
  ];
  if (dropped.length > 0) result.steps.push({ do: 'dropTables', tables: dropped.map(lastName) });
  return result;
}

/** The steps that bring the columns of one table up to date. */
class TableChange {
  constructor(
    private readonly table: Table,
    private readonly entity: EntityDescription,
    private readonly newTableNames: Map<string, string>,
    private readonly result: Difference,
  ) {}

  /** Returns the old names of the columns that were dropped or renamed. */
  from(old: Table): Set<string> {
    const { columns, name: table } = this.table;
    const { fields } = this.entity;
    const { steps } = this.result;
    const pairs = pair(old.columns, columns, 'field', fields);
    const successors = new Map([...pairs].map(([column, was]) => [was, column]));
    const renames: Rename[] = [];
    const moved = new Set<string>();
    for (const was of old.columns) {
      const column = successors.get(was);
      const keeps = column && this.#canHold(column, was);
      if (keeps) renames.push([was.name, column.name]);
      else {
        const change = column ? 'has another type' : 'is gone';
        this.#lose(was, `${change}, so its values would be deleted`);
        steps.push({ do: 'dropColumn', table, column: was.name });
        if (column) pairs.delete(column);
      }
      if (!keeps || column.name !== was.name) moved.add(was.name);
      if (!hasFlag(was)) continue;
      if (keeps && hasFlag(column)) renames.push([flagOf(was).name, flagOf(column).name]);
      else {
        if (keeps) this.#lose(was, 'could no longer tell absent from null');
        steps.push({ do: 'dropColumn', table, column: flagOf(was).name });
      }
    }
    for (const [column, to] of inSafeOrder(renames))
      steps.push({ do: 'renameColumn', table, column, to });
    for (const [at, column] of columns.entries()) {
      this.#change(column, pairs.get(column), fields[at] as StoredFieldDescription);
    }
    return moved;
  }

  #canHold(column: Column, was: Column): boolean {
    const otherParent =
      was.references && column.references && this.#parentOf(was) !== column.references;
    return !otherParent && fits(was.type, column.type) && fits(was.shape, column.shape);
  }

  #change(column: Column, was: Column | undefined, field: StoredFieldDescription): void {
    const { steps, unfilled } = this.result;
    const { name, type, length, values } = column;
    const table = this.table.name;
    const at = { table, column: name };
    const wanted = definitionOf(column);
    const current: ColumnDefinition = was
      ? { ...definitionOf(was), name, references: this.#parentOf(was) }
      : { name, type, length };
    if (!was) steps.push({ do: 'addColumn', table, column: current });
    if (hasFlag(column) && !(was && hasFlag(was))) {
      const flag = flagOf(column);
      steps.push({ do: 'addColumn', table, column: flag });
      if (was?.nullable)
        steps.push({ do: 'fill', table, column: flag.name, value: true, whereNull: name });
    }
    const fill = field.fill ?? field.default ?? undefined;
    if (fill !== undefined && (!was || (wanted.notNull && !current.notNull))) {
      const value = type === 'json' ? JSON.stringify(fill) : (fill as string);
      steps.push({ do: 'fill', ...at, value });
    } else if (!was && wanted.notNull) unfilled.push(`${this.entity.name}.${column.field}`);
    if (was && length !== undefined && length < this.#longest(was)) {
      this.#lose(column, `would be cut to ${length} characters`);
      steps.push({ do: 'truncate', ...at, length });
    }
    if (was && values && !was.values?.every((value) => values.includes(value))) {
      steps.push({ do: 'requireValues', ...at, values });
    }
    if (JSON.stringify(current) !== JSON.stringify(wanted))
      steps.push({ do: 'alterColumn', table, column: wanted });
  }

  #longest({ values, length }: Column): number {
    return values
      ? Math.max(...values.map((value) => value.length))
      : (length ?? Number.POSITIVE_INFINITY);
  }

  #parentOf({ references }: Column): string | undefined {
    return references && this.newTableNames.get(references);
  }

  #lose({ field }: Column, how: string): void {
    this.result.losses.push(`${this.entity.name}.${field} ${how}`);
  }
}
