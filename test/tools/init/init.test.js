// The tutorial's test covers the starter model, and an install from a tarball.
import assert from 'node:assert/strict';
import { cpSync, existsSync, readdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { test } from 'node:test';
import { root, tool } from '../../../scripts/project.js';
import { tempFolder } from '../../support/files.js';
import { npm, npmEnvironment } from '../../support/npm.js';
import { start, urlOf, verticle } from '../../support/processes.js';

const read = (...path) => readFileSync(join(...path), 'utf8');
const specOf = (folder) => JSON.parse(read(folder, 'package.json')).dependencies.verticle;
const env = { ...npmEnvironment(), NODE_TEST_CONTEXT: undefined };

async function succeeds(run) {
  assert.equal(await run.exited, 0, run.output);
}

test('a plain project links to the checkout, and starts, tests and type-checks at once', async (t) => {
  const cwd = tempFolder({ 'My App/README.md': 'mine' });
  const project = join(cwd, 'My App');
  await succeeds(verticle(t, ['init', 'My App'], { cwd, env }));
  assert.equal(read(project, 'README.md'), 'mine');
  assert.equal(realpathSync(join(project, 'node_modules/verticle')), realpathSync(root));
  assert.match(await npm(project, 'test'), /pass 1/);
  await succeeds(start(t, tool('tsc'), [], { cwd: project }));

  const app = start(t, 'npm', ['start'], {
    cwd: project,
    env: { ...env, PORT: '0' },
    detached: true,
  });
  try {
    assert.deepEqual(await (await fetch(`${await urlOf(app)}/hello/you`)).json(), {
      text: 'Hello you',
    });
  } finally {
    process.kill(-app.child.pid);
  }
});

test("a project from the user's model lets nobody do what the model reserves", async (t) => {
  const cwd = tempFolder();
  const model = join(root, 'examples/bookshop/model.ts');
  await succeeds(verticle(t, ['init', '.', '--model', model, '--no-install'], { cwd }));
  assert.equal(existsSync(join(cwd, 'node_modules')), false);
  const url = await urlOf(verticle(t, ['run', 'main.ts'], { cwd }));
  assert.equal((await fetch(`${url}/book`)).status, 200);
  assert.equal((await fetch(`${url}/book/1`, { method: 'DELETE' })).status, 401);
});

test('an installed copy passes on its git URL, or else a tarball of itself', async (t) => {
  const initFrom = async (resolved) => {
    const lock = JSON.stringify({ packages: { 'node_modules/verticle': { resolved } } });
    const cwd = tempFolder({ 'node_modules/.package-lock.json': lock });
    const copy = join(cwd, 'node_modules/verticle');
    for (const name of ['dist', 'package.json']) {
      cpSync(join(root, name), join(copy, name), { recursive: true });
    }
    symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'));
    const args = [join(copy, 'dist/cli/main.js'), 'init', 'app', '--no-install'];
    await succeeds(start(t, process.execPath, args, { cwd, env }));
    return join(cwd, 'app');
  };
  const url = 'git+file:///repositories/verticle#0123abc';
  assert.equal(specOf(await initFrom(url)), url);
  for (const lost of ['file:deleted.tgz', 'git+https://me:password@localhost/verticle.git']) {
    const project = await initFrom(lost);
    assert.match(specOf(project), /^file:vendor\/verticle-.*\.tgz$/);
    const listing = start(t, 'tar', ['-tzf', resolve(project, specOf(project).slice(5))]);
    await listing.printed(/package\/dist\/cli\/main\.js/);
  }
});

test('a mistake gets a short message with the fix, and writes nothing', async (t) => {
  const cwd = tempFolder({ 'main.ts': 'mine', 'broken.ts': 'export default (' });
  const mistakes = [
    ['.', /already has main\.ts\. Nothing was written/],
    ['main.ts', /is a file/],
    ['app --model absent.ts', /Cannot find .*absent\.ts/],
    ['app --model broken.ts', /broken\.ts:1:/],
    ['app --modle', /unknown option.*--model/s],
  ];
  for (const [args, message] of mistakes) {
    const run = verticle(t, ['init', ...args.split(' ')], { cwd });
    assert.equal(await run.exited, 1, run.output);
    assert.match(run.output, message);
    assert.ok(run.output.trim().split('\n').length <= 4, run.output);
  }
  assert.deepEqual(readdirSync(cwd), ['broken.ts', 'main.ts']);
  assert.equal(read(cwd, 'main.ts'), 'mine');
});

test('--version prints the version', async (t) => {
  const run = verticle(t, ['--version']);
  await succeeds(run);
  assert.equal(run.output.trim(), JSON.parse(read(root, 'package.json')).version);
});
