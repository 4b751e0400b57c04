import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cache, findCommand, needs } from './needs.js';

const fileOf = (name) => join(cache, `${name}.classpath`);

/** The class path that .ci/install/<name>.sh fetched. */
export const classpathOf = (name) => readFileSync(fileOf(name), 'utf8').trim();

export function needsClasspath(name) {
  const present = existsSync(fileOf(name)) && findCommand('java');
  return needs(
    `Java and ${name}`,
    present,
    `install a JDK and Maven, then run bash .ci/install/${name}.sh`,
  );
}
