import assert from 'node:assert/strict';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../../scripts/project.js';
import { tempFolder } from '../../support/files.js';
import { urlOf, verticle } from '../../support/processes.js';
import { eventually } from '../../support/runtime.js';
import { bundle, get, launch } from '../../tools/bundle/support.js';

const COUNTER = `export default () => {
  let count = 0;
  return () => ({ next: () => ++count });
};`;
const main = (more = '') => `import { openCounter } from 'counter';
import { leaseService } from 'verticle/extend';
import { serveHttp } from 'verticle/http';
export default async function (ctx) {
  const own = new URL('./own.ts', import.meta.url);
  const leases = [
    await openCounter(ctx),
    await leaseService(ctx, own),
    await leaseService(ctx, own, { name: 'light', thread: 'main' }),
    ${more}
  ];
  await serveHttp(ctx, { host: '127.0.0.1' }, () => Promise.all(leases.map((one) => one.call('next', []))));
}`;

/** Uses a package's service and its own. Its next version has one more. */
function project() {
  const cwd = tempFolder({
    'package.json': '{"type":"module"}',
    'main.ts': main(),
    'own.ts': `export default (await import('./counter.ts')).default as unknown;`,
    'counter.ts': COUNTER,
    'node_modules/counter/package.json': JSON.stringify({
      name: 'counter',
      type: 'module',
      main: 'index.js',
      peerDependencies: { verticle: '*' },
    }),
    'node_modules/counter/service.js': COUNTER,
    'node_modules/counter/index.js': `import { leaseService } from 'verticle/extend';
      export const openCounter = (ctx) => leaseService(ctx, new URL('./service.js', import.meta.url));`,
  });
  symlinkSync(root, join(cwd, 'node_modules/verticle'));
  const upgrade = () => {
    writeFileSync(join(cwd, 'added.ts'), COUNTER);
    writeFileSync(
      join(cwd, 'main.ts'),
      main(`await leaseService(ctx, new URL('./added.ts', import.meta.url))`),
    );
  };
  return { cwd, upgrade };
}

async function countsThroughReload(app, upgrade) {
  const url = await urlOf(app);
  assert.equal(await get(url), '[1,1,1]');
  assert.equal(await get(url), '[2,2,2]');
  await upgrade();
  app.child.kill('SIGHUP');
  let asked = 2;
  const counts = await eventually(async () => {
    asked++;
    const reply = JSON.parse(await get(url));
    return reply.length === 4 && reply;
  });
  assert.deepEqual(counts, [asked, asked, asked, 1]);
  assert.equal(await app.stop(), 0, app.output);
}

const FLAGS = ['--instances', '2', '--event-loops', '2'];

test("a package's service and a project's own run under verticle run", async (t) => {
  const { cwd, upgrade } = project();
  await countsThroughReload(verticle(t, ['run', 'main.ts', ...FLAGS], { cwd }), upgrade);
});

test('and in a bundle', async (t) => {
  const { cwd, upgrade } = project();
  const out = join(tempFolder(), 'out');
  assert.doesNotMatch(await bundle(cwd, 'main.ts', out), /warning/);
  await countsThroughReload(launch(t, out, FLAGS), () => {
    upgrade();
    return bundle(cwd, 'main.ts', out);
  });
});
