import assert from 'node:assert/strict';
import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { urlOf, verticle } from '../../support/processes.js';

const SERVER = `import type { Context } from 'verticle';
import { serveHttp } from 'verticle/http';
import { Router } from 'verticle/web';
import { word } from './word.ts';

export default async function (ctx: Context) {
  ctx.bus.consumer<string>('greet', (msg) => \`\${ctx.config.word ?? word} \${msg.body}\`);
  ctx.onStop(() => ctx.log.info('stopped'));
  await serveHttp(ctx, {}, new Router().get('/hello/:name', async (req) => {
    return (await ctx.bus.request('greet', req.params.name)).body;
  }));
  ctx.log.info('started');
}`;

async function serve(t, ...flags) {
  const cwd = tempFolder({ 'server.ts': SERVER, 'word.ts': "export const word = 'Hello';" });
  const app = verticle(t, ['run', 'server.ts', ...flags], { cwd });
  const url = await urlOf(app);
  const headers = { connection: 'close' };
  const greet = async () => (await fetch(`${url}/hello/you`, { headers })).text();
  return { app, cwd, url, greet, word: join(cwd, 'word.ts') };
}

for (const signal of ['SIGTERM', 'SIGINT']) {
  test(`a lone file runs on four instances, and ${signal} stops them with status 0`, async (t) => {
    const { app, greet } = await serve(t, '--instances', '4', '--conf', '{word: "Hi",}');
    await app.printed(/"started"/, 4);
    assert.equal(await greet(), 'Hi you');
    assert.equal(await app.stop(signal), 0);
    assert.equal(app.output.match(/"stopped"/g).length, 4);
  });
}

test('SIGHUP reloads, and shows the error of code that is broken', async (t) => {
  const { app, greet, word } = await serve(t);
  await app.printed(/"started"/);
  writeFileSync(word, 'export const word = ;');
  app.child.kill('SIGHUP');
  await app.printed(/word\.ts:1:21.*old code keeps serving/);
  assert.equal(await greet(), 'Hello you');
  writeFileSync(word, "export const word = 'Hey';");
  app.child.kill('SIGHUP');
  await app.printed(/Reloaded/);
  assert.equal(await greet(), 'Hey you');
});

test('--watch reloads when a file is written or replaced, also a newly imported one', async (t) => {
  const { app, cwd, greet, word } = await serve(t, '--watch');
  await app.printed(/Watching/);
  writeFileSync(join(cwd, 'more.ts'), "export const word = 'One';");
  writeFileSync(word, "export { word } from './more.ts';");
  await app.printed(/Reloaded/);
  assert.equal(await greet(), 'One you');
  writeFileSync(join(cwd, 'draft'), "export const word = 'Two';");
  renameSync(join(cwd, 'draft'), join(cwd, 'more.ts'));
  await app.printed(/Reloaded/, 2);
  assert.equal(await greet(), 'Two you');
});

test('--watch outlives a first start that fails, and starts once the code is mended', async (t) => {
  const cwd = tempFolder({ 'server.ts': SERVER });
  const app = verticle(t, ['run', 'server.ts', '--watch'], { cwd });
  await app.printed(/Cannot find \.\/word\.ts/);
  writeFileSync(join(cwd, 'word.ts'), "export const word = 'No'; throw new Error('Not yet');");
  await app.printed(/Not yet/);
  writeFileSync(join(cwd, 'word.ts'), "export const word = 'Mended';");
  assert.equal(await (await fetch(`${await urlOf(app)}/hello/you`)).text(), 'Mended you');
  assert.equal(await app.stop('SIGTERM'), 0);
});

test('a mistake gets a short message with the fix, and status 1', async (t) => {
  const { cwd, url } = await serve(t);
  writeFileSync(join(cwd, 'broken.ts'), 'export default function (');
  const mistakes = [
    [['run', 'absent.ts'], /Cannot find absent\.ts.*Check the path/],
    [['run', 'absent.ts', '--watch'], /Cannot find absent\.ts/],
    [['run', 'broken.ts'], /broken\.ts:1:26: /],
    [['run', 'server.ts'], /already in use.*choose another port/, { PORT: new URL(url).port }],
    [['run', 'server.ts', '--instance', '2'], /unknown option.*--instances/s],
    [['run', 'server.ts', '--instances', 'many'], /whole number/],
    [['run', 'server.ts', '--conf', 'absent.json'], /absent\.json/],
    [['rnu'], /unknown command.*run/s],
  ];
  for (const [args, message, env] of mistakes) {
    const app = verticle(t, args, { cwd, env });
    assert.equal(await app.exited, 1, app.output);
    assert.match(app.output, message);
    assert.ok(app.output.trim().split('\n').length <= 4, app.output);
  }
});

test('every command has help with an example', async (t) => {
  const help = async (...args) => {
    const app = verticle(t, [...args, '--help']);
    assert.equal(await app.exited, 0);
    return app.output;
  };
  const listed = (await help()).split('Commands:')[1].match(/^ {2}(?!help|verticle)\w+/gm);
  assert.ok(listed.includes('  run'));
  for (const name of listed.map((line) => line.trim())) {
    assert.match(await help(name), new RegExp(`Examples?:\\s+.*verticle ${name}`));
  }
});
