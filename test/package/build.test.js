import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { compile } from '../../scripts/compile.js';
import { root } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';

test('the build leaves every text as it was written', async () => {
  const texts = ['a\nvar b = 1;', 'import.meta.url', '"@url:a.js"', "import '../a/index.js';"];
  const source = `export const texts: string[] = [${texts.map((text) => `\`${text}\${''}\``)}];`;
  const folder = tempFolder({ 'texts.ts': source });
  const [{ path, contents }] = await compile([join(folder, 'texts.ts')], join(folder, 'out.mjs'));
  writeFileSync(path, contents);
  assert.deepEqual((await import(path)).texts, texts);
});

test('a stack trace under --enable-source-maps names the line of our source', () => {
  const script = `import { GrowingBuffer } from 'verticle/streams';
    try { new GrowingBuffer().append(5); } catch ({ stack }) { console.log(stack); }`;
  const args = ['--enable-source-maps', '--input-type=module', '-e', script];
  const stack = execFileSync(process.execPath, args, { cwd: root, encoding: 'utf8' });
  const [, file, line] = /(\/\S+\/growing-buffer\.ts):(\d+)/.exec(stack);
  assert.match(readFileSync(file, 'utf8').split('\n')[line - 1], /throw /);
});
