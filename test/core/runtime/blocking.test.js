import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { runtimeFor } from '../../support/runtime.js';

const work = join(
  tempFolder({
    'work.ts': `
      import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
      import { threadId } from 'node:worker_threads';
      const nap = (ms: number) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
      export const echo = (...args: unknown[]) => ({ args, threadId });
      export function append(file: string, text: string, ms: number) {
        nap(ms);
        appendFileSync(file, text);
        return readFileSync(file, 'utf8');
      }
      export function meet(mine: string, theirs: string) {
        writeFileSync(mine, '');
        while (!existsSync(theirs)) nap(5);
        return 'met';
      }
      export const forever = () => nap(Infinity);
      export function fail() { throw Object.assign(new TypeError('bad'), { code: 'E_BAD' }); }
      export const die = () => process.exit(3);`,
  }),
  'work.ts',
);

test('a call runs on another thread, with values and errors intact', async (t) => {
  const { ctx } = await runtimeFor(t);
  const args = [new Date(5), 7n, Buffer.from('a'), undefined];
  const result = await ctx.blocking(work, 'echo', args);
  assert.deepEqual(result.args, args);
  assert.ok(result.threadId > 0);
  await assert.rejects(ctx.blocking(work, 'fail'), { name: 'TypeError', code: 'E_BAD' });
  await assert.rejects(ctx.blocking(work, 'absent'), { code: 'NO_SUCH_EXPORT', message: /echo/ });
  await assert.rejects(ctx.blocking(work, 'echo', [() => 1]), /args\[.?0.?\] is a function/);
});

test('calls run in order by default, and side by side on request', async (t) => {
  const { ctx } = await runtimeFor(t);
  const [log, a, b] = ['log', 'a', 'b'].map((name) => join(tempFolder(), name));
  const ordered = [
    ['1', 60],
    ['2', 20],
    ['3', 0],
  ].map((args) => ctx.blocking(work, 'append', [log, ...args]));
  assert.deepEqual(await Promise.all(ordered), ['1', '12', '123']);
  const meet = (...files) => ctx.blocking(work, 'meet', files, { ordered: false });
  assert.deepEqual(await Promise.all([meet(a, b), meet(b, a)]), ['met', 'met']);
});

test('a timeout, a signal or a death frees the only worker for the next call', async (t) => {
  const { ctx } = await runtimeFor(t, { workers: 1 });
  const stillWorks = async () =>
    assert.deepEqual((await ctx.blocking(work, 'echo', [1])).args, [1]);
  await stillWorks();
  await assert.rejects(ctx.blocking(work, 'forever', [], { timeout: 50 }), {
    code: 'BLOCKING_TIMEOUT',
  });
  await stillWorks();
  await assert.rejects(ctx.blocking(work, 'forever', [], { signal: AbortSignal.timeout(50) }), {
    name: 'TimeoutError',
  });
  await stillWorks();
  await assert.rejects(ctx.blocking(work, 'die'), { code: 'THREAD_DIED' });
  await stillWorks();
});
