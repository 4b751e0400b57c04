import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, beforeEach, test } from 'node:test';
import { HttpError } from 'verticle';
import { sql } from 'verticle/sql';
import { onEachDatabase } from '../../support/databases.js';
import { tempFolder } from '../../support/files.js';
import { runtimeFor } from '../../support/runtime.js';
import { backendWith } from './fixtures/calls.js';

const rowsOf = async (text, on) => (await sql.raw(text).execute(on)).rows;
const ITEMS = `create table item (id integer primary key, name text, rank integer, rank__null boolean)`;

onEachDatabase((newUrl, kind) => {
  let ctx;
  let db;
  let repositories;
  let work;
  let begun;
  const call = (given) => {
    work = given;
    return ctx.bus.request('jobs.run').then(
      ({ body }) => body,
      (error) => Promise.reject(error.cause ?? error),
    );
  };
  const log = (on, n) => on.insertInto('log').values({ n }).execute();
  const logged = async () => (await rowsOf('select n from log order by n', db)).map(({ n }) => n);
  const refuse = () => Promise.reject(new HttpError(400));

  before(async () => {
    ({ ctx } = await runtimeFor());
    const hooks = { beforeGet: async (_, given) => void (await work(given)) };
    const database = { url: await newUrl(), readers: 1, maxConnections: 3 };
    const backend = backendWith((given) => work(given), { hooks });
    ({ db, repositories } = await backend.deploy(ctx, { docs: false, database }));
    await rowsOf(ITEMS, db);
    await rowsOf(`insert into item values (1, 'a', 2, false), (2, 'b', null, true)`, db);
    await rowsOf(`insert into item values (3, 'a', null, false), (4, 'b', 1, false)`, db);
    await rowsOf('create table log (n integer)', db);
    const start = db.startTransaction.bind(db);
    db.startTransaction = () => {
      begun++;
      return start();
    };
  });
  beforeEach(async () => {
    begun = 0;
    await rowsOf('delete from log', db);
  });
  after(() => ctx.close());

  test('reads through repositories, and plain ones through db, begin no transaction', async () => {
    await call(async ({ repositories: { item }, db }) => {
      await item.get(1);
      assert.equal((await item.list({ limit: 1, sort: '-rank' })).total, 4);
      await db
        .selectFrom('item as a')
        .leftJoin('log', 'log.n', 'a.id')
        .select('a.name')
        .distinct()
        .where((eb) =>
          eb.or([eb('a.id', 'in', [1, 2]), eb.exists(eb.selectFrom('log').selectAll())]),
        )
        .orderBy('a.name', 'desc')
        .limit(5)
        .execute();
      if (kind === 'sqlite') await rowsOf('select count(*) from item', db);
    });
    assert.equal(begun, 0);
  });

  test('each form of list keeps its own filters, order and values', async () => {
    const cases = [
      [{ where: { name: 'a' } }, [1, 3], 2],
      [{ where: { name: 'b' } }, [2, 4], 2],
      [{ where: { name: 'b' }, sort: '-id', limit: 1 }, [4], 2],
      [{ where: { rank: 2 } }, [1], 1],
      [{ where: { rank: null } }, [2], 1],
      [{ where: { rank: null, name: 'b' }, limit: 1 }, [2], 1],
      [{ where: { name: 'a', rank: null }, limit: 1 }, [], 0],
      [{ where: { name: 'b', rank: 1 }, limit: 1 }, [4], 1],
      [{ where: { rank: { null: false } }, limit: 2 }, [1, 3], 3],
      [{ offset: 1, limit: 2 }, [2, 3], 4],
    ];
    for (const [query, ids, total] of [...cases, ...cases]) {
      const page = await repositories.item.list(query);
      assert.deepEqual([page.data.map(({ id }) => id), page.total], [ids, total]);
    }
  });

  test('a repository reads what its call has written, and a copy of the call has db', async () => {
    const failing = call(async (given) => {
      const { db, repositories } = { ...given };
      await db.updateTable('item').set({ name: 'changed' }).execute();
      assert.equal((await repositories.item.get(1)).name, 'changed');
      await refuse();
    });
    await assert.rejects(failing, { status: 400 });
    assert.equal((await repositories.item.get(1)).name, 'a');
  });

  test('a read-only transaction in a call refuses writes, until it ends', async () => {
    await call(async ({ db }) => {
      const readOnly = db.transaction().setAccessMode('read only');
      await assert.rejects(
        readOnly.execute((on) => log(on, 1)),
        /read.?only/,
      );
      await log(db, 2);
      await readOnly.execute((on) => rowsOf('select * from log', on));
      await log(db, 3);
    });
    assert.deepEqual(await logged(), [2, 3]);
  });

  test('a savepoint rolls back all of its own, after one inside it has failed', async () => {
    await call(async ({ db }) => {
      const outer = db.transaction().execute(async (on) => {
        await log(on, 1);
        await db
          .transaction()
          .execute(refuse)
          .catch(() => {});
        await refuse();
      });
      await assert.rejects(outer, { status: 400 });
      await log(db, 2);
    });
    assert.deepEqual(await logged(), [2]);
  });

  test('calls stream through db, and write meanwhile', async () => {
    const copy = async ({ db }) => {
      const items = db.selectFrom('item').select('id').orderBy('id');
      for await (const { id } of items.stream(1)) await log(db, id);
      for await (const { id } of items.stream(1)) if (id === 2) break;
      for await (const { n } of db.selectFrom('log').select('n').stream(1)) return n;
    };
    await assert.rejects(
      call((given) => copy(given).then(refuse)),
      { status: 400 },
    );
    assert.deepEqual(await logged(), []);
    // More than there are connections.
    assert.deepEqual(await Promise.all([1, 2, 3, 4, 5].map(() => call(copy))), [1, 1, 1, 1, 1]);
    assert.equal((await logged()).length, 20);
  });

  if (kind === 'sqlite') return;

  test('a lock that a select takes lasts until the call ends', async () => {
    const locks = [
      (on) => rowsOf('select pg_advisory_xact_lock(1)', on),
      (on) =>
        on.selectNoFrom((eb) => eb.fn('pg_advisory_xact_lock', [eb.lit(1)]).as('a')).execute(),
      (on) => on.selectFrom('item').select('id').where('id', '=', 1).forUpdate().execute(),
      (on) => on.selectFrom('item').select('id').modifyEnd(sql`for\nupdate`).execute(),
      (on) => {
        const locked = on.selectFrom('item').select('id').forNoKeyUpdate();
        return on.selectFrom(locked.as('locked')).selectAll().execute();
      },
    ];
    for (const lock of locks) {
      await rowsOf('delete from log', db);
      const payOnce = async ({ db }) => {
        await lock(db);
        if ((await db.selectFrom('log').selectAll().execute()).length === 0) await log(db, 100);
      };
      await Promise.all(Array.from({ length: 10 }, () => call(payOnce)));
      assert.deepEqual(await logged(), [100], String(lock));
    }
  });

  test('a local setting lasts until the call ends, also in a hook', async () => {
    work = async ({ db }) => {
      await rowsOf(`select set_config('app.tenant', '42', true)`, db);
      const rows = await rowsOf(`select current_setting('app.tenant', true) as tenant`, db);
      assert.deepEqual(rows, [{ tenant: '42' }]);
    };
    assert.equal((await ctx.bus.request('item.get', 1)).body.id, 1);
  });

  test('what a function writes is rolled back with the call', async () => {
    const body = `'insert into log values (1) returning 1'`;
    await rowsOf(`create function bump() returns int language sql as ${body}`, db);
    const items = (on) => on.selectFrom('item').select('id');
    const bumps = [
      (on) => rowsOf('select bump()', on),
      (on) => items(on).select(on.fn.agg('bump').as('a')).execute(),
      (on) =>
        items(on)
          .where('id', 'in', [0, on.fn('bump')])
          .execute(),
      (on) => items(on).orderBy(sql`bump()`).execute(),
      (on) =>
        items(on)
          .unionAll(on.selectNoFrom(on.fn('bump').as('id')))
          .execute(),
      (on) => items(on).select(on.fn('bump').as('a')).stream().next(),
    ];
    for (const bump of bumps) {
      await assert.rejects(
        call(({ db }) => bump(db).then(refuse)),
        { status: 400 },
      );
      assert.deepEqual(await logged(), [], String(bump));
    }
  });

  test('an isolation level is set, or refused once a statement has fixed another', async () => {
    const levelIn = (on, level) =>
      on
        .transaction()
        .setIsolationLevel(level)
        .execute(async (own) => {
          await rowsOf('select 1', own);
          return (await rowsOf('show transaction_isolation', own))[0].transaction_isolation;
        });
    await call(async ({ db }) => {
      for (const level of ['serializable', 'serializable', 'read committed']) {
        assert.equal(await levelIn(db, level), 'serializable');
      }
    });
    await call(async ({ db }) => {
      await log(db, 1);
      await assert.rejects(levelIn(db, 'repeatable read'), /isolation level cannot be set/);
      assert.equal(await levelIn(db, 'read committed'), 'read committed');
    });
    assert.deepEqual(await logged(), [1]);
  });

  test('workers complete a URL from the variables that the backend saw', async (t) => {
    const url = new URL(await newUrl());
    const variables = { PGDATABASE: url.pathname.slice(1) };
    assert.equal(await countInWorker(t, variables, { url: `postgres://test@${url.host}` }), 1);
  });
});

/** Sets variables on a thread that is not the main one, as a `.env` loader in a verticle does. */
async function countInWorker(t, variables, database) {
  const { ctx } = await runtimeFor(t);
  const config = { variables, database: { ...database, readers: 1 }, table: ITEMS };
  await ctx.deploy(new URL('./fixtures/dotenv.js', import.meta.url), { config });
  return (await ctx.bus.request('jobs.count')).body;
}

test('workers open the database that the backend opened', async (t) => {
  const variables = { DATABASE_URL: `sqlite:${join(tempFolder(), 'shop.db')}` };
  assert.equal(await countInWorker(t, variables), 1);
});

test('a backend refuses an unknown option that would protect, and warns of another', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const backend = backendWith(() => {});
  const http = { host: '127.0.0.1', port: 0 };
  const good = { docs: false, database: { url: 'sqlite::memory:' }, allowAnonymous: true };
  const refused = [
    [{ authn: () => {} }, /"authn". The nearest is "auth"/],
    [{ tls: { key: 'a', cert: 'b' } }, /"tls". The nearest is "http.tls"/],
    [{ ssl: true }, /"ssl". The nearest is "http.tls"/],
    [{ limits: { maxBodyBytes: 1 } }, /"http.limits"/],
  ];
  for (const [options, message] of refused) {
    const serving = backend.serve(ctx, { ...good, http, ...options });
    await assert.rejects(serving, { code: 'INVALID_ARGUMENT', message });
  }
  await assert.rejects(backend.deploy(ctx, { ...good, Auth: () => {} }), /nearest is "auth"/);
  await backend.serve(ctx, { ...good, http, pagesize: 5, ssl: false });
  await logged(/pagesize.*pageSize/);
});
