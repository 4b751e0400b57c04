import { spawn } from 'node:child_process';
import { mkdir, readdir } from 'node:fs/promises';
import { resolve } from 'node:path';
import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import { readFile } from '../files.js';
import { filesetReader } from './directory.js';
import type { Store, StoreConfig, StoreContext } from './store.js';

/** They would point git at another repository, or stop it checking certificates. */
const UNWANTED = /^GIT_(?:DIR|WORK_TREE|INDEX_FILE|OBJECT_DIRECTORY|COMMON_DIR|SSL_NO_VERIFY)$/;

/** Keeps a checkout of one branch in `path`, and reads it as a directory. */
export default function git(context: StoreContext): Store {
  const { ctx, options } = context;
  const given = options.required('url');
  // Git runs in the checkout, but a local repository is named from the working folder.
  const url = /^[^/]+:/.test(given) ? given : resolve(given);
  const path = resolve(options.path('path'));
  const branch = options.text('branch') ?? 'master';
  const tracking = `refs/remotes/${options.text('remote') ?? 'origin'}/${branch}`;
  const readFiles = filesetReader(context);
  const env = environmentOf(options);

  const update = async (signal: AbortSignal): Promise<void> => {
    const run = (...args: string[]): Promise<void> => runGit(args, path, env, signal);
    await mkdir(path, { recursive: true });
    const present = await readdir(path);
    if (!present.includes('.git')) {
      if (present.length > 0) throw new Error(`${path} is not empty, and is no git repository`);
      await run('init', '--quiet');
    }
    await run('fetch', '--quiet', '--no-tags', '--', url, `+${branch}:${tracking}`);
    // Unlike a pull this survives a forced push, and unlike a reset it destroys no local work.
    await run('checkout', '--quiet', '--detach', tracking, '--');
  };
  return {
    name: `git ${hideCredentials(given)}`,
    // Instances share the folder, so none may read it while another checks out.
    read: (signal) =>
      ctx.shared.local.withLock(
        `${INTERNAL_PREFIX}config.git.${path}`,
        () => update(signal).then(() => readFiles(readFile, signal)),
        { timeout: 0, signal },
      ),
  };
}

function hideCredentials(text: string): string {
  return text.replace(/(?<=:\/\/)[^\s/]*@/g, '');
}

/** Secrets and paths travel in variables: no other user can list them, and no shell splits them. */
function environmentOf(options: StoreConfig): NodeJS.ProcessEnv {
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !UNWANTED.test(name)),
  );
  const settings = [
    ['http.sslVerify', 'true'],
    ['gc.autoDetach', 'false'],
  ];
  let ssh = `${env.GIT_SSH_COMMAND ?? 'ssh'} -o BatchMode=yes -o StrictHostKeyChecking=yes`;
  if (options.text('idRsaKeyPath')) {
    env.VERTICLE_GIT_KEY = resolve(options.path('idRsaKeyPath'));
    ssh += ' -o IdentitiesOnly=yes -i "$VERTICLE_GIT_KEY"';
  }
  if (options.text('knownHostsPath')) {
    env.VERTICLE_GIT_HOSTS = `UserKnownHostsFile="${resolve(options.path('knownHostsPath'))}"`;
    ssh += ' -o "$VERTICLE_GIT_HOSTS"';
  }
  if (options.text('caPath')) env.GIT_SSL_CAINFO = resolve(options.path('caPath'));
  if (options.text('user') !== undefined) {
    env.VERTICLE_GIT_LOGIN = `username=${options.text('user')}\npassword=${options.text('password') ?? ''}`;
    const helper = `!answer() { printf '%s\\n' "$VERTICLE_GIT_LOGIN"; }; answer`;
    settings.push(['credential.helper', ''], ['credential.helper', helper]);
  }
  let count = Number(env.GIT_CONFIG_COUNT ?? 0);
  for (const [key, value] of settings) {
    env[`GIT_CONFIG_KEY_${count}`] = key;
    env[`GIT_CONFIG_VALUE_${count++}`] = value;
  }
  return {
    ...env,
    GIT_CONFIG_COUNT: String(count),
    GIT_SSH_COMMAND: ssh,
    GIT_TERMINAL_PROMPT: '0',
  };
}

function runGit(
  args: string[],
  cwd: string,
  env: NodeJS.ProcessEnv,
  signal: AbortSignal,
): Promise<void> {
  signal.throwIfAborted();
  return new Promise((done, fail) => {
    // In a group of its own, so that a timeout also ends the ssh or HTTP helper that hangs.
    const detached = process.platform !== 'win32';
    const child = spawn('git', args, { cwd, env, detached, stdio: ['ignore', 'ignore', 'pipe'] });
    const end = (): void => {
      try {
        if (child.pid) process.kill(detached ? -child.pid : child.pid);
      } catch {
        // It has just ended by itself.
      }
    };
    signal.addEventListener('abort', end);
    let said = '';
    child.stderr.setEncoding('utf8').on('data', (text) => {
      said = (said + text).slice(0, 2000);
    });
    child.on('error', (cause) => fail(new Error('git cannot be run. Install it', { cause })));
    child.on('close', (status) => {
      signal.removeEventListener('abort', end);
      const why = hideCredentials(said).replace(/\s+/g, ' ').trim();
      if (status === 0) done();
      else fail(new Error(`git ${args[0]} failed: ${why}`));
    });
  });
}
