import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { needsCommand } from '../../support/needs.js';
import { cli, start, verticle } from '../../support/processes.js';
import { runtimeFor } from '../../support/runtime.js';
import { verticleFile } from './support.js';

const linesOf = (text) => text.trim().split('\n');

test('each line names its verticle, instance and thread, and obeys the level', async (t) => {
  const { ctx, logs, logged } = await runtimeFor(t, { log: { level: 'debug' } });
  await ctx.deploy(
    verticleFile(`ctx.log.trace('hidden');
      ctx.log.debug({ a: 1 }, 'fields first');
      ctx.log.info('fields last', { b: 2 });
      ctx.log.child({ c: 3 }).warn('child');
      ctx.log.error('an error', new Error('cause'));
      ctx.log.fatal('last');`),
  );
  await logged(/"last"/);
  const { verticle: name, instance, thread } = logs[0];
  assert.deepEqual([name, instance, thread], ['verticle.ts', 0, 'loop-1']);
  assert.deepEqual(
    logs.map(({ level, a, b, c, err }) => [level, a ?? b ?? c ?? err?.message]),
    [
      ['debug', 1],
      ['info', 2],
      ['warn', 3],
      ['error', 'cause'],
      ['fatal', undefined],
    ],
  );
});

test('no line is lost or mixed at exit, in a pipe or in the file', async (t) => {
  const file = join(tempFolder(), 'app.log');
  const noisy = verticleFile(`
    ctx.onStop(() => { for (let n = 0; n < 500; n++) ctx.log.info({ n }, 'x'.repeat(5000)); });
    ctx.onStop(() => console.log(JSON.stringify({ console: true })));
    if ((await ctx.shared.counter('up').increment()) === 2) ctx.exit(4);`);
  const app = verticle(t, ['run', noisy, '--instances', '2', '--log-file', file]);
  assert.equal(await app.exited, 4);
  const printed = linesOf(app.output).map((line) => JSON.parse(line));
  assert.equal(printed.filter((record) => 'n' in record).length, 1000);
  assert.equal(printed.filter((record) => record.console).length, 2);
  assert.equal(linesOf(readFileSync(file, 'utf8')).length, 1000);
});

test(
  'a terminal gets readable lines, in which logged text stays text',
  needsCommand('script', 'bsdutils'),
  async (t) => {
    const file = verticleFile(`ctx.log.warn({ user: 'a' }, 'one\\x1b[2J\\ntwo'); ctx.exit();`);
    const env = { NO_COLOR: '1', NODE: process.execPath, CLI: cli, FILE: file };
    const app = start(t, 'script', ['-qec', '"$NODE" "$CLI" run "$FILE"', '/dev/null'], { env });
    assert.equal(await app.exited, 0);
    assert.match(app.output, /^\d\d:\d\d:\d\d WARN +verticle\.ts#0 one\\x1b\[2J\r\n +two user="a"/);
  },
);

test("a field cannot replace a line's level or time", async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  ctx.log.child({ time: 12 }).warn({ level: 3 }, 'battery');
  const { level, time, _level, _time } = await logged(/battery/);
  assert.deepEqual([level, typeof time, _level, _time], ['warn', 'string', 3, 12]);
});
