import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../../scripts/project.js';
import { urlOf } from '../../support/processes.js';
import { bundleAway, filesOf, get, launch } from './support.js';

test('the bookshop runs away from the checkout, with no sources and no compiler', async (t) => {
  const { folder, output } = await bundleAway(root, 'examples/bookshop/main.ts');
  assert.doesNotMatch(output, /warning/);
  const files = filesOf(folder);
  assert.deepEqual(
    files.filter((file) => /\.ts$|node_modules\/@?esbuild/.test(file)),
    [],
  );
  assert.ok(files.some((file) => file.endsWith('node_modules/pg/package.json')));
  assert.deepEqual(
    files.filter((file) => readFileSync(file).includes(join(root, 'examples'))),
    [],
  );

  const app = launch(t, folder, ['--event-loops', '2']);
  const url = await urlOf(app);
  const book = { title: 'Emma', author: 'Jane Austen', hardcover: true };
  const headers = { 'content-type': 'application/json' };
  const created = await fetch(`${url}/book`, {
    method: 'POST',
    headers,
    body: JSON.stringify(book),
  });
  assert.equal(created.status, 201);
  assert.deepEqual(JSON.parse(await get(`${url}/util/search/1`)).data, { id: 1, ...book });
  assert.ok(JSON.parse(await get(`${url}/openapi.json`)).paths['/book']);
  assert.match(await get(`${url}/admin`), /<script/);
  assert.ok(files.some((file) => file.endsWith('pages/assets/preact/LICENSE')));
  assert.equal(await app.stop(), 0);
});

test('a main file that only deploys runs once', async (t) => {
  const { folder, output } = await bundleAway(root, 'examples/islands/main.ts');
  assert.match(output, /with 1 instance:/);
  const url = await urlOf(launch(t, folder));
  assert.deepEqual(JSON.parse(await get(`${url}/countries/gr`)), { code: 'GR', name: 'Greece' });
});
