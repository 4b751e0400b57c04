import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root, tool } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';
import { needsCommand } from '../support/needs.js';
import { npm } from '../support/npm.js';
import { start } from '../support/processes.js';

const APP = {
  'package.json': '{"type":"module","private":true}',
  'tsconfig.json':
    '{"compilerOptions":{"strict":true,"noEmit":true,"module":"NodeNext","types":["node"]}}',
  'subpaths.ts': Object.entries(JSON.parse(readFileSync(join(root, 'package.json'))).exports)
    .filter(([, target]) => target.types)
    .map(([path], index) => `export * as part${index} from 'verticle${path.slice(1)}';`)
    .join('\n'),
  'main.ts': `import { threadId } from 'node:worker_threads';
    import type { Context } from 'verticle';
    export default async function (ctx: Context) {
      const threads = ctx.shared.set<number>('threads');
      await threads.add(threadId);
      if ((await ctx.shared.counter('up').increment()) < 2) return;
      ctx.log.info('threads: ' + (await threads.size()));
      ctx.exit();
    }`,
};

/** What a clone holds of the package: no dist, and no node_modules. */
function copyOfSources() {
  const folder = tempFolder();
  const names = ['src', 'scripts', 'package.json', 'package-lock.json', 'tsconfig.json', '.npmrc'];
  for (const name of names) cpSync(join(root, name), join(folder, name), { recursive: true });
  return folder;
}

async function installAndRun(t, source) {
  const cwd = tempFolder(APP);
  assert.doesNotMatch(await npm(cwd, 'install', source), /EBADENGINE/);
  const command = join(cwd, 'node_modules/.bin/verticle');
  const flags = ['--instances', '2', '--event-loops', '2'];
  const app = start(t, command, ['run', 'main.ts', ...flags], { cwd });
  assert.equal(await app.exited, 0, app.output);
  assert.match(app.output, /threads: 2/);
  return cwd;
}

test('installs from a tarball, with types that check', async (t) => {
  const sources = copyOfSources();
  symlinkSync(join(root, 'node_modules'), join(sources, 'node_modules'));
  await npm(sources, 'pack');
  const tarball = readdirSync(sources).find((name) => name.endsWith('.tgz'));
  const cwd = await installAndRun(t, join(sources, tarball));
  assert.equal(existsSync(join(cwd, 'node_modules/verticle/src')), false);
  const types = start(t, tool('tsc'), [], { cwd });
  assert.equal(await types.exited, 0, types.output);
});

test('installs from a git URL', needsCommand('git'), async (t) => {
  const cwd = copyOfSources();
  const git = (...args) =>
    execFileSync('git', ['-c', 'user.name=test', '-c', 'user.email=test@localhost', ...args], {
      cwd,
    });
  git('init', '-q');
  git('add', '.');
  git('commit', '-qm', 'Sources');
  await installAndRun(t, `git+file://${cwd}`);
});
