// Builds on each save, and then runs the tests whose path has one of the words: npm run watch -- router
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { watch } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { root } from './project.js';

const words = process.argv.slice(2);
const saves = new EventTarget();
for (const folder of ['src', 'test']) {
  watch(join(root, folder), { recursive: true }, () => saves.dispatchEvent(new Event('save')));
}

async function passes(script, ...args) {
  const child = spawn(process.execPath, [join(root, 'scripts', script), ...args], {
    stdio: 'inherit',
  });
  return (await once(child, 'exit'))[0] === 0;
}

for (;;) {
  const saved = once(saves, 'save');
  if ((await passes('build.js')) && words.length > 0) await passes('test.js', ...words);
  console.log('Waiting for a save.');
  await saved;
  // An editor may write a file in several steps.
  await setTimeout(50);
}
