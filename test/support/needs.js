import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { root } from '../../scripts/project.js';

/** Where .ci/install keeps what it fetches, such as class paths. */
export const cache = join(root, '.cache');

export function findCommand(name) {
  const folders = [...process.env.PATH.split(delimiter), '/usr/sbin', '/sbin'];
  return folders.map((folder) => join(folder, name)).find((file) => existsSync(file));
}

/** Options for `test` or `describe`, which skip it when `what` is absent. In CI that is a failure. */
export function needs(what, present, howToGet) {
  if (present) return {};
  const reason = `needs ${what}: ${howToGet}`;
  if (process.env.VERTICLE_TEST_STRICT) throw new Error(`This test ${reason}`);
  return { skip: reason };
}

export function needsCommand(name, debianPackage = name) {
  return needs(name, findCommand(name), `apt-get install ${debianPackage}`);
}
