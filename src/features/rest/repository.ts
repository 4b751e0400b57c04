import type { Compilable, CompiledQuery, QueryResult } from 'kysely';
import { HttpError, messageOf } from '../../base/errors/index.js';
import { own } from '../../base/util/index.js';
import type { AnyTables, Kysely } from '../../io/sql/index.js';
import { decode, encode, indexName, nullFlagOf } from './columns.js';
import type { EntitySpec, InputOf, ListQuery, Page, RowOf } from './definitions.js';
import { checkListQuery } from './list-query.js';
import { Queries } from './queries.js';
import { checkId, invalid, parse, parseChanges, parseReplacement } from './validate.js';

type Values = Record<string, unknown>;

/** Where a repository's statements run. */
export interface Runner {
  /** For a statement that is known to write nothing and to take no lock. */
  read<Row>(query: CompiledQuery): Promise<QueryResult<Row>>;
  executeQuery<Row>(query: CompiledQuery): Promise<QueryResult<Row>>;
}

/** The rows of one entity. It holds writes to the model's rules, and runs no hooks. */
export class Repository<E extends EntitySpec = EntitySpec> {
  readonly #queries: Queries;
  readonly #runner: Runner;
  readonly #entity: E;

  constructor(db: Kysely<AnyTables>, entity: E);
  /** @internal */
  constructor(db: Kysely<AnyTables>, entity: E, queries: Queries, runner: Runner);
  constructor(
    db: Kysely<AnyTables>,
    entity: E,
    queries = new Queries(db, entity),
    runner = runnerOf(db),
  ) {
    this.#queries = queries;
    this.#runner = runner;
    this.#entity = entity;
  }

  /** @internal The same repository, with what it has compiled, in a call. */
  on(runner: Runner): Repository<E> {
    return new Repository(this.#queries.db, this.#entity, this.#queries, runner);
  }

  async create(values: InputOf<E>): Promise<RowOf<E>> {
    const record = await this.#recordOf(parse(this.#entity.input, values), true, false);
    return (await this.#write(this.#queries.insert(record)).catch(this.#explain)) as RowOf<E>;
  }

  async get(id: number): Promise<RowOf<E> | undefined> {
    const [record] = (await this.#runner.read<Values>(this.#queries.byId(checkId(id)))).rows;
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
    try {
      return await this.#write(this.#queries.delete(checkId(id)));
    } catch (error) {
      if (!breaksReference(error)) throw error;
      const message = `${this.#entity.name} ${id} has children. Delete them first.`;
      throw new HttpError(409, message, { code: 'HAS_CHILDREN' });
    }
  }

  /** With no `limit`, it gives every row that matches. */
  async list(query: ListQuery<E> = {}): Promise<Page<RowOf<E>>> {
    return this.page(checkListQuery(this.#entity, query));
  }

  /** @internal As `list`, for a query that has been checked. */
  async page(query: ListQuery): Promise<Page<RowOf<E>>> {
    const { where = {}, limit = Number.MAX_SAFE_INTEGER, offset = 0, sort = '' } = query;
    const page = this.#queries.page(where, sort, limit, offset);
    const data = (await this.#runner.read<Values>(page)).rows.map((record) => this.#rowOf(record));
    const isLast = data.length < limit && (data.length > 0 || offset === 0);
    if (isLast) return { data, total: offset + data.length };
    const { rows } = await this.#runner.read<{ total: number }>(this.#queries.count(where));
    return { data, total: rows[0]?.total as number };
  }

  /** @internal */
  async hasParent(table: string, id: unknown): Promise<boolean> {
    return (await this.#runner.read(this.#queries.parent(table, id))).rows.length > 0;
  }

  async #write(statement: Compilable): Promise<RowOf<E> | undefined> {
    const [record] = (await this.#runner.executeQuery<Values>(statement.compile())).rows;
    return record && this.#rowOf(record);
  }

  async #set(id: number, changes: Values): Promise<RowOf<E> | undefined> {
    if (Object.keys(changes).length === 0) return this.get(id);
    return this.#write(this.#queries.update(checkId(id), changes)).catch(this.#explain);
  }

  async #recordOf(values: Values, whole: boolean, exists = true): Promise<Values> {
    const record: Values = {};
    for (const [name, field] of this.#queries.fields) {
      const value = own(values, name);
      if (value === undefined && (!whole || (exists && field.readOnly))) continue;
      record[field.column] = encode(name, field, value);
      if (field.optional && field.nullable) record[nullFlagOf(field.column)] = value === null;
      // The foreign key would refuse it too, but SQLite does not say which one did.
      if (field.parent && value !== null && !(await this.hasParent(field.parent.table, value))) {
        const fields = { [name]: `There is no such parent: ${value}` };
        throw new HttpError(400, invalid(fields).message, { code: 'MISSING_PARENT', fields });
      }
    }
    return record;
  }

  #rowOf(record: Values): RowOf<E> {
    const row: Values = { id: record.id };
    for (const [name, field] of this.#queries.fields) {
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
      this.#queries.fields.find(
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

function runnerOf(db: Kysely<AnyTables>): Runner {
  const run: Runner['read'] = (query) => db.executeQuery(query as CompiledQuery<never>);
  return { read: run, executeQuery: run };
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
  return lazily((key) => {
    const entity = own(entities, key);
    return entity && new Repository(db, entity);
  });
}

/** @internal */
export function repositoriesOn<All extends Entities>(
  all: RepositoriesOf<All>,
  runner: Runner,
): RepositoriesOf<All> {
  return lazily((key) => all[key]?.on(runner));
}

function lazily<T extends object>(make: (key: string) => object | undefined): T {
  return new Proxy(Object.create(null), {
    get(made, key: string) {
      const repository = made[key] ?? make(key);
      if (repository) made[key] = repository;
      return repository;
    },
  });
}
