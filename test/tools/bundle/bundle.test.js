import assert from 'node:assert/strict';
import {
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../../scripts/project.js';
import { tempFolder } from '../../support/files.js';
import { urlOf, verticle } from '../../support/processes.js';
import { eventually } from '../../support/runtime.js';
import { bundle, bundleAway, filesOf, get, launch } from './support.js';

const server = (routes, before = '') => `import { serveHttp } from 'verticle/http';
import { Router, staticFiles } from 'verticle/web';
${before}
export default async function (ctx) {
  await serveHttp(ctx, {}, new Router()${routes});
}`;

const installed = (place, json, code) => ({
  [`node_modules/${place}/package.json`]: JSON.stringify(json),
  [`node_modules/${place}/index.js`]: code,
});

test('a lone file runs on every core, and takes the flags of run', async (t) => {
  const routes = ".get('/', () => [ctx.config.word, threadId].join())";
  const cwd = tempFolder({
    'server.js': server(routes, "import { threadId } from 'node:worker_threads';"),
  });
  const { folder } = await bundleAway(cwd, 'server.js');
  const app = launch(t, folder, ['--conf', '{word: "Hi",}'], { HOST: 'localhost' });
  const url = await urlOf(app);
  assert.doesNotMatch(url, /:8080/);
  const answers = new Set();
  await eventually(async () => answers.add(await get(url)).size === availableParallelism());
  assert.match([...answers][0], /^Hi,\d+$/);
  assert.equal(await app.stop(), 0);

  assert.match(
    readFileSync(join(folder, 'Procfile'), 'utf8'),
    /^web: HOST=0\.0\.0\.0 node main\.mjs$/m,
  );
  assert.match(readFileSync(join(folder, 'Dockerfile'), 'utf8'), /^ENV HOST=0\.0\.0\.0$/m);
  const { load } = createRequire(join(folder, 'app/node_modules/verticle/x'))('koffi');
  assert.equal(load(null).func('int getpid()')(), process.pid);
  const [help, mistake] = [launch(t, folder, ['--help']), launch(t, folder, ['--instance', '2'])];
  assert.deepEqual([await help.exited, await mistake.exited], [0, 1]);
  assert.match(help.output, /--cluster.*Example:/s);
  assert.match(mistake.output, /unknown option.*--instances/s);
});

test('it holds children, blocking modules, files and packages, and no secret', async (t) => {
  const key = '-----BEGIN PRIVATE KEY-----\nSECRETSECRET\n-----END PRIVATE KEY-----';
  const cwd = tempFolder({
    'src/main.ts': server(
      `.get('/child', async () => {
        await ctx.deploy('./chïld');
        await ctx.deploy('plugin');
        return [(await ctx.bus.request('child', 0)).body, (await ctx.bus.request('plugin', 0)).body];
      })
      .get('/blocking', () => ctx.blocking(new URL('../lib/work.js', import.meta.url), 'double', [21]))
      .get('/imports', async () => [outer, inner, legacy, data.n, (await import('@/late')).late])
      .get('/text', () => readFileSync(join(import.meta.dirname, 'texts', 'a.txt'), 'utf8'))
      .get('/job/:name', (req) => import(\`./jobs/\${req.params.name}.ts\`).then((m) => m.name, (e) => e.message))
      .get('/stack', () => new Error().stack)
      .get('/env', () => existsSync(new URL('../.env', import.meta.url)))
      .mount('/eventbus', sockjsBridge(ctx, {}))
      .mount('/plain', staticFiles('site'))
      .mount('/', staticFiles(new URL('../public', import.meta.url)))`,
      `import { existsSync, readFileSync } from 'node:fs';
      import { join } from 'node:path';
      import { sockjsBridge } from 'verticle/bridge';
      import outer from 'outer';
      import inner from 'inner';
      import legacy from './legacy.cjs';
      import data from './data.json' with { type: 'json' };`,
    ),
    'tsconfig.json': '{"compilerOptions":{"paths":{"@/*":["./src/*"]}}}',
    'src/chïld.ts': "export default (ctx) => ctx.bus.consumer('child', (): string => 'child');",
    'src/late.ts': "export const late: string = 'late';",
    'src/legacy.cjs': "module.exports = require('./older.cjs');",
    'src/older.cjs': "module.exports = 'legacy ' + require('inner');",
    'src/data.json': '{"n":7}',
    'src/texts/a.txt': 'text',
    'src/jobs/tidy.ts': "export const name: string = 'tidy';",
    'lib/work.ts': 'export const double = (n: number) => n * 2;',
    'site/index.html': 'site',
    'public/app.js': 'document.title = 1;',
    'public/.env.local': 'SECRETSECRET',
    'public/tls.pem': key,
    'public/users.db': 'SECRETSECRET',
    '.env': 'SECRETSECRET',
    'conf.json': 'SECRETSECRET',
    ...installed('inner', {}, "module.exports = 'inner 2';"),
    ...installed('outer/node_modules/inner', {}, "module.exports = 'inner 1';"),
    ...installed(
      'outer',
      { dependencies: { inner: '1' } },
      "module.exports = require('fs').readFileSync(__dirname + '/own.txt') + require('inner');",
    ),
    'node_modules/outer/own.txt': 'outer, ',
    'node_modules/outer/.env': 'SECRETSECRET',
    ...installed(
      'plugin',
      { type: 'module', peerDependencies: { verticle: '*' } },
      `import { CircuitBreaker } from 'verticle/breaker';
      export default (ctx) => ctx.bus.consumer('plugin', () => new CircuitBreaker(ctx, 'b').state);`,
    ),
  });
  symlinkSync('../conf.json', join(cwd, 'public/linked.json'));
  const { folder, output } = await bundleAway(cwd, 'src/main.ts', '--include', 'src/jobs');
  rmSync(cwd, { recursive: true });
  assert.match(output, /main\.ts works out a path.*--include:\n.*jobs/);
  for (const name of ['.env,', '.env.local', 'tls.pem', 'users.db', 'linked.json']) {
    assert.match(output, new RegExp(`Left out \\S*${name}`));
  }
  const files = filesOf(folder);
  assert.deepEqual(
    files.filter((file) => readFileSync(file).includes('SECRETSECRET')),
    [],
  );

  const url = await urlOf(launch(t, folder, ['--instances', '1']));
  const expected = {
    '/child': '["child","CLOSED"]',
    '/blocking': '42',
    '/imports': '["outer, inner 1","inner 2","legacy inner 2",7,"late"]',
    '/text': 'text',
    '/job/tidy': 'tidy',
    '/env': 'false',
    '/plain/': 'site',
    '/app.js': 'document.title = 1;',
  };
  for (const [path, text] of Object.entries(expected)) assert.equal(await get(url + path), text);
  assert.match(await get(`${url}/job/other`), /other\.ts is not in this bundle.*--include/);
  assert.match(await get(`${url}/stack`), /src\/main\.ts:20:/);
  assert.match(await get(`${url}/eventbus/client.js`), /connectBus/);
});

test('a new build in the same folder is served after SIGHUP, and leaves what is not its own', async (t) => {
  const routes = `.get('/', async () => (await import('./word.ts')).word)
    .mount('/files', staticFiles(new URL('./public', import.meta.url)))`;
  const cwd = tempFolder({ 'main.ts': server(routes), 'public/old.txt': '' });
  const out = join(cwd, 'dist');
  const build = (word) => {
    writeFileSync(join(cwd, 'word.ts'), `export const word = '${word}';`);
    return bundle(cwd, 'main.ts', 'dist');
  };
  await build('one');
  const app = launch(t, out, ['--instances', '1']);
  const url = await urlOf(app);
  const mine = ['Dockerfile', 'verticle.db', 'app/files/public/upload.txt'];
  for (const name of mine) writeFileSync(join(out, name), 'mine');
  rmSync(join(cwd, 'public/old.txt'));

  await build('two');
  assert.equal(await get(url), 'one');
  app.child.kill('SIGHUP');
  await app.printed(/Reloaded/);
  assert.equal(await get(url), 'two');
  for (const name of mine) assert.equal(readFileSync(join(out, name), 'utf8'), 'mine');
  assert.equal(existsSync(join(out, 'app/files/public/old.txt')), false);

  const manifest = join(out, 'app/bundle.json');
  writeFileSync(
    manifest,
    JSON.stringify({ ...JSON.parse(readFileSync(manifest)), toolkit: 'other' }),
  );
  app.child.kill('SIGHUP');
  await app.printed(/another version of Verticle.*old code keeps serving/);
  assert.equal(await get(url), 'two');
  await build('three');
  await build('four');
  assert.equal(readdirSync(join(out, 'app/code')).length, 3);
});

test('under --watch, a new build reloads it', async (t) => {
  const cwd = tempFolder({ 'main.ts': server(".get('/', () => 'one')") });
  await bundle(cwd, 'main.ts', 'dist');
  const app = launch(t, join(cwd, 'dist'), ['--watch', '--instances', '1']);
  await app.printed(/Watching/);
  writeFileSync(join(cwd, 'main.ts'), server(".get('/', () => 'two')"));
  await bundle(cwd, 'main.ts', 'dist');
  await app.printed(/Reloaded/);
  assert.equal(await get(await urlOf(app)), 'two');
});

test('a folder of the first format can be bundled into', async () => {
  const cwd = tempFolder({ 'main.ts': server('') });
  cpSync(join(root, 'test/formats/bundle-v1'), join(cwd, 'out'), { recursive: true });
  await bundle(cwd, 'main.ts', 'out');
  assert.equal(existsSync(join(cwd, 'out/app/files/page.txt')), false);
  const { builds } = JSON.parse(readFileSync(join(cwd, 'out/app/bundle.json')));
  assert.equal(builds[1], '0123456789ab');
});

test('a mistake gets a short message with the fix, and writes nothing', async (t) => {
  const cwd = tempFolder({
    'main.ts': server(''),
    'broken.ts': 'export default function (',
    'parent.ts': "export default (ctx) => ctx.deploy('./absent.ts');",
    'library.ts': 'export const one = 1;',
    'damaged/app/bundle.json': '{"format":1}',
    'later/app/bundle.json': '{"format":2}',
  });
  const before = readdirSync(cwd);
  const mistakes = [
    ['absent.ts --out out', /Cannot find absent\.ts.*Check the path/],
    ['broken.ts --out out', /broken\.ts:1:26: /],
    ['parent.ts --out out', /Cannot find \.\/absent\.ts from .*parent\.ts/],
    ['library.ts --out out', /no default export/],
    ['main.ts --out out --include absent', /Cannot find absent/],
    ['main.ts --out .', /is no bundle.*new or empty folder/],
    ['main.ts --out later', /format is not 1.*new folder/],
    ['main.ts --out damaged', /has no toolkit.*new folder/],
    ['main.ts', /--out/],
  ];
  for (const [args, message] of mistakes) {
    const run = verticle(t, ['bundle', ...args.split(' ')], { cwd });
    assert.equal(await run.exited, 1, run.output);
    assert.match(run.output, message);
    assert.ok(run.output.trim().split('\n').length <= 4, run.output);
  }
  assert.deepEqual(readdirSync(cwd), before);
});
