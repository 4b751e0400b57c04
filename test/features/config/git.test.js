import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { certificates } from '../../support/certificates.js';
import { tempFolder } from '../../support/files.js';
import { findCommand, needsCommand } from '../../support/needs.js';
import { freePort, start } from '../../support/processes.js';
import { open, setVariables, standIn, valuesOf } from './support.js';

// The user's own settings could send git elsewhere.
Object.assign(process.env, { GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' });

function repository(branch = 'master') {
  const url = tempFolder();
  const author = ['-c', 'user.name=Test', '-c', 'user.email=test@example.invalid'];
  const git = (...args) => execFileSync('git', [...author, ...args], { cwd: url, stdio: 'pipe' });
  const commit = (text, ...flags) => {
    writeFileSync(join(url, 'app.yaml'), text);
    git('add', '.');
    git('commit', '-m', 'Change', ...flags);
    git('update-server-info');
  };
  git('init', '-b', branch);
  commit('a: 1');
  return { url, commit };
}

function gitStore(config) {
  const filesets = [{ pattern: '**/*.yaml', format: 'yaml' }];
  return { type: 'git', config: { path: join(tempFolder(), 'clone'), filesets, ...config } };
}

describe('git', needsCommand('git'), () => {
  test('follows a branch through commits and forced pushes, in a folder that is shared', async (t) => {
    const { url, commit } = repository('live');
    const store = gitStore({ url, branch: 'live' });
    const configs = await Promise.all([open(t, store), open(t, store), open(t, store)]);
    const readAll = () => Promise.all(configs.map(async (config) => (await config.read()).a));
    commit('a: 2');
    assert.deepEqual(await readAll(), [2, 2, 2]);
    commit('a: 3', '--amend');
    assert.deepEqual(await readAll(), [3, 3, 3]);
    writeFileSync(join(store.config.path, 'app.yaml'), 'a: mine');
    commit('a: 4');
    await assert.rejects(configs[0].read(), /local changes/);
    assert.equal(readFileSync(join(store.config.path, 'app.yaml'), 'utf8'), 'a: mine');
  });

  test('names an absent branch, and leaves alone a folder that holds other things', async () => {
    const { url } = repository();
    await assert.rejects(valuesOf(gitStore({ url, branch: 'absent' })), /remote ref absent/);
    await assert.rejects(valuesOf(gitStore({ url, path: tempFolder({ a: '' }) })), /is not empty/);
  });

  test('over HTTPS it logs in, checks the certificate, and times out', async (t) => {
    const { url: folder } = repository();
    const { server, files } = certificates();
    const password = `p$a 's"s`;
    const answer = ({ url, headers }) => {
      if (url.startsWith('/slow')) return undefined;
      if (headers.authorization !== `Basic ${btoa(`me:${password}`)}`) {
        return [401, '', { 'www-authenticate': 'Basic realm="git"' }];
      }
      try {
        return [200, readFileSync(join(folder, '.git', url.replace(/\?.*/, '')))];
      } catch {
        return [404];
      }
    };
    const origin = `127.0.0.1:${(await standIn(t, answer, server)).at.port}`;
    const good = { url: `https://${origin}/`, user: 'me', password, caPath: files.ca };
    assert.deepEqual(await valuesOf(gitStore(good)), { a: 1 });
    await assert.rejects(valuesOf(gitStore({ ...good, caPath: undefined })), /certificate/);
    const wrong = { url: `https://me:hunter2@${origin}/`, caPath: files.ca };
    await assert.rejects(
      valuesOf(gitStore(wrong)),
      ({ message }) => /Authentication failed/.test(message) && !/hunter2/.test(message),
    );
    const slow = { ...gitStore({ ...good, url: `https://${origin}/slow` }), timeout: 500 };
    await assert.rejects(valuesOf(slow), { code: 'CONFIG_TIMEOUT' });
  });

  test(
    'over SSH it uses the key, and checks the host',
    needsCommand('sshd', 'openssh-server'),
    async (t) => {
      const { url: folder } = repository();
      const keys = tempFolder();
      const [host, mine, other] = ['host', 'my key', 'other'].map((name) => {
        execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', join(keys, name)]);
        return { path: join(keys, name), public: readFileSync(join(keys, `${name}.pub`), 'utf8') };
      });
      writeFileSync(join(keys, 'authorized'), mine.public);
      const port = await freePort();
      // Started by root, sshd needs the folder that its service would have made.
      if (process.getuid() === 0) mkdirSync('/run/sshd', { recursive: true });
      const settings = [
        `ListenAddress=127.0.0.1:${port}`,
        `AuthorizedKeysFile=${keys}/authorized`,
        'PidFile=none',
        'StrictModes=no',
        'PasswordAuthentication=no',
        'KbdInteractiveAuthentication=no',
        'DisableForwarding=yes',
      ];
      const args = [
        '-De',
        '-f',
        '/dev/null',
        '-h',
        host.path,
        ...settings.flatMap((one) => ['-o', one]),
      ];
      await start(t, findCommand('sshd'), args).printed(/listening on 127\.0\.0\.1/);
      setVariables(t, { GIT_SSH_COMMAND: 'ssh -F /dev/null -o IdentityAgent=none' });
      const read = (known) => {
        const knownHostsPath = join(keys, 'known hosts');
        writeFileSync(knownHostsPath, known ? `[127.0.0.1]:${port} ${known.public}` : '');
        const url = `ssh://${userInfo().username}@127.0.0.1:${port}${folder}`;
        return valuesOf(gitStore({ url, idRsaKeyPath: mine.path, knownHostsPath }));
      };
      await assert.rejects(read(undefined), /Host key verification failed/);
      await assert.rejects(read(other), /Host key verification failed/);
      assert.deepEqual(await read(host), { a: 1 });
    },
  );
});
