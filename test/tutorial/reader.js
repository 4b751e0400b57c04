// Follows docs/tutorial.md as its reader would, in one shell. Only the source and the ports differ.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root } from '../../scripts/project.js';
import { tempFolder } from '../support/files.js';
import { findCommand } from '../support/needs.js';
import { npmEnvironment } from '../support/npm.js';
import { freePort, start } from '../support/processes.js';

export async function openTutorial(t, source) {
  const ports = { 8080: await freePort(), 8081: await freePort(), 4222: await freePort() };
  const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8')
    .replace(/\b(?:8080|8081|4222)\b/g, (port) => ports[port])
    .replace('git+file:///path/to/verticle', source);
  const blocks = [...page.matchAll(/^```(\w+)\n(.*?)^```/gms)];
  const cwd = tempFolder();
  const env = {
    ...npmEnvironment(),
    NODE_TEST_CONTEXT: undefined,
    PORT: `${ports[8080]}`,
    no_proxy: '127.0.0.1',
    PATH: `${process.env.PATH}:${dirname(findCommand('nats-server'))}`,
  };
  // In a process group of its own, so that its background jobs end with the test.
  const shell = start(undefined, 'bash', ['-e'], { cwd, env, detached: true });
  const end = () => {
    try {
      process.kill(-shell.child.pid, 'SIGKILL');
    } catch {
      // The tutorial has stopped them all.
    }
  };
  t.after(end);
  process.on('exit', end);
  let typed = 0;

  /** Gives what the commands print. The shell ends at the first that fails. */
  const type = async (commands) => {
    const from = shell.output.length;
    shell.child.stdin.write(`{\n${commands}\n} </dev/null\necho "[done ${++typed}]"\n`);
    const done = shell.printed(new RegExp(`\\[done ${typed}\\]`));
    await Promise.race([done, failed]);
    return shell.output.slice(from);
  };
  const failed = new Promise((_, reject) =>
    shell.child.on('exit', () => reject(new Error(`A command failed:\n${shell.output}`))),
  );
  failed.catch(() => undefined);

  return {
    shell,
    type,
    blocks,
    first: `http://127.0.0.1:${ports[8080]}`,
    second: `http://127.0.0.1:${ports[8081]}`,
    /** Writes the files that come next on the page, and gives the commands that follow them. */
    next(expected) {
      for (;;) {
        const [, language, text] = blocks.shift();
        if (language === 'sh' && expected.test(text)) return text.trim();
        if (language === 'sh') throw new Error(`The test expects ${expected}, not:\n${text}`);
        const file = join(cwd, 'notes', /^(?:\/\/|<!--) (\S+)/.exec(text)[1]);
        mkdirSync(dirname(file), { recursive: true });
        writeFileSync(file, text);
      }
    },
  };
}
