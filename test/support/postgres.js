import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempFolder } from './files.js';
import { findCommand, needs } from './needs.js';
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

/** A server of its own, until `stop()` or the end of the test `t`. `createDatabase()` gives a URL. */
export async function startPostgres(t) {
  const folder = tempFolder();
  const options = { ...account(), cwd: folder };
  if (options.uid) chownSync(folder, options.uid, options.gid);
  const setup = ['-D', 'data', '-U', 'test', '-A', 'trust', '-E', 'UTF8', '--no-locale', '-N'];
  const made = start(undefined, initdb, setup, options);
  if ((await made.exited) !== 0) throw new Error(`initdb failed:\n${made.output}`);

  const port = await freePort();
  const flags = ['-D', 'data', '-h', '127.0.0.1', '-p', `${port}`, '-k', '', '-F'];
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
