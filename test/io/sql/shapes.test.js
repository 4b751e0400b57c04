import assert from 'node:assert/strict';
import { test } from 'node:test';
import fc from 'fast-check';
import { PostgresQueryCompiler, SqliteQueryCompiler, sql } from 'kysely';
import { openDatabase } from 'verticle/sql';
import { needsPostgres, startPostgres } from '../../support/postgres.js';
import { runtimeFor } from '../../support/runtime.js';

const name = fc.constantFrom('a', 'b', 't.a', 'a as b');
const value = fc.oneof(
  fc.nat(3),
  fc.constantFrom('a', "it's", null, true, new Date(0), new Date(1)),
);
const parts = fc.record({
  columns: fc.array(name, { minLength: 1, maxLength: 2 }),
  values: fc.array(value, { minLength: 2, maxLength: 3 }),
  form: fc.nat(6),
});

const forms = [
  (db, columns, [x, y]) => db.selectFrom('t').where('a', '=', x).limit(y).select(columns),
  (db, columns, values) => db.selectFrom('t').select(columns).where('a', 'in', values),
  (db, _, [x, y]) => db.updateTable('t').where('a', '=', x).set({ b: y }),
  (db, _, values) => db.insertInto('t').values(values.map((a) => ({ a, b: values[0] }))),
  (db, _, [x, y]) => db.selectFrom('t').select(sql`${sql.lit(x)} + ${y}`.as('n')),
  (db, _, [x, y]) => {
    const same = sql`${x}`;
    return db.deleteFrom('t').where(sql`${same} < ${x === y ? same : sql`${y}`}`);
  },
  (db, columns, [x, y]) =>
    db
      .selectFrom('t')
      .where('a', 'in', db.selectFrom('u').select(columns).where('b', '>', x))
      .select((eb) => eb.val(y).as('v')),
];

function compilesAlike(db, plain) {
  const alike = ({ form, columns, values }) => {
    const { query, sql, parameters } = forms[form](db, columns, values).compile();
    const expected = plain.compileQuery(query);
    assert.deepEqual([sql, parameters], [expected.sql, expected.parameters]);
  };
  fc.assert(fc.property(parts, alike), { seed: 11, numRuns: 3000 });
}

test('a query whose shape recurs compiles as Kysely alone compiles it', async (t) => {
  const db = await openDatabase((await runtimeFor(t)).ctx, { url: 'sqlite::memory:' });
  compilesAlike(db, new SqliteQueryCompiler());
});

test('so it does on PostgreSQL, whose values are numbered', needsPostgres(), async (t) => {
  const { url } = await startPostgres(t);
  compilesAlike(
    await openDatabase((await runtimeFor(t)).ctx, { url }),
    new PostgresQueryCompiler(),
  );
});
