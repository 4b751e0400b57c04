import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import koffi from 'koffi';
import { findCommand, needs } from '../support/needs.js';
import { start } from '../support/processes.js';

const getsockopt = koffi.load(null).func('int getsockopt(int, int, int, void *, void *)');

/** Levels and numbers of Linux. */
const OPTIONS = {
  reuseAddress: [1, 2],
  sendBuffer: [1, 7],
  receiveBuffer: [1, 8],
  keepAlive: [1, 9],
  linger: [1, 13],
  noDelay: [6, 1],
  keepIdle: [6, 4],
  tos: [0, 1],
  multicastTtl: [0, 33],
  trafficClass: [41, 67],
};

export const onLinux = needs('Linux', process.platform === 'linux', 'run it there');

/** What the system says of a socket's options. For `linger`, the seconds. */
export function optionsOf(socket, names) {
  const states = Object.getOwnPropertySymbols(socket).map((key) => socket[key]);
  const { fd } = states.find((state) => state?.handle)?.handle ?? socket._handle;
  const read = (name) => {
    const value = new Int32Array(name === 'linger' ? 2 : 1);
    assert.equal(getsockopt(fd, ...OPTIONS[name], value, Uint32Array.of(value.byteLength)), 0);
    return value.at(-1);
  };
  return Object.fromEntries(names.map((name) => [name, read(name)]));
}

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
