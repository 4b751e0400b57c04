import assert from 'node:assert/strict';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { otherThread, sameThread } from '../../support/far.js';
import { start } from '../../support/processes.js';
import { sharedBehaviour } from './behaviour.js';

sharedBehaviour('on one thread', sameThread);
sharedBehaviour('between two threads', otherThread);

test('locks that timed out or were released leave nothing behind', async (t) => {
  const script = fileURLToPath(new URL('./fixtures/many-locks.js', import.meta.url));
  const run = start(t, process.execPath, ['--expose-gc', script]);
  const [, bytesPerLock] = await run.printed(/kept (\S+) bytes/);
  assert.ok(Number(bytesPerLock) < 8, run.output);
});
