import assert from 'node:assert/strict';
import { truncateSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tempFolder } from '../../test/support/files.js';
import { LOAD_CORE, SERVER_CORE } from '../support/bench.js';

const GIGABYTE = 2 ** 30;
const WARM_UP_SECONDS = 2;
/** The slow reader rests 10 ms after each of these, so it takes under 200 MB a second. */
const GULP = 2 * 2 ** 20;
const pinned = { cores: SERVER_CORE };

const portOf = async (server) => (await server.printed(/Listening on tcp:\/\/[\d.]+:(\d+)/))[1];

async function echo(bench) {
  const work = 'TCP echo';
  if (!bench.wants(work)) return;
  const contenders = {};
  for (const [name, server] of [
    ['Verticle', bench.verticle('ours/tcp.ts', [], pinned)],
    ['node:net', bench.node('peers/net-echo.js', [], pinned)],
  ]) {
    const port = await portOf(server);
    contenders[name] = async (seconds = 2 * bench.seconds) => {
      const before = server.cpuSeconds();
      const load = bench.node('support/tcp-load.js', [port, `${seconds}`], { cores: LOAD_CORE });
      assert.equal(await load.exited, 0, load.output);
      return Number(load.output) / (server.cpuSeconds() - before);
    };
    await contenders[name](WARM_UP_SECONDS);
  }
  await bench.compare({
    work,
    unit: 'messages per CPU second',
    targets: { 'node:net': 0.9 },
    contenders,
    together: true,
  });
  await bench.close();
}

async function pumpedMemory(bench) {
  const file = join(tempFolder({ 'large.bin': '' }), 'large.bin');
  truncateSync(file, GIGABYTE);
  const server = bench.verticle('ours/tcp.ts', ['--conf', JSON.stringify({ file })], pinned);
  const port = Number(await portOf(server));
  const before = server.residentMb();
  let size = 0;
  for await (const { length } of connect(port, '127.0.0.1')) {
    if ((size % GULP) + length >= GULP) await sleep(10);
    size += length;
  }
  assert.equal(size, GIGABYTE);
  return server.peakMb() - before;
}

export default async function (bench) {
  await echo(bench);
  await bench.compare({
    work: '1 GB pumped to a slow reader, memory added',
    unit: 'MB',
    lowerIsBetter: true,
    limit: 50,
    rounds: 1,
    contenders: { Verticle: () => pumpedMemory(bench) },
  });
}
