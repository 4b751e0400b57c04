import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { openDatabase, sql } from 'verticle/sql';
import { onEachDatabase } from '../../support/databases.js';
import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/processes.js';
import { deferred, runtimeFor } from '../../support/runtime.js';

async function notes(t, options) {
  const { ctx } = await runtimeFor(t);
  const db = await openDatabase(ctx, options);
  await sql`create table note (id bigint primary key, text text)`.execute(db);
  const add = (on, id, text = '') => on.insertInto('note').values({ id, text }).execute();
  const all = () => db.selectFrom('note').selectAll().orderBy('id').execute();
  return { ctx, db, add, all };
}

onEachDatabase((newUrl, kind) => {
  test('values are bound, and come back as they went', async (t) => {
    const { db, add, all } = await notes(t, { url: await newUrl() });
    assert.equal(db.kind, kind);
    const rows = [
      { id: 1, text: `'); drop table note; -- 😀` },
      { id: 2n ** 62n + 1n, text: null },
    ];
    for (const { id, text } of rows) await add(db, id, text);
    await assert.rejects(add(db, 1), /unique/i);
    await assert.rejects(add(db, 3, 'a\0b'));
    assert.deepEqual(await all(), rows);
    await sql`alter table note add column more text`.execute(db);
    assert.deepEqual((await all())[0], { ...rows[0], more: null });
    assert.equal((await db.deleteFrom('note').executeTakeFirst()).numDeletedRows, 2n);
  });

  test('a transaction is unseen until it commits, and takes no other write with it', async (t) => {
    const { db, add, all } = await notes(t, { url: await newUrl() });
    let other;
    const failing = db.transaction().execute(async (transaction) => {
      await add(transaction, 1);
      assert.deepEqual(await all(), []);
      other = add(db, 2);
      throw new Error('changed my mind');
    });
    await assert.rejects(failing, /changed my mind/);
    await other;
    assert.deepEqual(await all(), [{ id: 2, text: '' }]);
  });

  test('many transactions at once all commit', async (t) => {
    const { db, add, all } = await notes(t, { url: await newUrl() });
    const ids = Array.from({ length: 50 }, (_, id) => id);
    await Promise.all(ids.map((id) => db.transaction().execute((on) => add(on, id))));
    assert.equal((await all()).length, 50);
  });

  test('a forgotten transaction is rolled back, and cannot commit later', async (t) => {
    const url = await newUrl();
    const { ctx, db, add, all } = await notes(t, { url });
    const hasty = await openDatabase(ctx, { url, transactionTimeout: 1000 });
    const [begun, resume] = [deferred(), deferred()];
    const forgotten = hasty.transaction().execute(async (transaction) => {
      await add(transaction, 1, 'lost').finally(begun.resolve);
      await resume.promise;
    });
    await begun.promise;
    await add(db, 1, 'kept');
    resume.resolve();
    await assert.rejects(forgotten);
    assert.deepEqual(await all(), [{ id: 1, text: 'kept' }]);
  });

  test('a verticle that stops leaves no transaction behind, open or waiting', async (t) => {
    const url = await newUrl();
    const { ctx, db, add, all } = await notes(t, { url });
    const holder = await ctx.deploy(async (own) => {
      const held = await openDatabase(own, { url, transactionTimeout: 0 });
      const begun = deferred();
      const forever = (id) =>
        held.transaction().execute((on) =>
          add(on, id)
            .then(begun.resolve)
            .then(() => new Promise(() => {})),
        );
      for (const id of [1, 2]) forever(id).catch(() => {});
      await begun.promise;
    });
    await holder.undeploy();
    for (const id of [1, 2]) await add(db, id, 'kept');
    assert.deepEqual(
      (await all()).map(({ text }) => text),
      ['kept', 'kept'],
    );
  });

  test('the transaction of a thread that dies is rolled back', async (t) => {
    const url = await newUrl();
    const { ctx, db, add, all } = await notes(t, { url });
    await ctx.deploy(new URL('./fixtures/holder.js', import.meta.url), { config: { url } });
    await assert.rejects(ctx.bus.request('die in a transaction'));
    await add(db, 1, 'kept');
    assert.deepEqual(await all(), [{ id: 1, text: 'kept' }]);
  });
});

test('a slow SQLite query leaves the event loop free', async (t) => {
  const { db } = await notes(t, { url: 'sqlite::memory:' });
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  await sql`with recursive n(i) as (select 1 union all select i + 1 from n where i < 2000000)
    select count(*) from n`.execute(db);
  clearInterval(timer);
  assert.ok(turns > 5, `${turns} turns`);
});

test('SQLite refuses what it cannot bind, and a bare begin', async (t) => {
  const { db } = await notes(t, { url: 'sqlite::memory:' });
  for (const value of [{}, [1], 2n ** 64n]) {
    await assert.rejects(sql`select ${value}`.execute(db), { code: 'INVALID_ARGUMENT' });
  }
  await assert.rejects(sql`begin`.execute(db), /db\.transaction/);
  const bytes = Buffer.from([0, 1]);
  const { rows } = await sql`select ${true} a, ${bytes} b, 7 / ${2} c`.execute(db);
  assert.deepEqual(rows, [{ a: 1, b: bytes, c: 3 }]);
});

test('a database that cannot be opened says why, and shows no password', async (t) => {
  const { ctx } = await runtimeFor(t);
  const junk = join(tempFolder({ junk: 'This is no database. '.repeat(20) }), 'junk');
  const urls = {
    'mysql://me:secret@127.0.0.1/a': /starts with mysql:$/,
    [`sqlite:${junk}`]: /Cannot open .*junk/,
    [`postgres://me:secret@127.0.0.1:${await freePort()}/a`]: /ECONNREFUSED/,
  };
  for (const [url, reason] of Object.entries(urls)) {
    await assert.rejects(openDatabase(ctx, { url }), ({ message }) => {
      assert.match(message, reason);
      return !message.includes('secret');
    });
  }
});
