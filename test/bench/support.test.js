// A benchmark that cannot see a wrong reply or a stall would publish figures that mean nothing.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { test } from 'node:test';
import { merge } from '../../bench/support/merge.js';
import { tableOf } from '../../bench/support/table.js';
import { root } from '../../scripts/project.js';
import { start } from '../support/processes.js';

/** Runs the paced load, for 500 requests that are not counted and 100 that are. */
async function paced(t, handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const args = [join(root, 'bench/support/paced-load.js'), server.address().port, 'GET', 1000, 0.1];
  const load = start(t, process.execPath, args.map(String));
  load.child.stdin.end(JSON.stringify(['/a', '/b'].map((path) => ({ path, expect: path }))));
  return { status: await load.exited, output: load.output };
}

test('the paced load fails on a reply that belongs to another request', async (t) => {
  const { status, output } = await paced(t, (_req, res) => res.end('/a'));
  assert.equal(status, 1);
  assert.match(output, /A wrong reply/);
});

test('the paced load charges a stall to the requests that it kept from being sent', async (t) => {
  // Only uncounted requests meet the stall. The counted ones are all due 400 ms before it ends.
  let stall;
  const { output } = await paced(t, async (req, res) => {
    stall ??= new Promise((resolve) => setTimeout(resolve, 1000));
    await stall;
    res.end(req.url);
  });
  assert.ok(Number(/p99 (\S+)/.exec(output)[1]) > 400, output);
});

test('a row that is measured again replaces the earlier one, in its place', () => {
  const row = (suite, work, value, more) => {
    return { suite, work, unit: 'u', samples: { Verticle: [value] }, targets: {}, ...more };
  };
  const memory = row('real', 'A', 80, { unit: 'MB', aside: true });
  const { rows, rough } = merge([
    { machine: 'm', rows: [row('bus', 'C', 1)] },
    { machine: 'm', rows: [row('real', 'A', 2), memory, row('real', 'B', 3)] },
    { machine: 'm', rows: [row('real', 'A', 4)], rough: true },
  ]);
  assert.equal(rough, true);
  assert.deepEqual(tableOf(rows).match(/^\| [A-C] \| \w+ \| \d+/gm), [
    '| A | u | 4',
    '| B | u | 3',
    '| C | u | 1',
    '| A | MB | 80',
  ]);
});
