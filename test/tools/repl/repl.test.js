import assert from 'node:assert/strict';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { test } from 'node:test';
import { connectTcp } from 'verticle/net';
import { serveRepl } from 'verticle/repl';
import { tempFolder } from '../../support/files.js';
import { needsCommand } from '../../support/needs.js';
import { cli, start, verticle } from '../../support/processes.js';
import { runtimeFor } from '../../support/runtime.js';

const SECRET = 'a secret of some length';

async function script(t, args, lines, options) {
  const repl = verticle(t, ['repl', ...args], options);
  repl.child.stdin.end(lines.join('\n'));
  return { status: await repl.exited, output: repl.output };
}

/** Runs the command on a pseudo-terminal. */
async function onTerminal(t, args, env) {
  const command = [process.execPath, cli, 'repl', ...args].map((word) => `'${word}'`).join(' ');
  const repl = start(t, 'script', ['-qec', command, '/dev/null'], {
    env: { TERM: 'xterm', ...env },
  });
  await repl.printed(/verticle> /);
  return Object.assign(repl, { type: (keys) => repl.child.stdin.write(keys) });
}

test('the prompt has a live ctx and top-level await, and goes on after errors', async (t) => {
  const { status, output } = await script(
    t,
    ['--conf', '{"factor":2}'],
    [
      "void ctx.bus.consumer('scale', ({ body }) => body * ctx.config.factor)",
      'const reply = await ctx.bus.request(',
      "  'scale', 21)",
      "await ctx.bus.request('nobody')",
      'missing',
      "ctx.onStop(() => console.log('stopped'))",
      'reply.body',
    ],
  );
  assert.equal(status, 0, output);
  assert.match(output, /NO_HANDLERS.*missing is not defined.*\n42\n.*stopped/s);
});

test(
  'on a terminal, history outlives the prompt',
  needsCommand('script', 'bsdutils'),
  async (t) => {
    const env = { VERTICLE_REPL_HISTORY: join(tempFolder(), 'history') };
    for (const keys of ['await Promise.resolve(1234 * 2)\r', '\x1b[A\r']) {
      const repl = await onTerminal(t, [], env);
      repl.type(keys);
      await repl.printed(/2468/);
      repl.type('\x04');
      assert.equal(await repl.exited, 0, repl.output);
    }
    assert.match(readFileSync(env.VERTICLE_REPL_HISTORY, 'utf8'), /1234 \* 2/);
  },
);

test("an endpoint's socket is its owner's alone, and a blocked session blocks no event loop", async (t) => {
  const { ctx } = await runtimeFor(t, { config: { name: 'shop' } });
  const folder = tempFolder();
  const umask = process.umask(0);
  const endpoint = await serveRepl(ctx, { path: join(folder, 'verticle-repl.sock') });
  process.umask(umask);
  assert.equal(statSync(endpoint.address).mode & 0o077, 0);
  ctx.bus.consumer('where', () => 'main');
  const lines = [
    "[ctx.config.name, (await ctx.bus.request('where')).body]",
    "require('node:worker_threads').isMainThread",
    "void setTimeout(() => { throw new Error('late') })",
    'await new Promise((resolve) => setTimeout(resolve, 20))',
    "console.log('still here')",
  ];
  const { status, output } = await script(t, ['--attach'], lines, { cwd: folder });
  assert.equal(status, 0, output);
  assert.match(output, /\[ 'shop', 'main' \]\nfalse\n.*late.*still here/s);

  const blocked = verticle(t, ['repl', '--attach', endpoint.address]);
  const flag = join(folder, 'go');
  blocked.child.stdin.write(
    `'waiting'\nwhile (!fs.existsSync(${JSON.stringify(flag)}));\n'free'\n`,
  );
  await blocked.printed(/waiting/);
  await ctx.blocking('node:fs', 'writeFileSync', [flag, '']);
  await blocked.printed(/free/);
  await endpoint.close();
  assert.deepEqual([await blocked.exited, existsSync(endpoint.address)], [0, false]);
  const late = await script(t, ['--attach', endpoint.address], []);
  assert.deepEqual([late.status, /must call serveRepl/.test(late.output)], [1, true]);
});

test('a port needs its secret, and runs nothing without it', async (t) => {
  const { ctx, logs, logged } = await runtimeFor(t);
  for (const options of [
    { port: 0 },
    { port: 0, secret: 'short' },
    { port: 0, secret: SECRET, host: '127.0.0.1' },
  ]) {
    await assert.rejects(serveRepl(ctx, options), { code: 'INVALID_ARGUMENT' });
  }
  const { address } = await serveRepl(ctx, { port: 0, secret: SECRET });
  await logged(/repl:\/\/127\.0\.0\.1:/);
  const line = "await (await ctx.shared.counter('runs')).increment()";
  for (const secret of [undefined, `${SECRET}!`]) {
    const refused = await script(t, ['--attach', address], [line], {
      env: { VERTICLE_REPL_SECRET: secret },
    });
    assert.deepEqual([refused.status, /secret is wrong/.test(refused.output)], [1, true]);
  }
  for (const greeting of [line, '{', '{"version":1,"secret":{}}', `{${' '.repeat(5000)}`]) {
    const socket = await connectTcp(ctx, { port: Number(address) });
    assert.match(await text(socket.end(`${greeting}\n${line}\n`)), /^(\{"refused".*\n)?$/);
  }
  const admitted = await script(t, ['--attach', address], [line], {
    env: { VERTICLE_REPL_SECRET: SECRET },
  });
  assert.deepEqual(admitted, { status: 0, output: '1\n' });
  assert.ok(!JSON.stringify(logs).includes(SECRET));
});

test(
  "an application's endpoint is there after a reload, and edits lines on a terminal",
  needsCommand('script', 'bsdutils'),
  async (t) => {
    const folder = tempFolder({
      'app.js':
        "import { serveRepl } from 'verticle/repl';\nexport default (ctx) => serveRepl(ctx);",
    });
    const app = verticle(t, ['run', 'app.js'], { cwd: folder });
    await app.printed(/Listening on repl/);
    app.child.kill('SIGHUP');
    await app.printed(/Reloaded/);
    const repl = await onTerminal(t, ['--attach', join(folder, 'verticle-repl.sock')]);
    repl.type('await (1234 * 2)\r');
    await repl.printed(/2468/);
    repl.type('\x1b[A\r');
    await repl.printed(/2468/, 2);
    repl.type('.exit\r');
    assert.deepEqual([await repl.exited, await app.stop()], [0, 0]);
  },
);

test('values typed at either prompt cross the bus, and deploy a file beside the application', async (t) => {
  const cwd = tempFolder({
    'app.js': "import { serveRepl } from 'verticle/repl';\nexport default (ctx) => serveRepl(ctx);",
    'echo.ts': 'export default (ctx) => ctx.bus.consumer(ctx.config.address, ({ body }) => body);',
  });
  await verticle(t, ['run', 'app.js'], { cwd }).printed(/Listening on repl/);
  const lines = [
    "void (await ctx.deploy('./echo.ts', { config: { address: 'echo' } }))",
    "const echo = async (body) => (await ctx.bus.request('echo', body)).body",
    'await echo({ list: [new Date(0)] })',
    'await echo(new Map([[1, new Set([2])]]))',
    'await echo(Uint8Array.of(1))',
    'await echo(new (class Point {})()).catch(({ code }) => code)',
  ];
  const expected = [
    '{ list: [ 1970-01-01T00:00:00.000Z ] }',
    'Map(1) { 1 => Set(1) { 2 } }',
    '<Buffer 01>',
    "'UNSUPPORTED_VALUE'\n",
  ].join('\n');
  for (const args of [[], ['--attach']]) {
    assert.deepEqual(await script(t, args, lines, { cwd }), { status: 0, output: expected });
  }
});
