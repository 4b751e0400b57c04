import type { Compilable, CompiledQuery, ExpressionBuilder } from 'kysely';
import { boundedCache, type Cache } from '../../base/util/index.js';
import { type AnyTables, type Kysely, sql } from '../../io/sql/index.js';
import { encode, nullFlagOf } from './columns.js';
import type { EntitySpec, FieldSpec } from './definitions.js';
import { NOT_NULL, orderOf } from './list-query.js';

type Values = Record<string, unknown>;

/** For each entity. Clients choose the filters and the order, and so how many there could be. */
const MAX_COMPILED = 100;
/** As a literal it tells SQLite's thread that one step gives the whole result. */
const ONE = sql.lit(1);

/** The statements of one entity. Each form of read is compiled once. */
export class Queries {
  readonly fields: [string, FieldSpec][];
  readonly #columns: string[] = ['id'];
  /** A plugin may add values, or give other SQL each time. */
  readonly #reusable: boolean;
  #compiled: Cache<string, CompiledQuery> | undefined;

  constructor(
    readonly db: Kysely<AnyTables>,
    private readonly entity: EntitySpec,
  ) {
    this.fields = Object.entries(entity.fields);
    this.#reusable = db.getExecutor().plugins.length === 0;
    for (const [, { column, optional, nullable }] of this.fields) {
      this.#columns.push(column, ...(optional && nullable ? [nullFlagOf(column)] : []));
    }
  }

  insert(record: Values): Compilable {
    return this.db.insertInto(this.entity.table).values(record).returning(this.#columns);
  }

  update(id: number, changes: Values): Compilable {
    const update = this.db.updateTable(this.entity.table).set(changes);
    return update.where('id', '=', id).returning(this.#columns);
  }

  delete(id: number): Compilable {
    return this.db.deleteFrom(this.entity.table).where('id', '=', id).returning(this.#columns);
  }

  byId(id: number): CompiledQuery {
    return this.#once('id', [id], () => this.#select().where('id', '=', id).limit(ONE));
  }

  parent(table: string, id: unknown): CompiledQuery {
    return this.#once(`parent ${table}`, [id], () =>
      this.db.selectFrom(table).select('id').where('id', '=', id).limit(ONE),
    );
  }

  page(where: Values, sort: string, limit: number, offset: number): CompiledQuery {
    const { form, values, matches } = this.#filter(where);
    const order = orderOf(this.entity, sort);
    const sorted = order.map(({ field, reversed }) => `${field.column}\0${reversed}`).join('\0');
    return this.#once(`page ${form}\0${sorted}`, [...values, limit, offset], () => {
      let page = this.#select().where(matches).limit(limit).offset(offset);
      for (const { field, reversed } of order) {
        // The two databases disagree on where nulls go.
        const empty = field.optional || field.nullable;
        page = page.orderBy(field.column, (by) => {
          if (reversed) return empty ? by.desc().nullsLast() : by.desc();
          return empty ? by.asc().nullsFirst() : by.asc();
        });
      }
      return page;
    });
  }

  count(where: Values): CompiledQuery {
    const { form, values, matches } = this.#filter(where);
    return this.#once(`count ${form}`, values, () => {
      const all = this.db.selectFrom(this.entity.table).select(sql`count(*)`.as('total'));
      // SQLite counts a whole table by its pages, but row by row under any `where`, even `1 = 1`.
      return (form ? all.where(matches) : all).limit(ONE);
    });
  }

  #select() {
    return this.db.selectFrom(this.entity.table).select(this.#columns);
  }

  /** Filters of one `form` differ only in their `values`. */
  #filter(where: Values) {
    const terms = Object.entries(where).map(([name, given]) => {
      const field = this.entity.fields[name] as FieldSpec;
      const test = given === null ? 'null' : given === NOT_NULL ? 'not null' : '=';
      return { field, test, value: test === '=' ? encode(name, field, given) : undefined };
    });
    const matches = (eb: ExpressionBuilder<AnyTables, string>) =>
      eb.and(
        terms.map(({ field: { column, optional, nullable }, test, value }) => {
          if (test === '=') return eb(column, '=', value);
          const flag = optional && nullable ? [eb(nullFlagOf(column), 'is', true)] : [];
          const isNull = eb.and([eb(column, 'is', null), ...flag]);
          return test === 'null' ? isNull : eb.not(isNull);
        }),
      );
    return {
      form: terms.map(({ field, test }) => `${field.column}\0${test}`).join('\0'),
      values: terms.filter(({ test }) => test === '=').map(({ value }) => value),
      matches,
    };
  }

  /** `parameters` are those that `build` binds, in their order. */
  #once(form: string, parameters: unknown[], build: () => Compilable): CompiledQuery {
    if (!this.#reusable) return build().compile();
    this.#compiled ??= boundedCache({ max: MAX_COMPILED });
    let compiled = this.#compiled.get(form);
    if (!compiled) {
      compiled = build().compile();
      this.#compiled.set(form, compiled);
    }
    return { sql: compiled.sql, query: compiled.query, queryId: compiled.queryId, parameters };
  }
}
