import assert from 'node:assert/strict';
import { join } from 'node:path';
import Database from 'libsql';
import { tempFolder } from '../../test/support/files.js';
import { cli, urlOf } from '../../test/support/processes.js';
import { SERVER_CORE } from '../support/bench.js';
import { wrk } from '../support/wrk.js';

const ID = 4321;
const CHAPTERS = 10;
const book = { id: ID, title: `Title ${ID}`, author: 'Author', hardcover: true };

/** The bookshop example, with this many books and as many chapters. */
async function bookshop(bench, rows) {
  const file = join(tempFolder(), 'books.db');
  const env = { PORT: '0', DATABASE_URL: `sqlite:${file}` };
  const server = bench.verticle('../examples/bookshop/main.ts', [], { cores: SERVER_CORE, env });
  const url = await urlOf(server);
  const numbers = `with recursive n(i) as (select 1 union all select i + 1 from n where i < ${rows})`;
  new Database(file).exec(`
    pragma synchronous = off; pragma cache_size = -262144;
    ${numbers} insert into book select i, 'Title ' || i, 'Author', 1 from n;
    ${numbers} insert into chapter select i, (i - 1) / ${CHAPTERS} + 1, 'Part ' || ((i - 1) % ${CHAPTERS}), 1 from n;
    pragma wal_checkpoint(truncate);`);
  return { server, url, file };
}

async function getById(bench, small) {
  const fastify = bench.node('peers/fastify-books.js', [small.file], { cores: SERVER_CORE });
  const servers = { Verticle: small, Fastify: { server: fastify, url: await urlOf(fastify) } };
  const expect = JSON.stringify({ data: book });
  const contenders = {};
  for (const [name, { server, url }] of Object.entries(servers)) {
    const load = (options) => wrk(bench, server, `${url}/book/${ID}`, { expect, ...options });
    await load({ seconds: 3 });
    contenders[name] = async () => (await load()).perCpuSecond;
  }
  const row = { work: 'Generated get by id, SQLite', unit: 'requests/CPU s' };
  await bench.compare({ ...row, targets: { Fastify: 0.8 }, contenders });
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
    [getById, ['Generated get by id, SQLite']],
    [growth, ['Generated list, find-by', 'Generated list, children']],
  ].filter(([, rows]) => rows.some((work) => bench.wants(work)));
  const small = wanted.length > 0 && (await bookshop(bench, 100_000));
  for (const [run] of wanted) await run(bench, small);
}
