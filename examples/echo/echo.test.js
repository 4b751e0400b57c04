import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { needsCommand } from '../../test/support/needs.js';
import { start, verticle } from '../../test/support/processes.js';
import { eventually } from '../../test/support/runtime.js';

test('it answers nc on every core', needsCommand('nc', 'netcat-openbsd'), async (t) => {
  const app = verticle(t, ['run', fileURLToPath(new URL('./main.ts', import.meta.url))]);
  const [, port] = await app.printed(/Listening on tcp:\/\/127\.0\.0\.1:(\d+)/);
  const threads = new Set();
  let calls = 0;
  await eventually(async () => {
    const nc = start(t, 'nc', ['-N', '127.0.0.1', port]);
    nc.child.stdin.end(`Hello ${++calls}\n`);
    assert.deepEqual([await nc.exited, nc.output], [0, `Hello ${calls}\n`]);
    threads.add((await app.printed(/Thread (\d+) answers/, calls))[1]);
    return threads.size === availableParallelism();
  });
  assert.equal(await app.stop(), 0);
});
