import assert from 'node:assert/strict';
import { once } from 'node:events';
import { truncateSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { crc32 } from 'node:zlib';
import { certificates } from '../../test/support/certificates.js';
import { tempFolder } from '../../test/support/files.js';
import { urlOf } from '../../test/support/processes.js';
import { LOAD_CORE, SERVER_CORE } from '../support/bench.js';
import { wrk } from '../support/wrk.js';

const GIGABYTE = 2 ** 30;
const PIECE = Buffer.alloc(2 ** 16, 'Verticle');
const WARM_UP_SECONDS = 5;
const pinned = { cores: SERVER_CORE, env: { PORT: '0' } };

const ours = (bench, config = {}) =>
  bench.verticle('ours/sockets.ts', ['--conf', JSON.stringify(config)], pinned);

/** Starts and warms up each server, then compares what `measure` gives for them. */
async function race(bench, row, launchers, measure) {
  if (!bench.wants(row.work)) return;
  const contenders = {};
  for (const [name, launch] of Object.entries(launchers)) {
    const server = launch();
    const url = await urlOf(server);
    await measure(server, url, WARM_UP_SECONDS);
    contenders[name] = () => measure(server, url, bench.seconds);
  }
  await bench.compare({ ...row, contenders });
  await bench.close();
}

async function echoesPerCpuSecond(bench, server, url, seconds) {
  const before = server.cpuSeconds();
  const load = bench.node('support/echo-load.js', [`${url}/echo`, `${seconds}`], {
    cores: LOAD_CORE,
  });
  assert.equal(await load.exited, 0, load.output);
  return Number(load.output) / (server.cpuSeconds() - before);
}

/** Sends `size` bytes, and gives their checksum, with the size, checksum and start of the reply. */
async function transfer(url, size) {
  const out = request(url, { method: size > 0 ? 'POST' : 'GET', agent: false });
  const result = { sentSum: 0, size: 0, sum: 0, start: undefined };
  const pieces = function* () {
    for (let sent = 0; sent < size; sent += PIECE.length) {
      result.sentSum = crc32(PIECE, result.sentSum);
      yield PIECE;
    }
  };
  Readable.from(pieces(), { objectMode: false }).pipe(out);
  const [reply] = await once(out, 'response');
  assert.equal(reply.statusCode, 200);
  for await (const chunk of reply) {
    result.start ??= chunk.toString('latin1', 0, 20);
    result.size += chunk.length;
    result.sum = crc32(chunk, result.sum);
  }
  return result;
}

const TRANSFERS = {
  async '1 GB upload'(url) {
    const { start, sentSum } = await transfer(`${url}/upload`, GIGABYTE);
    assert.equal(start, String(sentSum));
  },
  async '1 GB download'(url) {
    assert.equal((await transfer(`${url}/download`, 0)).size, GIGABYTE);
  },
  async '1 GB piped from request to response'(url) {
    const { size, sum, sentSum } = await transfer(`${url}/pipe`, GIGABYTE);
    assert.deepEqual([size, sum], [GIGABYTE, sentSum]);
  },
};

export default async function (bench) {
  await race(
    bench,
    { work: 'WebSocket echo', unit: 'messages per CPU second', targets: { ws: 0.9 } },
    { Verticle: () => ours(bench), ws: () => bench.node('peers/ws-echo.js', [], pinned) },
    (...args) => echoesPerCpuSecond(bench, ...args),
  );

  const { serverKey: key, serverCert: cert } = certificates().files;
  const expect = '{"text":"Hello world"}';
  await race(
    bench,
    { work: 'JSON route over HTTPS', unit: 'requests per CPU second' },
    {
      Verticle: () => ours(bench, { tls: { key, cert } }),
      Fastify: () => bench.node('peers/fastify-https.js', [key, cert], pinned),
    },
    async (server, url, seconds) =>
      (await wrk(bench, server, `${url}/hello/world`, { expect, seconds })).perCpuSecond,
  );

  const file = join(tempFolder({ 'large.bin': '' }), 'large.bin');
  truncateSync(file, GIGABYTE);
  for (const [name, run] of Object.entries(TRANSFERS)) {
    const added = async () => {
      const server = ours(bench, { file });
      const url = await urlOf(server);
      await transfer(`${url}/hello/world`, 0);
      const before = server.residentMb();
      await run(url);
      const peak = server.peakMb();
      await server.stop();
      return peak - before;
    };
    await bench.compare({
      work: `${name}, memory added`,
      unit: 'MB',
      lowerIsBetter: true,
      limit: 100,
      rounds: 1,
      contenders: { Verticle: added },
    });
  }
}
