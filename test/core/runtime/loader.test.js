import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { tempFolder } from '../../support/files.js';
import { runtimeFor } from '../../support/runtime.js';
import { bodyOf } from './support.js';

test('TypeScript imports files, packages, JSON, path aliases and the toolkit, on every thread', async (t) => {
  const { ctx } = await runtimeFor(t);
  const folder = tempFolder({
    'tsconfig.json': '{"compilerOptions":{"paths":{"@lib/*":["./lib/*"]}}}',
    'lib/a.ts': `import { b } from './b.js'; export enum Kind { One = 1 } export const a = () => b(); export const url = import.meta.url;`,
    'lib/b.ts': `import { Kind } from './a'; export const b = (): number => Kind.One;`,
    'lib/late.ts': `export const late: string = 'late';`,
    'data.json': '{"n":2}',
    'node_modules/old/package.json': '{"name":"old","main":"index.js"}',
    'node_modules/old/index.js': `exports.old = 'old';`,
    'main.ts': `\ufeffimport { type Context, HttpError } from 'verticle';\r
      import { z } from 'zod';
      import { a, url } from '@lib/a';
      import data from './data.json';
      import { old } from 'old';
      await Promise.resolve();
      export default (ctx: Context) => ctx.bus.consumer('all', async () => {
        const name = './lib/late.ts';
        return [a(), data.n, old, (await import(name)).late, url, import.meta.url, import.meta.dirname,
          new HttpError(404).status, z.number().parse(3)];
      });`,
  });
  await ctx.deploy(join(folder, 'main.ts'), { instances: 2 });
  const urlOf = (name) => pathToFileURL(join(folder, name)).href;
  const expected = [1, 2, 'old', 'late', urlOf('lib/a.ts'), urlOf('main.ts'), folder, 404, 3];
  assert.deepEqual([await bodyOf(ctx, 'all'), await bodyOf(ctx, 'all')], [expected, expected]);
});

test("a stack trace names the user's file and line", async (t) => {
  const { ctx } = await runtimeFor(t);
  const folder = tempFolder({
    'my app/fail.ts': `interface Gone {\n  a: 1;\n}\n\nexport function fail(): never {\n  throw new Error('here');\n}`,
    'my app/main.ts': `import { fail } from './fail.ts';\ntype A = 1;\nexport default (ctx) => {\n  ctx.bus.consumer('fail', () => fail());\n};`,
  });
  await ctx.deploy(join(folder, 'my app/main.ts'));
  const { cause } = await ctx.bus.request('fail').catch((error) => error);
  assert.ok(cause.stack.includes(join(folder, 'my app/fail.ts:6:9')), cause.stack);
  assert.ok(cause.stack.includes(join(folder, 'my app/main.ts:4:')), cause.stack);
});

test('a syntax error names its place, and the mended file then deploys', async (t) => {
  const { ctx } = await runtimeFor(t);
  const folder = tempFolder({
    'main.ts': `import { a } from './a.ts'; export default (ctx) => ctx.bus.consumer('a', () => a);`,
    'a.ts': '\nexport const a = ;',
  });
  const main = join(folder, 'main.ts');
  await assert.rejects(ctx.deploy(main), { code: 'COMPILE_FAILED', message: /a\.ts:2:18: / });
  writeFileSync(join(folder, 'a.ts'), 'export const a = 1;');
  await ctx.deploy(main);
  assert.equal(await bodyOf(ctx, 'a'), 1);
});

test('two verticles on one thread share a module that both import', async (t) => {
  const { ctx } = await runtimeFor(t, { eventLoops: 1 });
  const counting = (name) =>
    `import { state } from './state.ts'; export default (ctx) => ctx.bus.consumer('${name}', () => ++state.n);`;
  const folder = tempFolder({
    'state.ts': 'export const state = { n: 0 };',
    'a.ts': counting('a'),
    'b.ts': counting('b'),
  });
  for (const name of ['a.ts', 'b.ts']) await ctx.deploy(join(folder, name));
  assert.deepEqual([await bodyOf(ctx, 'a'), await bodyOf(ctx, 'b')], [1, 2]);
});
