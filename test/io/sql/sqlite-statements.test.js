import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { openDatabase, sql } from 'verticle/sql';
import { tempFolder } from '../../support/files.js';
import { runtimeFor } from '../../support/runtime.js';

const { ctx } = await runtimeFor();
after(() => ctx.close());
const db = await openDatabase(ctx, { url: `sqlite:${join(tempFolder(), 'a.db')}`, readers: 1 });
const run = async (text, on = db) => (await sql.raw(text).execute(on)).rows;
await run('pragma synchronous = off');
await run('create table t (n integer, old text)');
await run(`insert into t values (1, 'a'), (2, 'b')`);

test('a read in a crowd of reads sees every write that has resolved', async () => {
  await run('create table counter as select 0 as n');
  let written = 0;
  const reader = async () => {
    while (written < 200) {
      const least = written;
      const [{ n }] = await run('select n from counter');
      assert.ok(n >= least, `read ${n} after ${least}`);
      if (n % 7 === 0) await assert.rejects(run('select abs(-1 << 63) from counter'));
    }
  };
  const readers = Promise.all(Array.from({ length: 20 }, reader));
  for (; written < 200; written++) await run('update counter set n = n + 1');
  await readers;
});

test('only a limit of the statement itself makes it one row', async () => {
  for (const text of [
    'select n from t -- limit 1',
    'select n from t /* limit 1',
    'select n from t; select 1 limit 1',
    'select n from t limit 11',
    'select n from t where n >= (select 1 limit 1)',
  ]) {
    assert.deepEqual(await run(text), [{ n: 1 }, { n: 2 }], text);
  }
  for (const n of [1, 3, 2, 1]) {
    const { rows } = await sql`select n from t where n = ${n} limit 1`.execute(db);
    assert.deepEqual(rows, n === 3 ? [] : [{ n }]);
  }
});

test('a star follows the schema, on every thread', async () => {
  const both = async (text) => [
    await run(text),
    await db.transaction().execute((on) => run(text, on)),
  ];
  const texts = ['select * from t limit 1', 'select t.* from t where n = 1'];
  for (const text of texts) await both(text);
  await run('alter table t rename column old to new');
  const rows = [{ n: 1, new: 'a' }];
  for (const text of texts) assert.deepEqual(await both(text), [rows, rows]);
});

test('a read-only transaction refuses writes, and the next one does not', async () => {
  const write = (on) => run('update t set n = n', on);
  for (let round = 0; round < 2; round++) {
    await assert.rejects(db.transaction().setAccessMode('read only').execute(write), {
      code: 'SQLITE_READONLY',
    });
    await db.transaction().execute(write);
  }
});

test('a connection goes on after its transaction', async () => {
  await db.connection().execute(async (connection) => {
    for (let round = 0; round < 2; round++) {
      await connection.transaction().execute((on) => run('update t set n = n', on));
      assert.equal((await run('select n from t', connection)).length, 2);
    }
  });
});

test('reads with the same SQL each get their own rows, or their own error', async () => {
  const lowest = -(2n ** 63n);
  const values = Array.from({ length: 300 }, (_, n) => ({ 7: lowest, 200: Symbol() })[n] ?? -n);
  const reads = values.map((value) => sql`select abs(${value}) as n`.execute(db));
  for (const [n, { value, reason }] of (await Promise.allSettled(reads)).entries()) {
    if (n === 7) assert.match(reason.message, /overflow/);
    else if (n === 200) assert.match(reason.message, /symbol/);
    else assert.deepEqual(value.rows, [{ n }]);
  }
});

test('reads with the same SQL are all answered, however slow or large they are together', async () => {
  const large = (n) => sql`select ${n} as n, zeroblob(${6_000_000}) as bytes`.execute(db);
  const slow = (n) =>
    sql`select max(i) - 100000 as n from (with recursive c(i) as
      (select 1 union all select i + 1 from c where i < 100000 + ${n}) select i from c)`.execute(
      db,
    );
  for (const read of [large, slow]) {
    const results = await Promise.all([1, 2, 3, 4].map(read));
    assert.deepEqual(
      results.map(({ rows }) => rows[0].n),
      [1, 2, 3, 4],
    );
  }
});
