import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { verticle } from '../../support/processes.js';
import { runtimeFor } from '../../support/runtime.js';
import { bodyOf } from './support.js';

const latin1 = (text) => Buffer.from(text, 'latin1');
const utf16 = (text) => Buffer.from(text, 'utf16le');
const answering = (code) => `export default (ctx) => ctx.bus.consumer('city', () => ${code});`;
const KOELN = answering("'Köln'");

test('a source that is not UTF-8 is refused by name, also where it is imported', async (t) => {
  const { ctx } = await runtimeFor(t);
  const cases = [
    ['a.ts', latin1(`\n${KOELN}`), /a\.ts:2: .*not UTF-8/],
    ['b.js', latin1(answering('/ö/.source')), /b\.js:1: .*not UTF-8/],
    ['c.cjs', latin1("exports.city = 'Köln';"), /c\.cjs:1: .*not UTF-8/],
    ['d.json', latin1('"Köln"'), /d\.json:1: .*not UTF-8/],
    ['e.json', latin1('"Köln"'), /e\.json:1: .*not UTF-8/, "with { type: 'json' }"],
    ['f.ts', utf16(`\ufeff${KOELN}`), /f\.ts is saved as UTF-16/],
    ['g.js', utf16(KOELN).swap16(), /g\.js is saved as UTF-16/],
  ];
  for (const [name, bytes, message, attributes = ''] of cases) {
    const main = `import './${name}' ${attributes}; export default () => {};`;
    const folder = tempFolder({ [name]: bytes, 'main.ts': main });
    await assert.rejects(ctx.deploy(join(folder, 'main.ts')), ({ message: text }) => {
      assert.match(text, message);
      assert.match(text, /Save it as UTF-8/);
      return true;
    });
  }
});

test('a source whose comments alone are not UTF-8 runs', async (t) => {
  const { ctx } = await runtimeFor(t);
  const source = latin1(`/*! © Jörg */\n${answering("'K\\xf6ln' /* Köln */ as string")}`);
  await ctx.deploy(join(tempFolder({ 'main.ts': source }), 'main.ts'));
  assert.equal(await bodyOf(ctx, 'city'), 'Köln');
});

test('run and bundle both say so', async (t) => {
  const cwd = tempFolder({ 'main.ts': latin1(KOELN) });
  for (const args of [
    ['run', 'main.ts'],
    ['bundle', 'main.ts', '--out', 'out'],
  ]) {
    const run = verticle(t, args, { cwd });
    assert.equal(await run.exited, 1);
    assert.match(run.output, /main\.ts:1: .*Save it as UTF-8/);
  }
});
