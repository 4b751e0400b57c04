import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { findCommand, needs } from '../../support/needs.js';
import { start } from '../../support/processes.js';

export const onLinux = needs('Linux', process.platform === 'linux', 'run it there');

/** Runs a file of tests in a new network namespace, which has no way out. */
export function testInNamespace(name, file) {
  const flags = ['--map-root-user', '--net'];
  const possible = findCommand('ip') && spawnSync('unshare', [...flags, 'true']).status === 0;
  const how = 'apt-get install iproute2 util-linux, and allow user namespaces';
  test(name, needs('a network namespace', possible, how), async (t) => {
    const env = { NODE_TEST_CONTEXT: undefined };
    const inner = start(t, 'unshare', [...flags, process.execPath, fileURLToPath(file)], { env });
    assert.equal(await inner.exited, 0, inner.output);
    assert.match(inner.output, /pass [1-9]/);
  });
}
