import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder } from './files.js';
import { findCommand, needs, needsCommand } from './needs.js';
import { freePort, start } from './processes.js';

const DEBIAN = '/usr/lib/postgresql';
const initdb =
  (existsSync(DEBIAN) ? readdirSync(DEBIAN) : [])
    .map((version) => join(DEBIAN, version, 'bin/initdb'))
    .findLast(existsSync) ?? findCommand('initdb');

export const needsPostgres = () => needs('PostgreSQL', initdb, 'apt-get install postgresql');

/** PostgreSQL refuses to run as root. */
function account() {
  if (process.getuid() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

/**
 * A server of its own, until `stop()` or the end of the test `t`. `createDatabase()` gives a URL.
 * `files` go into its data folder, and `settings` are as in postgresql.conf.
 */
export async function startPostgres(t, { files = {}, settings = {} } = {}) {
  const folder = tempFolder();
  const options = { ...account(), cwd: folder };
  if (options.uid) chownSync(folder, options.uid, options.gid);
  const setup = ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '-N'];
  const made = start(undefined, initdb, setup, options);
  if ((await made.exited) !== 0) throw new Error(`initdb failed:\n${made.output}`);

  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(folder, 'data', name), content, { mode: 0o600 });
    if (options.uid) chownSync(join(folder, 'data', name), options.uid, options.gid);
  }

  const port = await freePort();
  const flags = ['-D', 'data', '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-F'];
  flags.push(...Object.entries(settings).map(([name, value]) => `--${name}=${value}`));
  const server = start(undefined, join(dirname(initdb), 'postgres'), flags, options);
  const stop = () => server.stop('SIGQUIT');
  t?.after(stop);
  await server.printed(/ready to accept connections/);

  const urlOf = (name) => `postgres://test@127.0.0.1:${port}/${name}`;
  let databases = 0;
  return {
    url: urlOf('postgres'),
    stop,
    async createDatabase() {
      const name = `test_${++databases}`;
      const { Client } = await import('pg');
      const client = new Client(urlOf('postgres'));
      await client.connect();
      await client.query(`create database ${name}`);
      await client.end();
      return urlOf(name);
    },
  };
}

export const needsPgBouncer = () => needsCommand('pgbouncer');

/** A PgBouncer in transaction mode, with three connections to `url`. Gives the URL that leads through it. */
export async function startPgBouncer(t, url) {
  const through = new URL(url);
  const port = await freePort();
  const folder = tempFolder({
    users: '"test" ""',
    'pgbouncer.ini': [
      '[databases]',
      `* = host=127.0.0.1 port=${through.port}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = trust',
      'auth_file = users',
      'pool_mode = transaction',
      'default_pool_size = 3',
    ].join('\n'),
  });
  const options = { ...account(), cwd: folder };
  if (options.uid) chownSync(folder, options.uid, options.gid);
  await start(t, findCommand('pgbouncer'), ['pgbouncer.ini'], options).printed(/process up/);
  through.port = port;
  return through.href;
}
