import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { root, tool } from '../../../scripts/project.js';
import {
  contentsOf,
  generate,
  generateCommand,
  link,
  modelSource,
  nextVersion,
  project,
  serve,
  typeErrors,
  workshop,
} from '../../support/generator.js';
import { start } from '../../support/processes.js';

const books = (fields = 'title: z.string().max(9), tags: z.array(z.string())', more = '') =>
  modelSource(`entities: { Book: entity({ fields: { ${fields} } }) }, ${more}`);
const endpoints = (...names) =>
  `groups: { util: { endpoints: { ${names.map((name) => `${name}: { method: 'GET', path: '${name}', result: z.int(), blocking: true }`)} } } }`;

async function biomeProblems(folder) {
  const settings = JSON.parse(readFileSync(join(root, 'biome.json'), 'utf8'));
  writeFileSync(join(folder, 'biome.json'), JSON.stringify({ ...settings, vcs: undefined }));
  const run = start(
    undefined,
    tool('biome'),
    ['check', '--error-on-warnings', 'generated', 'logic'],
    { cwd: folder },
  );
  return (await run.exited) === 0 ? '' : run.output;
}

test('awkward names give the same output each time, which passes strict tsc and Biome', async () => {
  const [folder, again] = [await workshop(), await workshop()];
  assert.deepEqual(contentsOf(folder), contentsOf(again));
  assert.deepEqual((await generate(folder)).changed, []);
  writeFileSync(
    join(folder, 'use.ts'),
    `import type { Context } from 'verticle';
    import { createClient, type User } from './generated/client/index.js';
    import { type ApiCall, addresses } from './generated/index.js';

    export async function use({ bus }: Context, { repositories }: ApiCall): Promise<[Date, string, User]> {
      // @ts-expect-error: an id is a number
      await bus.request(addresses.user.get, '1');
      // @ts-expect-error: lists cannot be deleted
      addresses.list.delete;
      // @ts-expect-error: it is not a find-by field
      await repositories.user.list({ where: { optional: 'a' } });
      const api = createClient();
      // @ts-expect-error: optional is not nullable
      await api.user.create({ email: '', nullable: null, optional: null });
      // @ts-expect-error: nullable is not optional
      await api.user.create({ email: '' });
      await api.oddJobs.new({ params: { 'the-name': '', on: true }, query: { n: [] } });
      const order = await api.order.create({ userId: 1, select: '1', 'unit-price': 1, when: '', places: [{ street: '' }] });
      const { body } = await bus.request(addresses.order.list, { where: { userId: 1 } });
      return [body.data[0]!.when, order.when, await api.user.get(1)];
    }`,
  );
  link(folder, 'verticle', 'zod', '@types/node');
  assert.equal(await typeErrors(folder), '');
  assert.equal(await biomeProblems(folder), '');
});

test('models with only one kind of thing give clean output too', async () => {
  const kinds = ['', 'messages: { A: z.object({ then: z.int() }) }', endpoints('a')];
  for (const parts of kinds) {
    const folder = project({ 'model.ts': modelSource(parts), 'logic/a.ts': 'export {};\n' });
    await generate(folder);
    link(folder, 'verticle', 'zod', '@types/node');
    assert.equal(
      (await typeErrors(folder, { exclude: ['model.ts'] })) + (await biomeProblems(folder)),
      '',
      parts,
    );
  }
});

test('logic files are never touched again, and a missing function does not compile or start', async (t) => {
  const first = project({ 'model.ts': books(undefined, endpoints('one')) });
  await generate(first);
  assert.equal(
    (await (await serve(t, first, 'sqlite::memory:')).call('GET /util/one')).status,
    501,
  );
  const next = await nextVersion(first, books(undefined, endpoints('one', 'two')));
  assert.deepEqual(contentsOf(join(next, 'logic')), contentsOf(join(first, 'logic')));
  link(next, 'verticle', 'zod', '@types/node');
  assert.match(await typeErrors(next), /logic\/util\.ts.*two/s);
  await assert.rejects(serve(t, next, 'sqlite::memory:'), {
    code: 'MISSING_LOGIC',
    message: /util\.two/,
  });

  const without = await nextVersion(first, books());
  assert.ok(
    !existsSync(join(without, 'generated/worker.ts')) && existsSync(join(without, 'logic/util.ts')),
  );
});

test('a wrong model fails, and writes nothing', async () => {
  const folder = project({ 'model.ts': books("shelfId: parent('Shelf')") });
  const before = contentsOf(folder);
  const { status, output } = await generateCommand(folder);
  assert.equal(status, 1);
  assert.match(output, /^error: entities\.Book\.shelfId: Unknown parent "Shelf"/);
  assert.deepEqual(contentsOf(folder), before);
});

test('--check fails when the output is stale, and writes nothing', async () => {
  const folder = project({ 'model.ts': books() });
  await generate(folder);
  for (const name of ['generated/index.ts', 'generated/migrations/snapshot.json']) {
    const text = readFileSync(join(folder, name), 'utf8');
    writeFileSync(join(folder, name), `\uFEFF${text.replaceAll('\n', '\r\n')}`);
  }
  assert.equal((await generateCommand(folder, '--check')).status, 0);
  writeFileSync(join(folder, 'model.ts'), books('title: z.string()'));
  const before = contentsOf(folder);
  const { status, output } = await generateCommand(folder, '--check');
  assert.equal(status, 1);
  assert.match(output, /stale.*generated\/schemas\.ts/s);
  assert.deepEqual(contentsOf(folder), before);
});

test('a migration that loses data is refused until it is confirmed', async () => {
  const folder = project({ 'model.ts': books() });
  await generate(folder);
  const before = contentsOf(join(folder, 'generated'));
  const tags = 'tags: z.array(z.string())';
  const changes = [
    [books(`title: z.string(), ${tags}, year: z.int()`), 'VALUE_NEEDED', /Book\.year/],
    [books(`title: z.string().max(8), ${tags}`), 'DATA_LOSS', /Book\.title would be cut to 8/],
    [books(`title: z.int(), ${tags}`), 'DATA_LOSS', /Book\.title has another type/],
    [
      books('title: z.string(), tags: z.array(z.int())'),
      'DATA_LOSS',
      /Book\.tags has another type/,
    ],
    [books(`name: z.string(), ${tags}`), 'DATA_LOSS', /Book\.title is gone.*renamedFrom/s],
    [modelSource(''), 'DATA_LOSS', /Book is gone/],
  ];
  for (const [source, code, message] of changes) {
    writeFileSync(join(folder, 'model.ts'), source);
    await assert.rejects(generate(folder), { code, message });
  }
  assert.deepEqual(contentsOf(join(folder, 'generated')), before);
  assert.match((await generateCommand(folder, '--allow-data-loss')).output, /migrations\/0002-/);
});

test('files that were not generated, and a damaged history, stop it', async () => {
  const taken = project({ 'model.ts': books(), 'generated/index.ts': 'mine' });
  await assert.rejects(generate(taken), { code: 'OUTPUT_TAKEN' });
  assert.deepEqual(contentsOf(join(taken, 'generated')), { 'index.ts': 'mine' });

  const base = project({ 'model.ts': books() });
  await generate(base);
  const damages = [
    ['migrations/snapshot.json', undefined, 'BROKEN_HISTORY'],
    ['migrations/0001-initial.ts', undefined, 'BROKEN_HISTORY'],
    ['migrations/0001-other.ts', '', 'BROKEN_HISTORY'],
    ['migrations/snapshot.json', '<<<<<<< HEAD', 'BROKEN_HISTORY'],
    ['migrations/snapshot.json', '{ "format": 2 }', 'UNKNOWN_FORMAT'],
    ['manifest.json', '{ "format": 1, "files": ["../model.ts"] }', 'BROKEN_HISTORY'],
  ];
  for (const [name, text, code] of damages) {
    const folder = project(contentsOf(base));
    if (text === undefined) rmSync(join(folder, 'generated', name));
    else writeFileSync(join(folder, 'generated', name), text);
    await assert.rejects(generate(folder), { code });
  }
});

test('templates generate for another framework', async () => {
  const folder = project({ 'model.ts': books() });
  const templates = join(root, 'test/tools/codegen/fixtures/hono');
  assert.equal((await generateCommand(folder, '--templates', templates)).status, 0);
  const files = contentsOf(join(folder, 'generated'));
  assert.equal(files['TABLES.md'], '- book: title, tags\n');
  assert.ok(!('server.ts' in files) && !('kotlin/Model.kt' in files));

  link(folder, 'hono', 'zod');
  const load = (name) => import(pathToFileURL(join(folder, 'generated', name)));
  const [{ app }, { createClient }] = [await load('app.js'), await load('client/index.js')];
  const api = createClient({ fetch: app.request });
  const book = await api.book.create({ title: 'Emma', tags: [] });
  assert.deepEqual(await api.book.get(book.id), { id: 1, title: 'Emma', tags: [] });
  await assert.rejects(api.book.create({ title: 'Middlemarch', tags: [] }), { status: 400 });
});

test('a template that goes wrong is named, and nothing is written', async () => {
  const results = [
    `({ '../up': '' })`,
    `({ 'index.ts': '' })`,
    `({ a: 1 })`,
    `({ 'a.ts': '(' })`,
    'undefined',
  ];
  for (const result of results) {
    const folder = project({
      'model.ts': books(),
      'templates/mine.js': `export default () => ${result}`,
    });
    const failing = generate(folder, { templates: join(folder, 'templates') });
    await assert.rejects(failing, { code: 'TEMPLATE_FAILED', message: /mine|a\.ts/ });
    assert.ok(!existsSync(join(folder, 'generated')));
  }
});
