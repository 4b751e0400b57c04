import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { createRuntime } from 'verticle';
import { serveHttp } from 'verticle/http';
import { tempFolder } from '../../support/files.js';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { bodyOf, collect, verticleFile } from './support.js';

const NOBODY = { type: 'NO_HANDLERS' };

test('instances are spread over the event loops, each with its number and its own config', async (t) => {
  const { ctx } = await runtimeFor(t);
  const file = verticleFile(`ctx.config.seen.push(ctx.instance);
    bus.consumer('who', () => ({ threadId, seen: ctx.config.seen, of: ctx.instances }));`);
  await ctx.deploy(file, { instances: 4, config: { seen: [] } });
  const answers = await Promise.all([0, 1, 2, 3].map(() => bodyOf(ctx, 'who')));
  assert.deepEqual(answers.map(({ seen }) => seen).sort(), [[0], [1], [2], [3]]);
  assert.equal(new Set(answers.map(({ threadId }) => threadId)).size, 2);
  assert.ok(answers.every(({ threadId, of }) => threadId > 0 && of === 4));
});

test('deploys a path, a URL, a relative path, a package, CommonJS and a function', async (t) => {
  const { ctx } = await runtimeFor(t);
  const says = (name) => `(ctx) => { ctx.bus.consumer('${name}', () => '${name}'); }`;
  const folder = tempFolder({
    'path.js': `export default ${says('path')}`,
    'with space é/url.ts': `export default ${says('url')}`,
    'common.cjs': `module.exports = ${says('common')}`,
    'app/relative.ts': `export default ${says('relative')}`,
    'app/parent.ts': `export default async (ctx) => { await ctx.deploy('./relative.ts'); await ctx.deploy('pack'); }`,
    'node_modules/pack/package.json': '{"name":"pack","type":"module","exports":"./main.js"}',
    'node_modules/pack/main.js': `export default ${says('package')}`,
  });
  await ctx.deploy(join(folder, 'path.js'));
  await ctx.deploy(pathToFileURL(join(folder, 'with space é/url.ts')));
  await ctx.deploy(join(folder, 'common.cjs'));
  await ctx.deploy(join(folder, 'app/parent.ts'));
  await ctx.deploy(({ bus }) => bus.consumer('function', () => 'function'));
  for (const name of ['path', 'url', 'common', 'relative', 'package', 'function']) {
    assert.equal(await bodyOf(ctx, name), name);
  }
});

test('a worker verticle may block without holding up an event loop', async (t) => {
  const { ctx } = await runtimeFor(t, { eventLoops: 1 });
  const began = collect(ctx, 'began');
  const release = join(tempFolder(), 'release');
  await ctx.deploy(verticleFile(`bus.consumer('quick', () => 'quick');`));
  const blocker = verticleFile(
    `bus.consumer('slow', ({ body }) => { bus.send('began'); while (!existsSync(body)) nap(); return 'slow'; });`,
    `import { existsSync } from 'node:fs';
     const nap = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);`,
  );
  await ctx.deploy(blocker, { worker: true });
  const slow = bodyOf(ctx, 'slow', release);
  await began.take();
  assert.equal(await bodyOf(ctx, 'quick'), 'quick');
  writeFileSync(release, '');
  assert.equal(await slow, 'slow');
});

test('wrong deployments are refused, with the cause', async (t) => {
  const { ctx } = await runtimeFor(t);
  const folder = tempFolder({
    'none.ts': 'export const a = 1;',
    'class.ts': 'export default class {}',
  });
  const refused = (code, message) => ({ code, message });
  await assert.rejects(ctx.deploy('./absent.ts'), refused('MODULE_NOT_FOUND', /absent\.ts.*path/));
  await assert.rejects(ctx.deploy('absent-package'), refused('MODULE_NOT_FOUND', /install/));
  await assert.rejects(ctx.deploy(join(folder, 'none.ts')), refused('NOT_A_VERTICLE', /none\.ts/));
  await assert.rejects(ctx.deploy(join(folder, 'class.ts')), refused('NOT_A_VERTICLE', /plain/));
  const nothing = () => {};
  await assert.rejects(
    ctx.deploy(nothing, { worker: true }),
    refused('INVALID_ARGUMENT', /worker/),
  );
  await assert.rejects(ctx.deploy(nothing, { instances: 0 }), /instances must be/);
  await assert.rejects(ctx.deploy(nothing, { config: { a: nothing } }), /config\.a is a function/);
  await assert.rejects(ctx.undeploy('unknown'), { code: 'UNKNOWN_DEPLOYMENT' });
});

test('undeploying by id stops the children first, and closes all that was opened', async (t) => {
  const { ctx } = await runtimeFor(t);
  const stops = collect(ctx, 'stopped');
  const child = verticleFile(
    `bus.consumer('child', () => 1); ctx.onStop(() => bus.request('stopped', 'child'));`,
  );
  let port;
  let signal;
  const { id } = await ctx.deploy(async (parent) => {
    await parent.deploy(child);
    ({ port } = await serveHttp(parent, { port: 0 }, () => 'hello'));
    ({ signal } = parent);
    parent.own({ name: 'a pool', close: () => parent.bus.request('stopped', 'pool') });
    parent.onStop(() => parent.bus.request('stopped', 'first hook'));
    parent.onStop(() => parent.bus.request('stopped', 'second hook'));
  });
  assert.equal(signal.aborted, false);
  await ctx.undeploy(id);
  assert.deepEqual(stops.bodies, ['child', 'second hook', 'first hook', 'pool']);
  assert.equal(signal.aborted, true);
  await assert.rejects(ctx.bus.request('child'), NOBODY);
  await assert.rejects(fetch(`http://127.0.0.1:${port}`), (e) => e.cause.code === 'ECONNREFUSED');
});

test('when one instance fails to start, the others stop and deploy gives the cause', async (t) => {
  const { ctx } = await runtimeFor(t);
  const stops = collect(ctx, 'stopped');
  const up = deferred();
  ctx.bus.consumer('up', () => up.resolve());
  ctx.bus.consumer('wait', () => up.promise);
  const file = verticleFile(`
    if (ctx.instance === 1) { await bus.request('wait'); throw new RangeError('no disk'); }
    bus.consumer('half', () => 1);
    ctx.onStop(() => bus.request('stopped', ctx.instance));
    await bus.send('up');`);
  await assert.rejects(ctx.deploy(file, { instances: 2 }), {
    name: 'RangeError',
    message: 'no disk',
  });
  assert.deepEqual(stops.bodies, [0]);
  await assert.rejects(ctx.bus.request('half'), NOBODY);
});

test('when a parent fails to start, its child stops', async (t) => {
  const { ctx } = await runtimeFor(t);
  const child = verticleFile(`bus.consumer('child', () => 1);`);
  const parent = verticleFile(`await ctx.deploy(ctx.config.child); throw new Error('too late');`);
  await assert.rejects(ctx.deploy(parent, { config: { child } }), /too late/);
  await assert.rejects(ctx.bus.request('child'), NOBODY);
});

test('ownership follows the context, not the call stack', async (t) => {
  const { ctx } = await runtimeFor(t);
  let inner;
  const deployment = await ctx.deploy((given) => {
    inner = given;
  });
  await new Promise((resolve) => setImmediate(() => resolve(inner.bus.consumer('late', () => 1))));
  assert.equal(await bodyOf(ctx, 'late'), 1);
  await deployment.undeploy();
  await deployment.undeploy();
  await assert.rejects(ctx.bus.request('late'), NOBODY);
  assert.throws(() => inner.bus.consumer('later', () => 1), { code: 'STOPPED' });
  await assert.rejects(
    inner.deploy(() => {}),
    { code: 'STOPPED' },
  );
});

test('a verticle can undeploy itself from a handler', async (t) => {
  const { ctx } = await runtimeFor(t);
  const stops = collect(ctx, 'stopped');
  await ctx.deploy(
    verticleFile(`ctx.onStop(() => bus.send('stopped', true));
      bus.consumer('quit', async () => { await ctx.undeploy(ctx.deploymentId); return 'bye'; });`),
  );
  assert.equal(await bodyOf(ctx, 'quit'), 'bye');
  assert.deepEqual(await stops.take(), [true]);
});

test('two runtimes in one process do not hear each other', async (t) => {
  const [one, two] = await Promise.all([runtimeFor(t), runtimeFor(t)]);
  one.ctx.bus.consumer('only', () => 1);
  await assert.rejects(two.ctx.bus.request('only'), NOBODY);
  await assert.rejects(createRuntime({ eventLoops: 0 }), /eventLoops must be/);
});
