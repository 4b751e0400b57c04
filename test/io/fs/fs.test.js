import assert from 'node:assert/strict';
import fs from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import * as files from 'verticle/fs';
import { tempFolder } from '../../support/files.js';
import { needs } from '../../support/needs.js';
import { runtimeFor } from '../../support/runtime.js';

const OTHER_DEVICE = '/dev/shm';
const device = (path) => fs.statSync(path, { throwIfNoEntry: false })?.dev;
const twoDevices = needs(
  'a second file system',
  ![undefined, device(tempFolder())].includes(device(OTHER_DEVICE)),
  `mount a tmpfs on ${OTHER_DEVICE}`,
);
const read = (path) => fs.readFileSync(path, 'utf8');
const permissions = (path) => files.permissionsOf(fs.statSync(path).mode);

function folderWith(content) {
  const folder = tempFolder(content);
  return (name = '') => join(folder, name);
}

for (const suffix of ['', 'Sync']) {
  const [move, chmod, exists, writeAtomic, openFile] = [
    'move',
    'chmod',
    'exists',
    'writeAtomic',
    'openFile',
  ].map(
    (name) =>
      async (...args) =>
        Reflect.get(files, name + suffix)(...args),
  );

  describe(suffix ? 'synchronous' : 'asynchronous', () => {
    test('a move replaces nothing unless asked', async () => {
      const at = folderWith({ a: 'A', b: 'B' });
      await assert.rejects(move(at('a'), at('b')), { code: 'EEXIST' });
      await assert.rejects(move(at('none'), at('c')), { code: 'ENOENT' });
      await move(at('a'), at('b'), { overwrite: true });
      assert.deepEqual(
        [read(at('b')), await exists(at('a')), await exists(at('b/c'))],
        ['A', false, false],
      );
    });

    test(
      'a move across devices is faithful, and one that fails loses nothing',
      twoDevices,
      async (t) => {
        const far = fs.mkdtempSync(join(OTHER_DEVICE, 'verticle-test-'));
        t.after(() => fs.rmSync(far, { recursive: true }));
        const at = folderWith({ 'tree/deep/é\n': 'A', 'other/b': 'B', file: 'C' });
        fs.symlinkSync('deep/nowhere', at('tree/link'));
        fs.chmodSync(at('tree/deep/é\n'), 0o640);
        fs.utimesSync(at('tree/deep/é\n'), 1000, 1000);
        await move(at('tree'), join(far, 'tree'));
        await move(at('file'), join(far, 'file'));
        const moved = join(far, 'tree/deep/é\n');
        assert.deepEqual(
          [read(moved), permissions(moved), fs.statSync(moved).mtimeMs],
          ['A', 'rw-r-----', 1e6],
        );
        assert.equal(fs.readlinkSync(join(far, 'tree/link')), 'deep/nowhere');
        await assert.rejects(move(at('other'), join(far, 'tree'), { overwrite: true }), {
          code: 'ENOTEMPTY',
        });
        await assert.rejects(move(at('other'), join(far, 'no/parent')), { code: 'ENOENT' });
        assert.deepEqual(
          [fs.readdirSync(far).sort(), fs.readdirSync(at())],
          [['file', 'tree'], ['other']],
        );
      },
    );

    test('chmod follows no link in a tree, takes any name, and checks its text first', async () => {
      const at = folderWith({ 'tree/a': '', outside: '' });
      const odd = Buffer.concat([Buffer.from(at('tree/')), Buffer.of(0xff)]);
      fs.writeFileSync(odd, '');
      fs.symlinkSync('../outside', at('tree/link'));
      const before = permissions(at('outside'));
      await chmod(at('tree'), 'rwx------');
      assert.deepEqual([permissions(at('tree')), permissions(at('tree/a'))], ['rwx------', before]);
      await chmod(at('tree'), 'r---w---x', { recursive: true, folders: 0o750 });
      for (const bad of ['rwx', 'xwrxwrxwr', '750', -1]) {
        await assert.rejects(chmod(at('tree'), bad), { code: 'INVALID_ARGUMENT' });
      }
      assert.deepEqual([at('tree'), odd, at('outside')].map(permissions), [
        'rwxr-x---',
        'r---w---x',
        before,
      ]);
    });

    test('an atomic write keeps permissions and links, and a failed one the old content', async () => {
      const at = folderWith({ real: 'old' });
      fs.chmodSync(at('real'), 0o660);
      for (const [link, target] of [
        ['link', 'real'],
        ['dangling', 'new'],
        ['loop', 'loop'],
      ])
        fs.symlinkSync(target, at(link));
      await assert.rejects(writeAtomic(at('link'), { not: 'bytes' }), TypeError);
      await assert.rejects(writeAtomic(at('loop'), ''), { code: 'ELOOP' });
      await assert.rejects(exists(at('loop')), { code: 'ELOOP' });
      assert.equal(read(at('real')), 'old');
      await writeAtomic(at('link'), 'new');
      await writeAtomic(at('dangling'), '41', { encoding: 'hex' });
      assert.deepEqual(
        [read(at('real')), permissions(at('real')), read(at('new'))],
        ['new', 'rw-rw----', 'A'],
      );
      assert.deepEqual(fs.readdirSync(at()).sort(), ['dangling', 'link', 'loop', 'new', 'real']);
    });

    test('an open file has the flags asked for, and closes with its verticle', async (t) => {
      const { ctx } = await runtimeFor(t);
      const at = folderWith({ kept: 'abc' });
      let file;
      const owner = await ctx.deploy(async (child) => {
        file = await openFile(child, at('kept'), { flags: 'c+', flushEachWrite: true });
        child.onStop(() => fs.writeSync(file.fd, 'X', 1));
      });
      if (process.platform === 'linux') {
        const [, flags] = /flags:\s+(\d+)/.exec(read(`/proc/self/fdinfo/${file.fd}`));
        assert.ok(Number.parseInt(flags, 8) & fs.constants.O_DSYNC);
      }
      await owner.undeploy();
      assert.deepEqual([file.fd, read(at('kept'))], [-1, 'aXc']);
      await file.close();
      await assert.rejects(openFile(ctx, at('kept'), { flags: 'wx' }), { code: 'EEXIST' });
      await assert.rejects(openFile(ctx, at('kept'), { flags: 'rw' }), {
        code: 'INVALID_ARGUMENT',
      });
      await openFile(ctx, at('private'), { flags: 'a', permissions: 'rw-------' });
      assert.equal(permissions(at('private')), 'rw-------');
    });
  });
}

test('a reader never sees a mix, while two writers race', async () => {
  const versions = ['a', 'b'].map((letter) => letter.repeat(1_500_000));
  const path = folderWith({ state: versions[0] })('state');
  let writing = true;
  const writers = Promise.all(
    versions.map(async (version) => {
      for (let round = 0; round < 8; round++) await files.writeAtomic(path, version);
    }),
  ).finally(() => {
    writing = false;
  });
  while (writing) assert.ok(versions.includes(await readFile(path, 'utf8')));
  await writers;
});

test('a file with a stream that nobody reads does not hold up a stop', async (t) => {
  const { ctx, logs } = await runtimeFor(t);
  let stream;
  const owner = await ctx.deploy(async (child) => {
    stream = (await files.openFile(child, folderWith({ a: 'A' })('a'))).createReadStream();
  });
  await owner.undeploy();
  assert.ok(stream.destroyed);
  assert.doesNotMatch(JSON.stringify(logs), /overran/);
});
