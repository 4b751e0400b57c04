import assert from 'node:assert/strict';
import { readdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../support/files.js';
import { start, verticle } from '../../support/processes.js';

/** Runs `verticle bundle`, and gives what it printed. */
export async function bundle(cwd, file, out, ...flags) {
  const run = verticle(undefined, ['bundle', file, '--out', out, ...flags], { cwd });
  assert.equal(await run.exited, 0, run.output);
  return run.output;
}

/** Bundles, and then moves the bundle to a folder with an awkward name. */
export async function bundleAway(cwd, file, ...flags) {
  const [made, folder] = [join(tempFolder(), 'out'), join(tempFolder(), 'mövéd #1 100%')];
  const output = await bundle(cwd, file, made, ...flags);
  renameSync(made, folder);
  return { folder, output };
}

/** Starts a bundle from an empty working directory. */
export function launch(t, folder, flags = [], env = {}) {
  return start(t, process.execPath, [join(folder, 'main.mjs'), ...flags], {
    cwd: tempFolder(),
    env: { PORT: '0', ...env },
  });
}

/** On a connection of its own, so that instances answer in turn. */
export async function get(url) {
  const response = await fetch(url, { headers: { connection: 'close' } });
  assert.equal(response.status, 200, url);
  return response.text();
}

/** Every file of a bundle, those of its packages too. */
export const filesOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => statSync(path).isFile());
