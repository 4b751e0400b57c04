import { spawnSync } from 'node:child_process';
import { VerticleError } from '../../base/errors/index.js';

/** Runs npm in a folder. `args` are ours alone, since Windows needs a shell to start it. */
export function npm(cwd: string, args: string[], advice: string): void {
  const { status, error } = spawnSync('npm', args, {
    cwd,
    stdio: ['ignore', 'ignore', 'inherit'],
    shell: process.platform === 'win32',
  });
  if (status === 0) return;
  const why = error ? `could not start (${error.message})` : 'failed';
  throw new VerticleError('INSTALL_FAILED', `npm ${args[0]} ${why}. ${advice}`);
}
