import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { test } from 'node:test';
import { nodeOverview } from '../../../dist/core/runtime/index.js';
import { tempFolder } from '../../support/files.js';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { bodyOf, collect, verticleFile } from './support.js';

async function deployService(t, options) {
  const started = await runtimeFor(t, options);
  const folder = tempFolder({
    'version.ts': 'export const version = 1;',
    'main.ts': `export default async (ctx) => {
      await ctx.deploy('./backend.ts', { instances: 2 });
      await ctx.deploy('./front.ts', { instances: 2 });
    };`,
    'backend.ts': `import { version } from './version.ts';
      export default ({ bus, shared }) => {
        bus.consumer('version', () => new Promise((done) => setImmediate(done, version)));
        bus.consumer('count', () => shared.counter('sent').increment());
      };`,
    'front.ts': `import { serveHttp } from 'verticle/http';
      export default async (ctx) => {
        const { port } = await serveHttp(ctx, { port: 0 }, async () => String((await ctx.bus.request('version')).body));
        await ctx.bus.send('port', port);
      };`,
  });
  const ports = collect(started.ctx, 'port');
  await started.ctx.deploy(join(folder, 'main.ts'));
  const [port] = await ports.take();
  const save = (source) => writeFileSync(join(folder, 'version.ts'), source);
  const oldCodeGone = () =>
    eventually(async () => (await nodeOverview(started.ctx)).threads.length === 3);
  return { ...started, port, save, oldCodeGone };
}

const fetchText = (port, agent) =>
  new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, agent }, async (response) => {
      resolve(`${response.statusCode} ${Buffer.concat(await response.toArray())}`);
    }).on('error', reject);
  });

test('under load, no request or message fails through three reloads', async (t) => {
  const { ctx, port, save, logs, oldCodeGone } = await deployService(t);
  const agent = new Agent({ keepAlive: true });
  t.after(() => agent.destroy());
  const seen = new Set();
  let running = true;
  let sent = 0;
  const repeat = async (work) => {
    while (running) await work();
  };
  const load = Promise.all([
    ...[agent, agent, agent, false].map((by) =>
      repeat(async () => seen.add(await fetchText(port, by))),
    ),
    repeat(async () => seen.add(`200 ${await bodyOf(ctx, 'version')}`)),
    repeat(async () => {
      await ctx.bus.send('count', ++sent);
      await new Promise((resolve) => setTimeout(resolve, 1));
    }),
  ]);
  load.catch(() => {});
  for (const version of [2, 3, 4]) {
    save(`export const version = ${version};`);
    await ctx.reload();
    assert.equal(await fetchText(port, false), `200 ${version}`);
    assert.equal(await bodyOf(ctx, 'version'), version);
  }
  running = false;
  await load;
  agent.destroy();
  await oldCodeGone();
  assert.ok(
    [...seen].every((answer) => /^200 [1-4]$/.test(answer)),
    [...seen].join(),
  );
  await eventually(async () => (await ctx.shared.counter('sent').get()) >= sent);
  assert.equal(await ctx.shared.counter('sent').get(), sent);
  assert.deepEqual(ctx.bus.losses(), { noConsumer: 0, queueFull: 0 });
  assert.deepEqual(
    logs.filter(({ level }) => level === 'error'),
    [],
  );
});

test('an idle connection stays open, and its next reply says that it closes', async (t) => {
  const { ctx, port, save } = await deployService(t, { stopTimeout: 120_000 });
  const socket = connect(port, '127.0.0.1').setEncoding('utf8');
  const ask = async () => {
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    return (await once(socket, 'data'))[0];
  };
  assert.doesNotMatch(await ask(), /connection: close/);
  save('export const version = 2;');
  await ctx.reload();
  const closed = once(socket, 'close');
  // The old code learns of the reload a moment after the new code serves.
  for (let reply = ''; !reply.includes('connection: close\r\n'); ) {
    reply = await ask();
    assert.match(reply, /^HTTP\/1\.1 200/);
  }
  await closed;
});

test('code that fails to load or start leaves the old version serving', async (t) => {
  const { ctx, port, save, oldCodeGone } = await deployService(t);
  for (const [source, error] of [
    ['export const version = ;', /version\.ts:1:24/],
    ['throw new Error("at load"); export const version = 2;', /at load/],
    ['process.exit(1); export const version = 2;', /died/],
  ]) {
    save(source);
    await assert.rejects(ctx.reload(), error);
    assert.equal(await fetchText(port, false), '200 1');
    assert.equal(await bodyOf(ctx, 'version'), 1);
  }
  save('export const version = 3;');
  await ctx.reload();
  assert.equal(await fetchText(port, false), '200 3');
  await oldCodeGone();
});

test('reloads leave no thread, descriptor or deployment behind', async (t) => {
  const { ctx, oldCodeGone } = await deployService(t);
  const descriptors = () => readdirSync('/dev/fd').length;
  await ctx.reload();
  await oldCodeGone();
  const before = descriptors();
  for (let n = 0; n < 4; n++) await ctx.reload();
  await oldCodeGone();
  await eventually(() => descriptors() <= before);
  assert.equal((await nodeOverview(ctx)).instances.length, 5);
});

test('new code that hangs in its start holds up neither a later reload nor a stop', async (t) => {
  const { ctx, port, save } = await deployService(t, { stopTimeout: 1000 });
  const hang = async () => {
    save(
      `new BroadcastChannel('hang').postMessage(1); await new Promise(() => {}); export const version = 2;`,
    );
    const channel = new BroadcastChannel('hang');
    const outcome = ctx.reload().catch((error) => error.code);
    await once(channel, 'message');
    channel.close();
    return { outcome };
  };
  const first = await hang();
  save('export const version = 3;');
  await Promise.all([ctx.reload(), ctx.reload()]);
  assert.equal(await first.outcome, 'STOPPED');
  assert.equal(await fetchText(port, false), '200 3');
  assert.equal((await nodeOverview(ctx)).counts.reload, 1);
  const second = await hang();
  await ctx.close();
  assert.equal(await second.outcome, 'CLOSED');
});

test('sends that wait for room outlive the thread that sent them', async (t) => {
  const { ctx } = await runtimeFor(t);
  const got = [];
  const consumer = ctx.bus.consumer('jobs', ({ body }) => void got.push(body), { maxQueued: 4 });
  consumer.pause();
  await ctx.deploy(
    verticleFile(`if ((await ctx.shared.counter('starts').increment()) > 1) return;
      for (let n = 0; n < 50; n++) void bus.send('jobs', n);`),
  );
  const alone = () => eventually(async () => (await nodeOverview(ctx)).threads.length === 2);
  await ctx.reload();
  await alone();
  assert.equal(consumer.queued, 50);

  // Their sender has gone, so it is for the consumer's thread to find them another.
  ctx.bus.consumer('jobs', ({ body }) => void got.push(body));
  await consumer.unregister();
  await eventually(() => got.length === 50);
  assert.deepEqual(
    got,
    Array.from({ length: 50 }, (_, n) => n),
  );
});
