import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after, before, describe, test } from 'node:test';
import { CamelCasePlugin } from 'kysely';
import pg from 'pg';
import { openDatabase, sql } from 'verticle/sql';
import { authority, certificates } from '../../support/certificates.js';
import {
  needsPgBouncer,
  needsPostgres,
  startPgBouncer,
  startPostgres,
} from '../../support/postgres.js';
import { verticle } from '../../support/processes.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { tapOn } from './tap.js';

const times = (length, make) => Promise.all(Array.from({ length }, (_, index) => make(index)));
const codesOf = async (promises) =>
  (await Promise.allSettled(promises)).map(({ reason }) => reason?.code ?? 'ok');

describe('PostgreSQL', needsPostgres(), () => {
  let server;
  let ctx;
  let schemas = 0;
  before(async () => {
    const { key, cert } = certificates().server;
    const hba = 'hostssl all reader 127.0.0.1/32 scram-sha-256\nhost all test 127.0.0.1/32 trust';
    const files = { 'server.key': key, 'server.crt': cert, 'pg_hba.conf': hba };
    server = await startPostgres(undefined, { files, settings: { ssl: 'on' } });
    ({ ctx } = await runtimeFor());
  });
  after(async () => {
    await ctx.close();
    await server.stop();
  });

  async function open(t, options) {
    const db = await openDatabase(ctx, options);
    t.after(() => db.close());
    return db;
  }

  /** A table `item` with the rows 1 to 100, seen through a tap by `db`, and directly by `other`. */
  async function items(t, options = {}, tapping = {}) {
    const schema = `schema_${++schemas}`;
    const url = `${server.url}?options=-csearch_path%3D${schema}`;
    const other = new pg.Client(url);
    await other.connect();
    t.after(() => other.end());
    await other.query(`create schema ${schema};
      create table item (id int primary key, n int not null default 0);
      insert into item select generate_series(1, 100)`);
    const tap = await tapOn(t, url, tapping);
    const db = await open(t, { url: tap.url, ...options });
    const get = (id, on = db) =>
      on.selectFrom('item').selectAll().where('id', '=', id).executeTakeFirst();
    const raise = (id, on = db) =>
      on
        .updateTable('item')
        .set((eb) => ({ n: eb('n', '+', 1) }))
        .where('id', '=', id)
        .execute();
    const waitsForLock = (count = 1) =>
      eventually(async () => {
        const { rows } = await other.query('select count(*) from pg_locks where not granted');
        return rows[0].count >= count;
      });
    return { db, tap, other, get, raise, waitsForLock };
  }

  /** Runs it until it is prepared, and known to be quick. */
  async function warm(run) {
    for (let round = 0; round < 40; round++) await run();
  }

  test('values go and come back as with pg, however the replies are cut up', async (t) => {
    let seed = 7;
    const pieceSize = () => {
      seed = (seed * 48_271) % 2_147_483_647;
      return 1 + (seed % (seed % 3 === 0 ? 9 : 3000));
    };
    const { db, other } = await items(t, {}, { pieceSize });
    const samples = {
      int2: [0, -32_768, null],
      int4: [999_999_999, 2 ** 31 - 1, -1],
      float8: [0.1, Number.NaN, -1e300],
      numeric: ['1.10'],
      bool: [true],
      text: ['', 'Köln 😀', 'é'.repeat(40_000), undefined],
      bytea: [Buffer.from([0, 255]), new Uint8Array(3)],
      jsonb: [{ a: [1, null] }],
      'int4[]': [[[1], [null]]],
      'text[]': [['a"b', '\\']],
      timestamptz: [new Date(1e12), 'infinity'],
      timestamp: [new Date(0)],
      interval: ['1 day 2 hours'],
      point: ['(1,2)'],
    };
    for (const [type, values] of Object.entries(samples)) {
      for (const value of values) {
        const query = sql`select ${value}::${sql.raw(type)} a, 1 b, null b, 2 "__proto__"`;
        const { rows } = await other.query(query.compile(db).sql, [value]);
        for (const _ of [1, 2, 3]) assert.deepEqual((await query.execute(db)).rows, rows, type);
      }
    }
  });

  test('an error is that of pg, and its stack names the caller', async (t) => {
    const { db, other } = await items(t);
    const theirs = await other.query('insert into item values ($1)', [1]).catch((error) => error);
    const addTwice = async () => void (await sql`insert into item values (${1})`.execute(db));
    for (const _ of [1, 2, 3]) {
      const ours = await addTwice().catch((error) => error);
      assert.ok(ours instanceof pg.DatabaseError);
      assert.deepEqual({ ...ours, message: ours.message }, { ...theirs, message: theirs.message });
      assert.match(ours.stack, /addTwice/);
    }
  });

  test('counts, plugins, scripts and session settings work', async (t) => {
    const { db } = await items(t);
    const added = await db.insertInto('item').values({ id: 0 }).executeTakeFirst();
    assert.equal(added.numInsertedOrUpdatedRows, 1n);
    const camel = db.withPlugin(new CamelCasePlugin());
    const named = (on) =>
      on.selectFrom('item').select('id as itemId').where('id', '=', 1).execute();
    assert.deepEqual(await named(camel), [{ itemId: 1 }]);
    assert.deepEqual(await camel.transaction().execute(named), [{ itemId: 1 }]);
    await sql`set application_name = 'mine'; create temporary table scratch (n int)`.execute(db);
    assert.deepEqual((await sql`table scratch`.execute(db)).rows, []);
    await assert.rejects(sql`copy item from stdin`.execute(db), { code: '57014' });
    assert.deepEqual((await sql``.execute(db)).rows, []);
  });

  test('a value that cannot be sent fails its own statement, and says why', async (t) => {
    const { db, get } = await items(t);
    const rows = Array.from({ length: 70_000 }, (_, id) => ({ id: 1000 + id }));
    await assert.rejects(db.insertInto('item').values(rows).execute(), /70000 values.*65,535/);
    const most = rows.slice(0, 65_535).map(({ id }) => id);
    await db.deleteFrom('item').where('id', 'in', most).execute();
    await warm(() => get(1));
    const results = await Promise.allSettled([get(1), get({ n: 1n }), get('x'), get(2)]);
    assert.deepEqual(
      results.map(({ value, reason }) => value?.id ?? reason.code ?? reason.name),
      [1, 'TypeError', '22P02', 2],
    );
  });

  test('the reads of one turn leave together, with no SQL and no wait for a reply', async (t) => {
    const { tap, get } = await items(t, { maxConnections: 1 });
    const [link] = tap.links;
    // Again if a pause of the machine has just made the statement look slow.
    await eventually(async () => {
      await warm(() => get(1));
      link.sent.length = 0;
      link.hold();
      const all = times(50, (index) => get(index + 1));
      await eventually(() => link.sent.length > 0);
      const first = link.sent[0].toString('latin1');
      link.release();
      assert.deepEqual(await all, await times(50, (index) => ({ id: index + 1, n: 0 })));
      return first.split('S\0\0\0\x04').length - 1 === 50 && !first.includes('select');
    });
  });

  test('prepared statements are bounded', async (t) => {
    const { db } = await items(t, { maxConnections: 1 });
    for (const _ of [1, 2]) await times(400, (n) => sql.raw(`select ${n}`).execute(db));
    const { rows } = await sql`select count(*) from pg_prepared_statements`.execute(db);
    assert.deepEqual(rows, [{ count: 256 }]);
  });

  test('a prepared statement follows its table, also in a transaction', async (t) => {
    const { db, other, get, raise } = await items(t, { maxConnections: 1 });
    const inTransaction = () =>
      db.transaction().execute(async (on) => {
        await raise(2, on);
        return get(1, on);
      });
    await warm(() => get(1));
    await other.query('alter table item add a int');
    assert.deepEqual(await times(3, () => get(1)), Array(3).fill({ id: 1, n: 0, a: null }));
    await warm(inTransaction);
    await other.query('alter table item add b int');
    assert.deepEqual(await inTransaction(), { id: 1, n: 0, a: null, b: null });
    assert.equal((await get(2)).n, 41);
    await other.query('alter table item rename b to c; alter table item alter id type text');
    assert.deepEqual(await get(1), { id: '1', n: 0, a: null, c: null });
    await warm(() => get(1));
    await sql`deallocate all`.execute(db);
    assert.equal((await get(1)).id, '1');
  });

  test('a prepared statement that fails in a transaction fails it, as any other does', async (t) => {
    const { db, get, raise } = await items(t, { maxConnections: 1 });
    await warm(() => db.transaction().execute((on) => get(1, on)));
    const on = await db.startTransaction().execute();
    await raise(1, on);
    const saved = await on.savepoint('mine').execute();
    await assert.rejects(get('no number', saved), { code: '22P02' });
    await assert.rejects(get(1, saved), { code: '25P02' });
    await saved.rollbackToSavepoint('mine').execute();
    assert.equal((await raise(1, saved))[0].numUpdatedRows, 1n);
    await on.commit().execute();
    assert.equal((await get(1)).n, 2);
  });

  test('a statement that fails in a pipeline fails alone', async (t) => {
    const { db, get, raise } = await items(t, { maxConnections: 1 });
    const divide = (by) => sql`select 6 / (${by} - n) r from generate_series(1, 3) n`.execute(db);
    await warm(() => Promise.all([raise(100), divide(0), get(1)]));
    const all = [raise(1), divide(4), divide(3), get(2)];
    assert.deepEqual(await codesOf(all), ['ok', 'ok', '22012', 'ok']);
    assert.deepEqual((await all[1]).rows, [{ r: 2 }, { r: 3 }, { r: 6 }]);
    assert.deepEqual(await all[3], { id: 2, n: 0 });
    assert.equal((await get(1)).n, 1);
  });

  test('quick statements do not wait behind one that is slow, new or not', async (t) => {
    const { db, other, get } = await items(t);
    const wait = () => sql`select pg_advisory_xact_lock(${1})`.execute(db);
    for (const _ of ['new', 'known as quick']) {
      await warm(() => get(1));
      await other.query('select pg_advisory_lock(1)');
      const slow = wait();
      assert.equal((await times(50, get)).length, 50);
      await other.query('select pg_advisory_unlock(1)');
      await slow;
      await warm(wait);
    }
  });

  test('a write that waits for a lock deadlocks nobody', async (t) => {
    const { db, get, raise } = await items(t, { maxConnections: 3 });
    await warm(() => Promise.all([raise(100), get(1)]));
    let blocked;
    await db.transaction().execute(async (transaction) => {
      await raise(1, transaction);
      blocked = raise(1);
      await Promise.all([times(50, (index) => raise(index + 2)), times(50, get)]);
    });
    await blocked;
    assert.deepEqual([(await get(1)).n, (await get(51)).n], [2, 1]);
  });

  test('reads get out from behind a read that waits for a lock', async (t) => {
    const { db, get } = await items(t);
    const plain = (n) => sql`select ${n}::int n`.execute(db);
    await warm(() => Promise.all([get(1), plain(1)]));
    let blocked;
    await db.transaction().execute(async (transaction) => {
      await sql`lock table item`.execute(transaction);
      blocked = get(1);
      const results = await times(20, plain);
      assert.deepEqual(
        results.map(({ rows }) => rows[0].n),
        [...Array(20).keys()],
      );
    });
    assert.equal((await blocked).id, 1);
  });

  test('a transaction gets its turn under a steady stream of reads', async (t) => {
    const { db, get, raise } = await items(t, { maxConnections: 1 });
    await warm(() => get(1));
    const readers = times(30, async () => {
      while ((await get(1)).n === 0);
    });
    await get(2);
    await db.transaction().execute((transaction) => raise(1, transaction));
    await readers;
    assert.equal((await get(1)).n, 1);
  });

  test('a lost connection fails only what it held, and no write is sent twice', async (t) => {
    const { db, tap, other, get, raise } = await items(t);
    await warm(() => raise(100));
    tap.links[0].hold();
    const unanswered = raise(1).catch((error) => error);
    await eventually(async () => (await other.query('select n from item where id = 1')).rows[0].n);
    await db.transaction().execute(async (transaction) => {
      await raise(2, transaction);
      tap.links[0].cut();
      assert.match((await unanswered).message, /Connection terminated|ECONNRESET/);
    });
    assert.equal(tap.links.length, 2);
    assert.deepEqual([(await get(1)).n, (await get(2)).n], [1, 1]);
  });

  test('a transaction whose connection is ended says so, and the next one works', async (t) => {
    const { db, other, get, raise } = await items(t);
    const ended = db.transaction().execute(async (transaction) => {
      await raise(1, transaction);
      const { rows } = await sql`select pg_backend_pid() id`.execute(transaction);
      await other.query('select pg_terminate_backend($1, 10000)', [rows[0].id]);
      await get(1, transaction).catch(() => {});
    });
    await assert.rejects(ended, { code: 'TRANSACTION_ENDED' });
    assert.equal((await get(1)).n, 0);
  });

  test('db.connection() has its session to itself, and leaves no transaction behind', async (t) => {
    const { db, get, raise } = await items(t);
    const session = async (on) => (await sql`select pg_backend_pid() id`.execute(on)).rows[0].id;
    await warm(() => session(db));
    await db.connection().execute(async (own) => {
      const id = await session(own);
      assert.ok(!(await times(20, () => session(db))).includes(id));
      assert.equal(await session(own), id);
      await sql`begin`.execute(own);
      await raise(1, own);
    });
    assert.equal((await get(1)).n, 0);
  });

  test('closing fails what waits for a connection, and what comes later', async (t) => {
    const { db, get } = await items(t, { maxConnections: 1 });
    const [begun, end] = [deferred(), deferred()];
    const holder = db.transaction().execute(() => {
      begun.resolve();
      return end.promise;
    });
    await begun.promise;
    const waiting = codesOf([holder, get(1), db.transaction().execute(async () => {})]);
    await db.close();
    end.resolve();
    assert.deepEqual(await waiting, Array(3).fill('DATABASE_CLOSED'));
    await assert.rejects(get(1), { code: 'DATABASE_CLOSED' });
  });

  test('a stream asks for rows only as they are read, and gives its connection back', async (t) => {
    const { db, other, get } = await items(t, { maxConnections: 1 });
    await other.query('create sequence made');
    const made = db.selectFrom('item').select(sql`nextval('made')`.as('n'));
    for await (const { n } of made.stream(10)) if (n === 15) break;
    assert.equal((await other.query('select last_value from made')).rows[0].last_value, '20');
    const failing = db.selectFrom('item').select(sql`1 / (50 - id)`.as('r'));
    await assert.rejects(
      async () => {
        for await (const _ of failing.stream(10));
      },
      { code: '22012' },
    );
    assert.equal((await get(1)).id, 1);
  });

  test('a transaction can write between the rows of its stream', async (t) => {
    const { db, raise } = await items(t);
    await db.transaction().execute(async (on) => {
      for await (const { id } of on.selectFrom('item').select('id').stream(25)) await raise(id, on);
    });
    assert.deepEqual((await sql`select sum(n) from item`.execute(db)).rows, [{ sum: 100 }]);
  });

  test("the URL's query_timeout holds", async (t) => {
    const db = await open(t, { url: `${server.url}?query_timeout=1500` });
    await assert.rejects(sql`select pg_sleep(60)`.execute(db), /Query read timeout/);
  });

  test('it logs in with SCRAM over TLS, and says how to trust a certificate', async (t) => {
    const { other } = await items(t);
    await other.query("create role reader login password 'sécret'");
    const url = server.url.replace('test@', 'reader:s%C3%A9cret@');
    const trusting = `?sslmode=verify-full&sslrootcert=${certificates().files.ca}`;
    const db = await open(t, { url: url + trusting });
    const long = (n) => sql`select ${n}::int n, ${'x'.repeat(n * 100)}::text x`.execute(db);
    const results = await times(300, long);
    assert.ok(results.every(({ rows: [row] }, n) => row.n === n && row.x.length === n * 100));
    const tls = await sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`.execute(db);
    assert.deepEqual(tls.rows, [{ ssl: true }]);

    const refusals = {
      [`${url}?sslmode=verify-full`]: /certificate.*sslrootcert=FILE.*uselibpqcompat=true/,
      [`${url}?sslmode=verify-full&sslrootcert=${authority().certFile}`]: /certificate/,
      [url.replace('cret', 'cond') + trusting]: /password authentication failed/,
    };
    for (const [refused, message] of Object.entries(refusals)) {
      await assert.rejects(open(t, { url: refused }), { code: 'DATABASE_UNAVAILABLE', message });
    }
    await open(t, { url: `${url}?sslmode=require&uselibpqcompat=true` });
    await assert.rejects(open(t, { url: server.url, ssl: true }), /"ssl".*sslmode/);
  });

  test('it works through PgBouncer in transaction mode', needsPgBouncer(), async (t) => {
    const db = await open(t, { url: await startPgBouncer(t, server.url) });
    await times(8, async (lane) => {
      for (let n = lane * 25; n < (lane + 1) * 25; n++) {
        assert.deepEqual((await sql`select ${n}::int n`.execute(db)).rows, [{ n }]);
      }
    });
    const { rows } = await db
      .transaction()
      .setIsolationLevel('serializable')
      .execute((on) =>
        sql`select current_setting('idle_in_transaction_session_timeout') timeout,
          current_setting('transaction_isolation') isolation,
          (select count(*) from pg_prepared_statements) prepared`.execute(on),
      );
    assert.deepEqual(rows, [{ timeout: '30s', isolation: 'serializable', prepared: 0 }]);
    const streamed = [];
    const series = db.selectFrom(sql`generate_series(1, 5)`.as('n')).select('n');
    for await (const { n } of series.stream(2)) streamed.push(n);
    assert.deepEqual(streamed, [1, 2, 3, 4, 5]);
  });

  test('a node with many threads stays well under 100 connections', async (t) => {
    const { other, waitsForLock } = await items(t);
    const { ctx: many } = await runtimeFor(t, { eventLoops: 12 });
    const file = new URL('./fixtures/sleeper.js', import.meta.url);
    await many.deploy(file, { instances: 12, config: { url: server.url } });
    await other.query('select pg_advisory_lock(1)');
    const all = times(12, () => many.bus.request('wait for the lock'));
    await waitsForLock(48);
    await other.query('select pg_advisory_unlock(1)');
    const sessions = (await all).flatMap(({ body }) => body);
    assert.equal(sessions.length, 120);
    assert.equal(new Set(sessions).size, 48);
  });

  test('statements wait while the server has no room for another connection', async (t) => {
    const small = await startPostgres(t, {
      settings: { max_connections: 2, superuser_reserved_connections: 0 },
    });
    const db = await open(t, { url: small.url });
    const results = await times(10, () => sql`select pg_sleep(0.03)`.execute(db));
    assert.equal(results.length, 10);
  });

  test('a date is midnight UTC in every zone, and is written back as the same day', async (t) => {
    const day = '2026-05-11T00:00:00.000Z';
    const back = { day: '2026-05-11', days: '{2026-01-02}', local: '2026-05-11' };
    const check = async (TZ) => {
      const file = join(new URL('./fixtures', import.meta.url).pathname, 'days.js');
      const started = verticle(t, ['run', file], { env: { TZ, DATABASE_URL: server.url } });
      assert.deepEqual(JSON.parse((await started.printed(/result (.*)\n/))[1]), {
        day,
        days: ['2026-01-02T00:00:00.000Z'],
        back: { ...back, moment: day, plain: day },
      });
    };
    await Promise.all(['Europe/Berlin', 'America/Los_Angeles'].map(check));
  });
});
