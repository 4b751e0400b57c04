import assert from 'node:assert/strict';
import { join } from 'node:path';
import Database from 'libsql';
import pg from 'pg';
import { tempFolder } from '../../test/support/files.js';
import { startPostgres } from '../../test/support/postgres.js';
import { cli, urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { warmUp, wrk, wrkInTurns } from '../support/wrk.js';

const GET_FROM_SQLITE = 'Generated get by id, SQLite';
const GET_FROM_POSTGRES = 'Generated get by id, PostgreSQL';
const ID = 4321;
const CHAPTERS = 10;
const book = { id: ID, title: `Title ${ID}`, author: 'Author', hardcover: true };

const numbers = (rows) =>
  `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${rows})`;
const books = (rows) =>
  `${numbers(rows)} insert into book select i, 'Title ' || i, 'Author', true from n`;

async function serveBookshop(bench, database) {
  const env = { PORT: '0', DATABASE_URL: database };
  const server = bench.verticle('../examples/bookshop/main.ts', [], { cores: SERVER_CORE, env });
  return { server, url: await urlOf(server) };
}

/** The bookshop example, with this many books and as many chapters. */
async function bookshop(bench, rows) {
  const file = join(tempFolder(), 'books.db');
  const served = await serveBookshop(bench, `sqlite:${file}`);
  new Database(file).exec(`
    pragma synchronous = off; pragma cache_size = -262144;
    ${books(rows)};
    ${numbers(rows)} insert into chapter select i, (i - 1) / ${CHAPTERS} + 1, 'Part ' || ((i - 1) % ${CHAPTERS}), 1 from n;
    pragma wal_checkpoint(truncate);`);
  return { ...served, file };
}

/** The third argument is Fastify's program, and its database. */
async function compareGets(bench, ours, [file, database], row) {
  const server = bench.node(file, [database], { cores: SERVER_CORE });
  const servers = [ours, { server, url: await urlOf(server) }];
  const loads = servers.map(({ server, url }) => ({ server, url: `${url}/book/${ID}` }));
  const options = { expect: JSON.stringify({ data: book }) };
  for (const { server, url } of loads) await warmUp(bench, server, url, options);
  const samples = { Verticle: [], Fastify: [] };
  for (let round = 0; round < bench.rounds; round++) {
    const [verticle, fastify] = await wrkInTurns(bench, loads, options);
    samples.Verticle.push(verticle.perCpuSecond);
    samples.Fastify.push(fastify.perCpuSecond);
  }
  bench.record({ ...row, unit: 'requests/CPU s', samples });
}

function getById(bench, small) {
  const peer = ['peers/fastify-books.js', small.file];
  return compareGets(bench, small, peer, { work: GET_FROM_SQLITE, targets: { Fastify: 1.2 } });
}

async function getFromPostgres(bench) {
  const postgres = await startPostgres();
  try {
    const ours = await serveBookshop(bench, postgres.url);
    const client = new pg.Client(postgres.url);
    await client.connect();
    await client.query(`${books(100_000)}; analyze`);
    await client.end();
    const peer = ['peers/fastify-books-postgres.js', postgres.url];
    await compareGets(bench, ours, peer, { work: GET_FROM_POSTGRES, targets: { Fastify: 1 } });
  } finally {
    await postgres.stop();
  }
}

async function growth(bench, small) {
  const sizes = { '1,000,000 rows': await bookshop(bench, 1_000_000), '100,000 rows': small };
  const chapters = Array.from({ length: CHAPTERS }, (_, at) => {
    return { id: (ID - 1) * CHAPTERS + at + 1, bookId: ID, name: `Part ${at}`, page: 1 };
  });
  const lists = [
    ['find-by', `/book?title=${encodeURIComponent(book.title)}`, [book]],
    ['children', `/book/${ID}/chapter`, chapters],
  ];
  for (const [what, path, data] of lists) {
    const options = {
      connections: 1,
      seconds: 1,
      expect: JSON.stringify({ data, total: data.length }),
    };
    const contenders = {};
    for (const [name, { server, url }] of Object.entries(sizes)) {
      await wrk(bench, server, url + path, { ...options, connections: 16, seconds: 2 });
      contenders[name] = async () =>
        1e6 / (await wrk(bench, server, url + path, options)).perSecond;
    }
    const row = { work: `Generated list, ${what}`, unit: 'µs', lowerIsBetter: true, rounds: 3 };
    await bench.compare({ ...row, targets: { '100,000 rows': 2 }, contenders });
  }
}

async function generation(bench) {
  const entities = Array.from(
    { length: 200 },
    (_, n) => `Thing${n}: entity({ authority: { write: 'editor' }, fields: {
      ${n % 4 === 0 ? '' : `ownerId: parent('Thing${n - 1}'),`}
      name: field(z.string().max(128), { findBy: true }),
      email: field(z.email(), { unique: true }),
      count: z.int().min(0),
      state: z.enum(['new', 'open', 'closed']),
      due: z.date().optional(),
    } })`,
  );
  const model = `import { entity, field, model, parent } from 'verticle/model';
    import { z } from 'zod';
    export default model({ name: 'large', entities: { ${entities} } });`;
  const measure = async () => {
    const cwd = tempFolder({ 'model.ts': model });
    const began = performance.now();
    const run = bench.node(cli, ['generate', 'model.ts', '--out', 'generated'], { cwd });
    assert.equal(await run.exited, 0, run.output);
    return (performance.now() - began) / 1000;
  };
  const row = { work: 'Generating 200 entities', unit: 's', lowerIsBetter: true, limit: 5 };
  await bench.compare({ ...row, rounds: 3, contenders: { Verticle: measure } });
}

export default async function (bench) {
  await generation(bench);
  const wanted = [
    [getById, [GET_FROM_SQLITE]],
    [growth, ['Generated list, find-by', 'Generated list, children']],
  ].filter(([, rows]) => rows.some((work) => bench.wants(work)));
  const small = wanted.length > 0 && (await bookshop(bench, 100_000));
  for (const [run] of wanted) await run(bench, small);
  if (bench.wants(GET_FROM_POSTGRES)) await getFromPostgres(bench);
}
