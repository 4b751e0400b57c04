import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, beforeEach, describe, test } from 'node:test';
import { openDatabase, sql } from 'verticle/sql';
import { tempFolder } from '../../support/files.js';
import { eventually, runtimeFor } from '../../support/runtime.js';

const { ctx } = await runtimeFor(undefined, { bus: { maxBodyBytes: 1_000_000 } });
after(() => ctx.close());

const ROWS = 350;
const NUMBERS = Array.from({ length: ROWS }, (_, at) => at + 1);
const all = (on) => on.selectFrom('t').select('n').orderBy('n');
const endless = (on) =>
  on
    .withRecursive('up(n)', () => sql`(select 1 union all select n + 1 from up)`)
    .selectFrom('up')
    .select('n');
async function numbersOf(stream) {
  const numbers = [];
  for await (const { n } of stream) numbers.push(n);
  return numbers;
}

const urls = { 'a file': `sqlite:${join(tempFolder(), 'a.db')}`, memory: 'sqlite::memory:' };
for (const [where, url] of Object.entries(urls)) {
  describe(`a stream from SQLite in ${where}`, () => {
    let db;
    const open = (options) => openDatabase(ctx, { url, readers: 1, ...options });
    const places = [(work) => work(db), (work) => db.transaction().execute(work)];
    before(async () => {
      db = await open();
      await sql`pragma synchronous = off`.execute(db);
      await sql`create table t (n integer primary key)`.execute(db);
    });
    beforeEach(async () => {
      await db.deleteFrom('t').execute();
      await db
        .insertInto('t')
        .values(NUMBERS.map((n) => ({ n })))
        .execute();
    });

    test('gives every row as execute does, also past the size of one message', async () => {
      const mixed = sql`x'01'`.as('bytes');
      for (const inPlace of places) {
        await inPlace(async (on) => {
          const query = on.selectFrom('t').select([mixed, sql`${2n ** 60n}`.as('big')]);
          for (const one of [query, query.selectAll(), query.where('n', '<', 0)]) {
            const rows = [];
            for await (const row of one.stream(7)) rows.push(row);
            assert.deepEqual(rows, await one.execute());
          }
          const wide = all(on).select(sql`zeroblob(20000)`.as('bytes'));
          await assert.rejects(wide.execute(), { code: 'BODY_TOO_LARGE' });
          assert.deepEqual(await numbersOf(wide.stream()), NUMBERS);
        });
      }
    });

    test('reads no further than it is asked to, and a break frees its place', async () => {
      for (const inPlace of places) {
        await inPlace(async (on) => {
          for (let round = 0; round < 70; round++) {
            for await (const { n } of endless(on).stream(2)) if (n === 3) break;
          }
        });
      }
      for await (const _ of all(db).stream(1)) break;
      await db.deleteFrom('t').where('n', '>', 1).execute();
      assert.deepEqual(await numbersOf(all(db).stream()), [1]);
    });

    test('does not see the writes that are made while it is open', async () => {
      const writers = [
        (on, row) => on.insertInto('t').values(row).execute(),
        (on, row) => on.transaction().execute((own) => own.insertInto('t').values(row).execute()),
      ];
      const cases = [...writers.map((write) => [places[0], write]), [places[1], writers[0]]];
      for (const [inPlace, write] of cases) {
        await inPlace(async (on) => {
          const seen = [];
          for await (const { n } of all(on).stream(10)) {
            if (n % 50 === 1) await write(on, { n: n + 1000 });
            if (n === 2) assert.equal((await all(on).execute()).length, ROWS + 1);
            seen.push(n);
          }
          assert.deepEqual(seen, NUMBERS);
          await on.deleteFrom('t').where('n', '>', ROWS).execute();
        });
      }
    });

    test('goes on while a transaction is open, and shows none of it', async () => {
      const stream = all(db).stream(10);
      await stream.next();
      await db.transaction().execute(async (transaction) => {
        await transaction.deleteFrom('t').execute();
        assert.deepEqual(await numbersOf(stream), NUMBERS.slice(1));
      });
    });

    test('gives the rows of a write, and the errors of a statement', async () => {
      const failing = all(db).select(sql`iif(n = 300, abs(-1 << 63), 0)`.as('bad'));
      await assert.rejects(numbersOf(failing.stream()), { code: 'SQLITE_ERROR' });
      await assert.rejects(db.selectFrom('none').selectAll().stream().next(), /no such table/);
      const huge = all(db).select(sql`zeroblob(2000000)`.as('bytes')).limit(2);
      await assert.rejects(huge.stream().next(), { code: 'BODY_TOO_LARGE' });
      await assert.rejects(all(db).stream(0).next(), { code: 'INVALID_ARGUMENT' });
      assert.deepEqual(await numbersOf(db.deleteFrom('t').returning('n').stream()), NUMBERS);
      assert.deepEqual(await all(db).execute(), []);
    });

    test('fails, and does not end short, once its transaction, database or time has gone', async () => {
      const leaked = await db.transaction().execute(async (transaction) => {
        const stream = all(transaction).stream(1);
        await stream.next();
        return stream;
      });
      await assert.rejects(numbersOf(leaked));

      const other = await open();
      const closed = all(other).stream(1);
      await closed.next();
      await other.close();
      await assert.rejects(numbersOf(closed), { code: 'DATABASE_CLOSED' });

      const hasty = await open({ transactionTimeout: 1 });
      const slow = endless(hasty).stream(1);
      const failure = await eventually(() =>
        slow.next().then(
          () => false,
          (error) => error,
        ),
      );
      assert.equal(failure.code, 'STREAM_ENDED');
      await hasty.close();
    });

    test('is one of at most 64, of which a dead thread keeps none', async () => {
      const streamer = await ctx.deploy(new URL('./fixtures/streamer.js', import.meta.url), {
        config: { url },
      });
      await assert.rejects(ctx.bus.request('die in streams', 10), { code: 'RECEIVER_LOST' });
      await streamer.undeploy();
      const streams = [];
      const another = async () => {
        const stream = all(db).stream(1);
        await stream.next();
        return streams.push(stream);
      };
      while (streams.length < 64) await eventually(() => another().catch(() => false));
      await assert.rejects(another(), { code: 'TOO_MANY_STREAMS' });
      assert.equal((await all(db).execute()).length, ROWS);
      await Promise.all(streams.map((stream) => stream.return()));
    });
  });
}
