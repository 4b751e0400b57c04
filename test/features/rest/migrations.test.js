import assert from 'node:assert/strict';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { openDatabase, sql } from 'verticle/sql';
import { root } from '../../../scripts/project.js';
import { onEachDatabase } from '../../support/databases.js';
import { tempFolder } from '../../support/files.js';
import {
  callerOf,
  generate,
  modelSource,
  nextVersion,
  project,
  serve,
} from '../../support/generator.js';
import { urlOf, verticle } from '../../support/processes.js';
import { runtimeFor } from '../../support/runtime.js';

const first = modelSource(`entities: {
  Shelf: entity({ fields: { name: z.string() } }),
  Crate: entity({ fields: { name: field(z.string(), { findBy: true }) } }),
  Item: entity({ fields: {
    shelfId: parent('Shelf'),
    crateId: parent('Crate', { nullable: true }),
    title: field(z.string().max(8), { findBy: true }),
    left: field(z.string(), { column: 'a', findBy: true }),
    right: field(z.string(), { column: 'b' }),
    size: z.int(),
    note: z.string().nullable(),
    later: z.string().optional(),
    state: z.enum(['new', 'old']),
  } }),
}`);
const keptFields = `
  shelfId: parent('Rack', { cascade: true }),
  left: field(z.string(), { column: 'b' }),
  right: field(z.string(), { column: 'a', findBy: true }),
  note: z.string().nullish(),
  later: field(z.string(), { fill: 'filled' }),
  tags: z.array(z.string()).default(['x']),
  since: field(z.date(), { fill: new Date(0) }),
  sold: z.boolean().default(false),`;
const second = modelSource(`entities: {
  Rack: entity({ fields: { name: z.string() }, renamedFrom: 'Shelf' }),
  Crate: entity({ fields: { name: field(z.string(), { findBy: true }) } }),
  Item: entity({ fields: { ${keptFields}
    crateId: parent('Crate', { nullable: true }),
    name: field(z.string().max(20), { unique: true, renamedFrom: 'title' }),
    title: z.string().optional(),
    size: z.number(),
    state: z.enum(['new', 'old', 'lost']),
  } }),
}`);
const third = modelSource(`entities: {
  Rack: entity({ fields: { name: z.string() }, renamedFrom: 'Shelf', table: 'crate' }),
  Item: entity({ fields: { ${keptFields}
    name: field(z.string().max(3), { unique: true, renamedFrom: 'title' }),
    size: z.boolean().optional(),
    state: z.enum(['new']),
  } }),
}`);

const v1 = project({ 'model.ts': first });
await generate(v1);
const v2 = await nextVersion(v1, second);
const v3 = await nextVersion(v2, third, { allowDataLoss: true });

async function query(t, url, statement) {
  const { ctx } = await runtimeFor(t);
  return (await statement.execute(await openDatabase(ctx, { url }))).rows;
}

onEachDatabase((newUrl) => {
  test('rows come through every kind of change', async (t) => {
    const url = await newUrl();
    const old = await serve(t, v1, url);
    await old.call('POST /shelf', { name: 'top' });
    await old.call('POST /crate', { name: 'box' });
    const item = {
      shelfId: 1,
      crateId: 1,
      left: 'L',
      right: 'R',
      size: 2,
      note: null,
      state: 'old',
    };
    for (const title of ['lamp', 'gone']) await old.call('POST /item', { ...item, title });
    await old.call('DELETE /item/2');
    await old.close();

    const { call, close } = await serve(t, v2, url);
    const added = { later: 'filled', tags: ['x'], since: new Date(0).toISOString(), sold: false };
    const row = { id: 1, ...item, name: 'lamp', ...added };
    assert.deepEqual((await call('GET /rack/1/item?right=R')).data, [row]);
    const next = { ...row, id: 3, name: 'twelve chars', size: 2.5, state: 'new' };
    assert.deepEqual((await call('POST /item', next)).data, next);
    assert.equal((await call('POST /item', row)).error.code, 'DUPLICATE');

    await assert.rejects(serve(t, v3, url), {
      code: 'MIGRATION_FAILED',
      message: /row 1 of item has "old" in state/,
    });
    assert.deepEqual((await call('PATCH /item/1', { state: 'new' })).data, {
      ...row,
      state: 'new',
    });
    await close();

    const last = await serve(t, v3, url);
    const { crateId: _crate, size: _size, ...left } = row;
    assert.deepEqual((await last.call('GET /item/1')).data, { ...left, name: 'lam', state: 'new' });
    assert.deepEqual((await last.call('DELETE /rack/1')).data, { id: 1, name: 'top' });
    assert.equal((await last.call('GET /item/1')).status, 404);
  });

  test('reserved words migrate, and a new parent must exist', async (t) => {
    const url = await newUrl();
    const orders = (fields) =>
      modelSource(`entities: { Order: entity({ fields: { ${fields} } }) }`);
    const plain = project({
      'model.ts': orders(`select: field(z.string().max(2), { column: 'a-b' }), group: z.int()`),
    });
    await generate(plain);
    const fields = `select: field(z.string(), { column: 'a-b' }), group: parent('Order', { nullable: true })`;
    const linked = await nextVersion(plain, orders(fields));
    const old = await serve(t, plain, url);
    await old.call('POST /order', { select: 'ab', group: 7 });
    await assert.rejects(serve(t, linked, url), { code: /MIGRATION_FAILED|BROKEN_REFERENCE/ });
    await old.call('PATCH /order/1', { group: 1 });
    const { call } = await serve(t, linked, url);
    assert.equal((await call('POST /order', { select: 'longer', group: 1 })).status, 201);
    assert.equal((await call('DELETE /order/1')).error.code, 'HAS_CHILDREN');
  });

  test('processes that start together migrate once, and acknowledged writes survive kill -9', async (t) => {
    const url = await newUrl();
    const run = () =>
      verticle(t, ['run', 'main.ts', '--instances', '2'], { cwd: v2, env: { DATABASE_URL: url } });
    const servers = [run(), run()];
    const calls = (await Promise.all(servers.map(urlOf))).map(callerOf);
    assert.equal(
      servers
        .map(({ output }) => output)
        .join('')
        .match(/Applied migration/g).length,
      2,
    );

    const acknowledged = [];
    const write = async (call) => {
      for (;;) {
        const { data } = await call('POST /rack', { name: 'r' });
        if (acknowledged.push(data.id) === 40) for (const server of servers) server.stop('SIGKILL');
      }
    };
    await Promise.allSettled([...calls, ...calls].map(write));
    const stored = (await query(t, url, sql`select id from rack`)).map(({ id }) => id);
    assert.ok(acknowledged.length >= 40);
    assert.deepEqual(
      acknowledged.filter((id) => !stored.includes(id)),
      [],
    );
  });
});

test('a database with another history is refused, and a newer one is served', async (t) => {
  const url = `sqlite:${join(tempFolder(), 'a.db')}`;
  await (await serve(t, v2, url)).close();
  await (await serve(t, v1, url)).kit.logged(/newer than this code/);
  const branch = await nextVersion(v1, first.replace('size: z.int()', 'size: z.number()'));
  await assert.rejects(serve(t, branch, url), { code: 'MIGRATIONS_DIVERGED' });
  await query(t, url, sql`update verticle_migrations set format = 2`);
  await assert.rejects(serve(t, v2, url), { code: 'UNKNOWN_FORMAT' });
});

test('a migration of your own runs in its turn, and may not change afterwards', async (t) => {
  const url = `sqlite:${join(tempFolder(), 'a.db')}`;
  const folder = await nextVersion(v1, first);
  const seed = (name) => {
    const steps = [{ do: 'sql', sql: `insert into shelf (name) values ('${name}')` }];
    writeFileSync(
      join(folder, 'generated/migrations/0002-seed.ts'),
      `export default ${JSON.stringify({ format: 1, steps })}`,
    );
  };
  seed('seeded');
  await generate(folder);
  assert.equal((await (await serve(t, folder, url)).call('GET /shelf/1')).data.name, 'seeded');
  seed('other');
  await assert.rejects(serve(t, folder, url), /0002-seed was changed/);
});

test('a snapshot, a migration and a database of format 1 are carried forward', async (t) => {
  const sample = join(root, 'test/formats/generator-v1');
  const folder = project();
  cpSync(sample, folder, { recursive: true });
  const source = readFileSync(join(sample, 'model.ts'), 'utf8');
  await generate(folder);
  assert.equal(readdirSync(join(folder, 'generated/migrations')).length, 3, 'no new migration');
  const next = await nextVersion(
    folder,
    source.replace('fields: {', 'fields: { added: z.int().default(1),'),
  );
  const { call } = await serve(t, next, `sqlite:${join(next, 'sample.db')}`);
  const row = JSON.parse(readFileSync(join(sample, 'row.json'), 'utf8'));
  assert.deepEqual((await call('GET /sample/1')).data, { ...row, added: 1 });
  assert.deepEqual((await call('POST /sample', row)).error.fields, { text: 'Already taken' });
});
