import assert from 'node:assert/strict';
import { existsSync, readdirSync, readlinkSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { openDatabase, sql } from 'verticle/sql';
import { nodeOverview } from '../../../dist/core/runtime/index.js';
import { tempFolder } from '../../support/files.js';
import { eventually, runtimeFor } from '../../support/runtime.js';

const { ctx, logs } = await runtimeFor(undefined, { restart: { delay: 1 } });
after(() => ctx.close());
const HOLDER = new URL('./fixtures/holder.js', import.meta.url);

function newFile() {
  const folder = tempFolder();
  const url = `sqlite:${join(folder, 'a.db')}`;
  const open = (readers = 1) => openDatabase(ctx, { url, readers });
  const target = (fd) => existsSync(fd) && readlinkSync(fd);
  const descriptors = () =>
    (existsSync('/proc/self/fd') ? readdirSync('/proc/self/fd') : []).filter((fd) =>
      `${target(`/proc/self/fd/${fd}`)}`.startsWith(folder),
    );
  const services = async (on = ctx) =>
    (await nodeOverview(on)).instances.filter(({ name }) => name.includes(folder));
  return { folder, url, open, descriptors, services };
}

async function add(db, n) {
  await sql`create table if not exists t (n integer)`.execute(db);
  await sql`insert into t values (${n})`.execute(db);
  return (await sql`select n from t`.execute(db)).rows.map((row) => row.n);
}

const threads = async () => (await nodeOverview(ctx)).threads.length;

test('the last close lets go of the threads and descriptors, and a new file can take its place', async () => {
  const { folder, open, descriptors } = newFile();
  const before = await threads();
  const [first, second] = await Promise.all([open(2), open(1)]);
  await add(first, 1);
  await first.close();
  for await (const _ of second.selectFrom('t').selectAll().stream()) break;
  assert.deepEqual(await add(second, 2), [1, 2]);
  await second.close();
  assert.deepEqual([await threads(), descriptors(), readdirSync(folder)], [before, [], ['a.db']]);
  await assert.rejects(sql`select 1`.execute(second), { code: 'DATABASE_CLOSED' });

  rmSync(join(folder, 'a.db'));
  const again = await open();
  assert.deepEqual(await add(again, 3), [3]);
  await again.close();
  assert.deepEqual(readdirSync(folder), ['a.db']);
  assert.deepEqual(
    logs.filter(({ level }) => level >= 40),
    [],
  );
});

test('writes that were begun before a close are made, and an open during it waits', async () => {
  const { open } = newFile();
  const db = await open();
  await add(db, 0);
  await sql`pragma synchronous = off`.execute(db);
  const writes = Array.from({ length: 2500 }, () => sql`insert into t values (1)`.execute(db));
  await writes[0];
  const closed = db.close();
  await Promise.all(writes);
  const again = await open();
  await closed;
  assert.equal((await add(again, 2)).length, 2502);
  await again.close();
});

test('a verticle that stops has its statements run, and waits for no transaction of another', async () => {
  const { url, open } = newFile();
  const db = await open();
  await add(db, 0);
  const other = await db.startTransaction().execute();
  let read;
  let refused;
  const stopping = await ctx.deploy(async (own) => {
    const its = await openDatabase(own, { url, readers: 1 });
    refused = assert.rejects(its.startTransaction().execute(), { code: 'DATABASE_CLOSED' });
    own.onStop(() => {
      read = sql`select n from t`.execute(its);
    });
  });
  await stopping.undeploy();
  await refused;
  assert.deepEqual((await read).rows, [{ n: 0 }]);
  await other.commit().execute();
  await db.close();
});

test('a transaction commits while more writes wait for it than may run at once', async () => {
  const db = await newFile().open();
  await add(db, 0);
  await sql`pragma synchronous = off`.execute(db);
  const transaction = await db.startTransaction().execute();
  const writes = Array.from({ length: 2500 }, () => sql`insert into t values (2)`.execute(db));
  assert.deepEqual(await add(transaction, 1), [0, 1]);
  await transaction.commit().execute();
  await Promise.all(writes);
  await db.close();
});

test('a file that cannot be opened leaves no thread', async () => {
  const before = await threads();
  const junk = join(tempFolder({ junk: 'This is no database. '.repeat(20) }), 'junk');
  await assert.rejects(openDatabase(ctx, { url: `sqlite:${junk}`, readers: 1 }), {
    code: 'DATABASE_UNAVAILABLE',
  });
  assert.equal(await threads(), before);
});

test('a file stays open through a reload, and a dead thread holds it no longer', async () => {
  const { url, open, services, descriptors } = newFile();
  const holder = await ctx.deploy(HOLDER, { config: { url } });
  const db = await open();
  await sql`create table note (id, text)`.execute(db);
  await db.close();
  const before = await services();
  await ctx.reload();
  await eventually(async () => {
    const { instances } = await nodeOverview(ctx);
    return instances.filter(({ name }) => name === 'holder.js').length === 1;
  });
  assert.deepEqual(await services(), before);

  await assert.rejects(ctx.bus.request('die in a transaction'));
  await holder.undeploy();
  await eventually(async () => (await services()).length === 0 && descriptors().length === 0);
});

test('a database in memory keeps its data when nobody has it open', async () => {
  for (const expected of [[1], [1, 1]]) {
    const db = await openDatabase(ctx, { url: 'sqlite::memory:' });
    assert.deepEqual(await add(db, 1), expected);
    await db.close();
  }
});
