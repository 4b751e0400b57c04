import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** The environment for a command that installs packages: with the proxies, and as a user's shell. */
export function npmEnvironment() {
  const outsideScripts = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_(local_)?prefix)|NODE_TEST_CONTEXT)/.test(name),
  );
  return {
    ...Object.fromEntries([...outsideScripts, ...JSON.parse(process.env.NPM_PROXIES ?? '[]')]),
    npm_config_audit: 'false',
    npm_config_fund: 'false',
    npm_config_update_notifier: 'false',
    npm_config_prefer_offline: 'true',
  };
}

/** Runs npm, and resolves to all that it printed. */
export async function npm(cwd, ...args) {
  const { stdout, stderr } = await promisify(execFile)('npm', args, { cwd, env: npmEnvironment() });
  return stdout + stderr;
}
