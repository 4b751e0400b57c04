import type { CompiledQuery, ExpressionBuilder } from 'kysely';
import { HttpError, messageOf } from '../errors/index.js';
import { type AnyTables, type Kysely, sql } from '../sql/index.js';
import { decode, encode, indexName, nullFlagOf } from './columns.js';
import type { EntitySpec, FieldSpec, InputOf, ListQuery, Page, RowOf } from './definitions.js';
import { checkListQuery, NOT_NULL, orderOf } from './list-query.js';
import { checkId, invalid, own, parse, parseChanges, parseReplacement } from './validate.js';

type Values = Record<string, unknown>;

/** The rows of one entity. It holds writes to the model's rules, and runs no hooks. */
export class Repository<E extends EntitySpec = EntitySpec> {
  readonly #db: Kysely<AnyTables>;
  readonly #entity: E;
  readonly #fields: [string, FieldSpec][];
  readonly #columns: string[] = ['id'];
  #byId: CompiledQuery<Values> | undefined;

  constructor(db: Kysely<AnyTables>, entity: E) {
    this.#db = db;
    this.#entity = entity;
    this.#fields = Object.entries(entity.fields);
    for (const [, { column, optional, nullable }] of this.#fields) {
      this.#columns.push(column, ...(optional && nullable ? [nullFlagOf(column)] : []));
    }
  }

  async create(values: InputOf<E>): Promise<RowOf<E>> {
    const record = await this.#recordOf(parse(this.#entity.input, values), true, false);
    const insert = this.#db.insertInto(this.#entity.table).values(record).returning(this.#columns);
    return this.#rowOf(await insert.executeTakeFirstOrThrow().catch(this.#explain));
  }

  async get(id: number): Promise<RowOf<E> | undefined> {
    this.#byId ??= this.#select().where('id', '=', 0).compile();
    const query = { ...this.#byId, parameters: [checkId(id)] };
    const [record] = (await this.#db.executeQuery<Values>(query)).rows;
    return record && this.#rowOf(record);
  }

  /** Sets the fields given, and leaves the rest. */
  async update(id: number, changes: Partial<InputOf<E>>): Promise<RowOf<E> | undefined> {
    return this.#set(id, await this.#recordOf(parseChanges(this.#entity.input, changes), false));
  }

  /** Sets every field: an optional one that is not given is cleared, unless it is read-only. */
  async replace(id: number, values: InputOf<E>): Promise<RowOf<E> | undefined> {
    return this.#set(id, await this.#recordOf(parseReplacement(this.#entity, values), true));
  }

  /** Resolves to the row that was deleted. */
  async delete(id: number): Promise<RowOf<E> | undefined> {
    const { table, name } = this.#entity;
    const deletion = this.#db.deleteFrom(table).where('id', '=', checkId(id));
    try {
      const record = await deletion.returning(this.#columns).executeTakeFirst();
      return record && this.#rowOf(record);
    } catch (error) {
      if (!breaksReference(error)) throw error;
      const message = `${name} ${id} has children. Delete them first.`;
      throw new HttpError(409, message, { code: 'HAS_CHILDREN' });
    }
  }

  /** With no `limit`, it gives every row that matches. */
  async list(query: ListQuery<E> = {}): Promise<Page<RowOf<E>>> {
    const checked = checkListQuery(this.#entity, query);
    const { where = {}, limit = Number.MAX_SAFE_INTEGER, offset = 0, sort } = checked;
    const matches = (eb: ExpressionBuilder<AnyTables, string>) =>
      eb.and(
        Object.entries(where).flatMap(([name, value]) => {
          const field = this.#entity.fields[name] as FieldSpec;
          if (value !== null && value !== NOT_NULL) {
            return [eb(field.column, '=', encode(name, field, value))];
          }
          const flagged = field.optional && field.nullable;
          const flag = flagged ? [eb(nullFlagOf(field.column), 'is', true)] : [];
          const isNull = eb.and([eb(field.column, 'is', null), ...flag]);
          return [value === null ? isNull : eb.not(isNull)];
        }),
      );
    let page = this.#select().where(matches).limit(limit).offset(offset);
    for (const { field, reversed } of orderOf(this.#entity, sort)) {
      // The two databases disagree on where nulls go.
      const empty = field.optional || field.nullable;
      page = page.orderBy(field.column, (by) => {
        if (reversed) return empty ? by.desc().nullsLast() : by.desc();
        return empty ? by.asc().nullsFirst() : by.asc();
      });
    }
    const data = (await page.execute()).map((record) => this.#rowOf(record));
    const isLast = data.length < limit && (data.length > 0 || offset === 0);
    if (isLast) return { data, total: offset + data.length };
    const count = this.#db.selectFrom(this.#entity.table).select(sql<number>`count(*)`.as('total'));
    return { data, total: (await count.where(matches).executeTakeFirstOrThrow()).total };
  }

  #select() {
    return this.#db.selectFrom(this.#entity.table).select(this.#columns);
  }

  async #set(id: number, changes: Values): Promise<RowOf<E> | undefined> {
    if (Object.keys(changes).length === 0) return this.get(id);
    const update = this.#db.updateTable(this.#entity.table).set(changes);
    const one = update.where('id', '=', checkId(id)).returning(this.#columns);
    const record = await one.executeTakeFirst().catch(this.#explain);
    return record && this.#rowOf(record);
  }

  async #recordOf(values: Values, whole: boolean, exists = true): Promise<Values> {
    const record: Values = {};
    for (const [name, field] of this.#fields) {
      const value = own(values, name);
      if (value === undefined && (!whole || (exists && field.readOnly))) continue;
      record[field.column] = encode(name, field, value);
      if (field.optional && field.nullable) record[nullFlagOf(field.column)] = value === null;
      // The foreign key would refuse it too, but SQLite does not say which one did.
      if (field.parent && value !== null && !(await hasRow(this.#db, field.parent.table, value))) {
        const fields = { [name]: `There is no such parent: ${value}` };
        throw new HttpError(400, invalid(fields).message, { code: 'MISSING_PARENT', fields });
      }
    }
    return record;
  }

  #rowOf(record: Values): RowOf<E> {
    const row: Values = { id: record.id };
    for (const [name, field] of this.#fields) {
      const value = decode(field, record);
      if (value !== undefined) row[name] = value;
    }
    return row as RowOf<E>;
  }

  /** Turns a refused write into an answer that names the field, and shows no SQL. */
  readonly #explain = (error: unknown): never => {
    const { table, name } = this.#entity;
    const { code, constraint } = error as { code?: string; constraint?: string };
    if (breaksReference(error)) {
      throw new HttpError(400, `A parent of the ${name} is gone.`, { code: 'MISSING_PARENT' });
    }
    if (code === '54000') throw invalid({ '': 'An indexed text is too long to store' });
    if (code !== '23505' && code !== 'SQLITE_CONSTRAINT_UNIQUE') throw error;
    const [taken] =
      this.#fields.find(
        ([, { column }]) =>
          constraint === indexName(table, [column], true) ||
          messageOf(error).endsWith(`: ${table}.${column}`),
      ) ?? [];
    throw new HttpError(409, `Another ${name} has the same ${taken ?? 'values'}.`, {
      code: 'DUPLICATE',
      fields: taken === undefined ? {} : { [taken]: 'Already taken' },
    });
  };
}

export async function hasRow(db: Kysely<AnyTables>, table: string, id: unknown): Promise<boolean> {
  return (await db.selectFrom(table).select('id').where('id', '=', id).execute()).length > 0;
}

function breaksReference(error: unknown): boolean {
  const { code } = error as { code?: string };
  return code === '23503' || code === 'SQLITE_CONSTRAINT_FOREIGNKEY';
}

export type Entities = Record<string, EntitySpec>;
export type RepositoriesOf<All extends Entities> = {
  readonly [Key in keyof All]: Repository<All[Key]>;
};

/** A repository for each entity, on a database or a transaction. Each is made when first used. */
export function repositoriesOf<All extends Entities>(
  entities: All,
  db: Kysely<AnyTables>,
): RepositoriesOf<All> {
  return new Proxy(Object.create(null), {
    get(made, key: string) {
      const entity = own(entities, key);
      if (entity) made[key] ??= new Repository(db, entity);
      return made[key];
    },
  });
}
