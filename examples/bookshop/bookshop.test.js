import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { createTestKit } from 'verticle/testing';
import { launchChromium, needsChromium } from '../../test/support/chromium.js';
import { tempFolder } from '../../test/support/files.js';
import {
  callerOf,
  generateCommand,
  link,
  nextVersion,
  typeErrors,
} from '../../test/support/generator.js';
import { npm } from '../../test/support/npm.js';
import { start, urlOf, verticle } from '../../test/support/processes.js';

const here = fileURLToPath(new URL('.', import.meta.url));
const emma = { title: 'Emma', author: 'Jane Austen', hardcover: true };
const newDatabase = () => `sqlite:${join(tempFolder(), 'books.db')}`;

async function shop(t, { folder = here, database = newDatabase() } = {}) {
  const server = verticle(t, ['run', join(folder, 'main.ts')], { env: { DATABASE_URL: database } });
  const url = await urlOf(server);
  return { server, url, call: callerOf(url) };
}

test('the committed code is fresh', async () => {
  const { status, output } = await generateCommand(here, '--check');
  assert.equal(status, 0, output);
});

test('a new book is published on the bus', async (t) => {
  process.env.DATABASE_URL = newDatabase();
  const kit = await createTestKit();
  t.after(() => kit.close());
  const app = await kit.deploy(join(here, 'main.ts'));
  await kit.logged(/allowAnonymous/);
  const books = await kit.stub('bookshop.book.created');
  await app.fetch('/book', { method: 'POST', json: emma });
  assert.deepEqual((await books.next()).body, { id: 1, ...emma });
});

test('the packed client drives the shop', async (t) => {
  const folder = tempFolder({ 'package.json': '{ "type": "module" }' });
  await npm(folder, 'pack', join(here, 'generated/client'));
  const installed = join(folder, 'node_modules/bookshop-client');
  mkdirSync(installed, { recursive: true });
  const unpack = ['-xzf', 'bookshop-client-0.1.0.tgz', '--strip-components=1', '-C', installed];
  assert.equal(await start(t, 'tar', unpack, { cwd: folder }).exited, 0);
  link(folder, 'zod');
  for (const file of readdirSync(installed)) {
    assert.doesNotMatch(readFileSync(join(installed, file), 'utf8'), /from '(?!zod'|\.\/)/);
  }
  writeFileSync(
    join(folder, 'use.ts'),
    `import { type Book, createClient } from 'bookshop-client';
    export const book: Book = await createClient().book.get(1);
    // @ts-expect-error: a book needs an author
    await createClient().book.create({ title: '', hardcover: true });`,
  );
  assert.equal(await typeErrors(folder, { types: [], skipLibCheck: false }), '');

  writeFileSync(join(folder, 'use.js'), "export * from 'bookshop-client';");
  const { ApiError, createClient, searchSchema } = await import(
    pathToFileURL(join(folder, 'use.js'))
  );
  const sent = [];
  const api = createClient({
    baseUrl: (await shop(t)).url,
    token: async () => `token-${sent.length}`,
    fetch: (url, init) => sent.push(init.headers.get('authorization')) && fetch(url, init),
  });
  const book = await api.book.create(emma);
  const chapter = await api.chapter.create({ bookId: book.id, name: 'One & all', page: 1 });
  assert.deepEqual(sent, ['Bearer token-0', 'Bearer token-1']);
  assert.deepEqual(await api.book.list({ title: 'Emma', limit: undefined }), {
    data: [book],
    total: 1,
  });
  assert.deepEqual((await api.chapter.listByBook(book.id, { name: 'One & all' })).data, [chapter]);
  assert.equal((await api.chapter.update(chapter.id, { page: 7 })).page, 7);
  assert.deepEqual(await api.chapter.replace(chapter.id, chapter), chapter);
  assert.deepEqual(await api.util.searchById({ params: { id: book.id } }), book);
  const search = { author: emma.author, email: 'reader@example.com' };
  assert.deepEqual(await api.util.search({ body: search }), [book]);
  assert.deepEqual(await api.util.search({ body: { ...search, title: 'Other' } }), []);

  const refusal = await api.util.search({ body: { email: 'x' } }).catch((error) => error);
  assert.ok(refusal instanceof ApiError);
  assert.deepEqual(refusal.fields, {
    email: searchSchema.safeParse({ email: 'x' }).error.issues[0].message,
  });
  await assert.rejects(api.book.delete(book.id), { status: 409, code: 'HAS_CHILDREN' });
  await api.chapter.delete(chapter.id);
  assert.deepEqual(await api.book.delete(book.id), book);
  await assert.rejects(api.util.searchById({ params: { id: book.id } }), { status: 404 });
  await assert.rejects(api.book.get('..'), TypeError);
});

test('the pages work in a browser', needsChromium(), async (t) => {
  const { url, call } = await shop(t);
  const page = await (await launchChromium(t)).newPage();
  const problems = [];
  page.on('pageerror', (error) => problems.push(error));
  page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
  const press = (name, within = page) => within.getByRole('button', { name, exact: true }).click();
  const dialog = page.getByRole('dialog');
  const markup = '<img src=x onerror=alert(1)>';

  await page.goto(`${url}/admin`);
  await press('New Book');
  await dialog.getByLabel('Title').fill('x'.repeat(129));
  await dialog.getByLabel('Author').fill(markup);
  await dialog.getByLabel('Hardcover').check();
  await press('Save');
  await page.locator('#field-title-error', { hasText: '128' }).waitFor();
  await dialog.getByLabel('Title').fill('Emma');
  await press('Save');
  await page.getByRole('cell', { name: markup }).waitFor();
  await press('Edit');
  await dialog.getByLabel('Author').fill(emma.author);
  await press('Save');
  await page.getByRole('cell', { name: emma.author }).waitFor();
  assert.deepEqual((await call('GET /book')).data, [{ id: 1, ...emma }]);

  await page.getByRole('link', { name: 'Chapter ›' }).click();
  await press('New Chapter');
  await dialog.getByLabel('Name').fill('One');
  await dialog.getByLabel('Page').fill('3');
  await press('Save');
  await page.getByRole('cell', { name: 'One' }).waitFor();
  await press('Delete');
  await press('Delete', dialog);
  await page.getByText('No rows.').waitFor();
  assert.equal((await call('GET /book/1/chapter')).total, 0);

  for (let n = 0; n < 25; n++) await call('POST /book', { ...emma, title: `Part ${n}` });
  await page.getByRole('link', { name: 'Book' }).click();
  await page.getByText('1–25 of 26').waitFor();
  await press('Next');
  await page.getByText('26–26 of 26').waitFor();
  await page.getByLabel('Title').fill('Emma');
  await press('Search');
  await page.getByText('1–1 of 1').waitFor();

  await page.goto(`${url}/docs`);
  await page.getByText('/util/search/{id}').click();
  await page.getByLabel('id', { exact: true }).fill('1');
  await press('Send');
  await page.getByText('"title": "Emma"').waitFor();
  assert.deepEqual(problems, []);
});

test('a new field is migrated, and the old rows are whole', async (t) => {
  const database = newDatabase();
  const old = await shop(t, { database });
  await old.call('POST /book', emma);
  const chapter = (await old.call('POST /chapter', { bookId: 1, name: 'One', page: 1 })).data;
  await old.server.stop();

  const model = readFileSync(join(here, 'model.ts'), 'utf8');
  const folder = await nextVersion(
    here,
    model.replace('hardcover:', 'stock: z.int().default(0), hardcover:'),
  );
  const { call } = await shop(t, { folder, database });
  assert.deepEqual((await call('GET /book')).data, [{ id: 1, ...emma, stock: 0 }]);
  assert.deepEqual((await call('GET /book/1/chapter')).data, [chapter]);
});

test('a reload fails no request', async (t) => {
  const { server, call } = await shop(t);
  let reloaded = false;
  let created = 0;
  const work = async () => {
    while (!reloaded) {
      const reply = await call('POST /book', emma);
      assert.equal(reply.status, 201, JSON.stringify(reply));
      created++;
      assert.equal((await call(`GET /util/search/${reply.data.id}`)).status, 200);
    }
  };
  const reload = async () => {
    for (const count of [1, 2]) {
      server.child.kill('SIGHUP');
      await server.printed(/Reloaded/, count);
    }
    reloaded = true;
  };
  await Promise.all([work(), work(), work(), reload()]).finally(() => {
    reloaded = true;
  });
  assert.equal((await call('GET /book?limit=0')).total, created);
  assert.equal(await server.stop(), 0);
});
