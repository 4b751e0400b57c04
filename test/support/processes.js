import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { root } from '../../scripts/project.js';

export const cli = join(root, 'dist/cli/main.js');

const running = new Set();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});
// The runner ends a test file that overruns with a signal, which would skip the exit hook.
for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => process.exit(1));

/** Starts a process, which is killed when the test `t`, or else the test file, ends. */
export function start(t, command, args, { env, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...process.env, ...env } });
  running.add(child);
  let output = '';
  const watchers = new Set();
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text) => {
      output += text;
      for (const watcher of watchers) watcher();
    });
  }
  const exited = once(child, 'close').then(([code, signal]) => {
    running.delete(child);
    return code ?? signal;
  });
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  t?.after(() => stop('SIGKILL'));
  return {
    child,
    /** Resolves to the status, or the name of the signal. */
    exited,
    stop,
    get output() {
      return output;
    },
    /** Resolves to the `count`th match in what it prints, and rejects if it ends first. */
    printed: (pattern, count = 1) =>
      new Promise((resolve, reject) => {
        const look = () => {
          const match = [...output.matchAll(new RegExp(pattern, `${pattern.flags}g`))][count - 1];
          if (!match) return;
          watchers.delete(look);
          resolve(match);
        };
        watchers.add(look);
        look();
        exited.then(
          (status) => reject(new Error(`It ended (${status}) without ${pattern}:\n${output}`)),
          reject,
        );
      }),
  };
}

/** Starts the `verticle` command, with `PORT=0`. */
export function verticle(t, args, options = {}) {
  return start(t, process.execPath, [cli, ...args], {
    ...options,
    env: { PORT: '0', ...options.env },
  });
}

/** The URL that a started `verticle` logs once its HTTP server listens. */
export async function urlOf(started) {
  return (await started.printed(/Listening on (https?:\/\/[^\s"]+)/))[1];
}

/** For a server that cannot be told to take port 0. */
export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}
