// The examples of the release, with their tests as they were then, against this build.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { root } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';
import { start } from '../support/processes.js';
import { needsRelease, release } from './support.js';

/** The release's checkout, with this build in the place of its own. */
function mixedCheckout() {
  const folder = tempFolder();
  for (const part of ['examples', 'scripts', 'test']) {
    cpSync(join(release, part), join(folder, part), { recursive: true });
  }
  cpSync(join(root, 'package.json'), join(folder, 'package.json'));
  for (const part of ['dist', 'node_modules', '.cache']) {
    symlinkSync(join(root, part), join(folder, part));
  }
  // This helper of the tests reaches into dist/, whose paths are not public.
  const helper = join(folder, 'test/support/generator.js');
  writeFileSync(helper, readFileSync(helper, 'utf8').replace('dist/', 'dist/tools/'));
  return folder;
}

/** One that has not changed runs as one of today's examples, so only CI runs it here too. */
function isWorthRunning(name) {
  const folders = [release, root].map((checkout) => join(checkout, 'examples', name));
  return process.env.VERTICLE_TEST_STRICT || spawnSync('diff', ['-r', ...folders]).status !== 0;
}

test('the examples of the release pass their tests', needsRelease(), async (t) => {
  const options = { cwd: mixedCheckout(), env: { NODE_TEST_CONTEXT: undefined } };
  for (const name of readdirSync(join(release, 'examples')).filter(isWorthRunning)) {
    await t.test(name, async (t) => {
      const run = start(t, process.execPath, ['scripts/test.js', `examples/${name}/`], options);
      assert.equal(await run.exited, 0, run.output);
      if (/ pass 0$/m.test(run.output)) t.skip(/needs .*/.exec(run.output)[0]);
    });
  }
});
