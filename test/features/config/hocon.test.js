import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { tempFolder } from '../../support/files.js';
import { REFUSED, RESOLVED } from './hocon-cases.js';
import { fileStore, readAs, setVariables, standIn, valuesOf } from './support.js';

const hocon = (text, others, config) => readAs('app.conf', text, config, others);
const ref = (path) => `\${${path}}`;

test('merges, substitutes and concatenates', async () => {
  for (const [text, values] of RESOLVED) assert.deepEqual(await hocon(text), values, text);
});

test('names the file, line and column of a fault', async () => {
  for (const [text, place, reason] of REFUSED) {
    await assert.rejects(hocon(text), ({ code, message }) => {
      assert.equal(code, 'CONFIG_SYNTAX');
      assert.match(message, new RegExp(`app\\.conf:${place}: `), `${text}\n${message}`);
      assert.match(message, reason);
      return true;
    });
  }
});

const data = process.env.HOCON_TEST_DATA;
const skip = !data && 'needs HOCON_TEST_DATA: the folder of lightbend/config that holds equiv01';
test('the equivalence files of lightbend/config resolve to their originals', { skip }, async () => {
  let checked = 0;
  for (const folder of readdirSync(data).filter((name) => name.startsWith('equiv'))) {
    const original = JSON.parse(readFileSync(join(data, folder, 'original.json'), 'utf8'));
    for (const file of readdirSync(join(data, folder))) {
      if (!file.includes('.') || file === 'original.json') continue;
      const store = { ...fileStore(join(data, folder, file)), format: 'hocon' };
      assert.deepEqual(await valuesOf(store), original, `${folder}/${file}`);
      checked++;
    }
  }
  assert.equal(checked, 15);
});

test('falls back on the environment, which gives text', async (t) => {
  setVariables(t, { HOCON_PORT: '9000', CONFIG_FORCE_a_b__c___d: '1' });
  const text = `port = 80, port = ${ref('?HOCON_PORT')}, none = ${ref('?toString')}`;
  assert.deepEqual(await hocon(text), { port: '9000' });
  const forced = await hocon(text, {}, { 'hocon.env.override': true });
  assert.deepEqual(forced, { port: '9000', 'a.b-c_d': '1' });
});

test('includes from beside the file, and looks up from where it is included', async () => {
  const values = await hocon('top = 0, a { l = [1], include "sub/one", x = 3 }\ninclude "absent"', {
    'sub/one.conf': `x = 1, y = ${ref('x')}, z = ${ref('top')}, l += 2\ninclude "two.json"`,
    'sub/one.properties': 'p.q = 1\np = lost\nz = loses',
    'sub/two.json': '{ "deep": true }',
  });
  const a = { l: [1, 2], p: { q: '1' }, x: 3, y: 3, z: 0, deep: true };
  assert.deepEqual(values, { top: 0, a });
});

test('includes by file() and url()', async (t) => {
  const path = join(tempFolder({ 'b.conf': 'n += 1' }), 'b.conf');
  const pages = {
    '/x/a.conf': [200, 'include "b.conf"'],
    '/x/b.conf': [200, 'n += 2'],
    '/bad.conf': [500],
  };
  const { at } = await standIn(t, ({ url }) => pages[url] ?? [404]);
  const web = `http://${at.host}:${at.port}`;
  const lines = [
    `required(file("${path}"))`,
    `url("${pathToFileURL(path)}")`,
    `url("${web}/x/a.conf")`,
    `"${web}/none.conf"`,
  ];
  assert.deepEqual(await hocon(lines.map((line) => `include ${line}`).join('\n')), {
    n: [1, 1, 2],
  });
  await assert.rejects(hocon(`include url("${web}/bad.conf")`), /status 500/);
});

test('a fault in an included file names that file', async () => {
  await assert.rejects(hocon('include "b"', { 'b.conf': '\na = [' }), /b\.conf:2:5: /);
});

test('limits include cycles, include bombs and substitution bombs', async () => {
  await assert.rejects(hocon('include "b"', { 'b.conf': 'include "app"' }), /cycle of includes/);
  const steps = Array.from({ length: 40 }, (_, n) => n);
  const files = steps.slice(0, 12).map((n) => [`${n}.conf`, `include "${n + 1}.conf"\n`.repeat(2)]);
  await assert.rejects(hocon('include "0.conf"', Object.fromEntries(files)), {
    code: 'CONFIG_LIMIT',
  });
  for (const [first, double] of [
    ['xxxx', (a) => a + a],
    ['[1]', (a) => a + a],
    ['1', (a) => `[${a},${a}]`],
  ]) {
    const lines = steps.map((n) => `a${n + 1} = ${double(ref(`a${n}`))}`);
    await assert.rejects(hocon(`a0 = ${first}\n${lines.join('\n')}`), { code: 'CONFIG_LIMIT' });
  }
  const chain = Array.from({ length: 5000 }, (_, n) => `a${n} = ${ref(`a${n + 1}`)}`);
  await assert.rejects(hocon(chain.join('\n')), { code: 'CONFIG_LIMIT' });
  assert.equal((await hocon('a += 1\n'.repeat(20_000))).a.length, 20_000);
});
