import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/project.js';
import { cache, needs } from '../support/needs.js';

const COMMIT = '37190c8';

/** A checkout of the release, built and with its own libraries. */
export const release = join(cache, 'release');

/** A shallow clone or a plain copy cannot build the release, so there it is no failure even in CI. */
export function needsRelease() {
  const built = existsSync(join(release, 'installed'));
  const install = 'bash .ci/install/release.sh';
  const found = spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: root });
  if (built || found.status === 0) return needs(`the release ${COMMIT}`, built, install);
  return { skip: `needs the release ${COMMIT}: in a clone with all history, ${install}` };
}
