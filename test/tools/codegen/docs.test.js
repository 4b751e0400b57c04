import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../../scripts/project.js';
import { callerOf, generate, link, project, typeErrors } from '../../support/generator.js';
import { urlOf, verticle } from '../../support/processes.js';

// These samples import generated code, so the check of the other samples cannot compile them.
test('the samples of the docs make a project that compiles and serves', async (t) => {
  const samples = ['generator', 'backend', 'generated-clients'].flatMap((page) => [
    ...readFileSync(join(root, `docs/${page}.md`), 'utf8').matchAll(
      /^```ts[ a-z]*\n\/\/ (\S+)\n(.*?)^```/gms,
    ),
  ]);
  assert.equal(samples.length, 7);
  const folder = project(Object.fromEntries(samples.map(([, name, code]) => [name, code])));
  await generate(folder);
  link(folder, 'verticle', 'zod', '@types/node');
  assert.equal(await typeErrors(folder), '');

  const url = await urlOf(verticle(t, ['run', 'site.ts'], { cwd: folder }));
  const call = callerOf(url);
  const { data } = await call('POST /api/book', {
    title: 'Emma',
    author: 'Austen',
    hardcover: true,
  });
  assert.deepEqual((await call('POST /api/util/search', { email: 'a@example.com' })).data, [data]);
  assert.deepEqual((await call('PUT /api/book/1', data)).data, data);
  assert.equal((await call('GET /count')).books, 1);
  const failure = { status: 404, code: 'HTTP_404', message: 'Not Found', fields: {} };
  assert.deepEqual((await call('GET /api/nothing')).error, failure);
  assert.equal((await fetch(`${url}/api/docs`)).status, 200);
});
