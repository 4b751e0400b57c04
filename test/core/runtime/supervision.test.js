import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { connect } from 'node:net';
import { test } from 'node:test';
import { tempFolder } from '../../support/files.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { bodyOf, collect, verticleFile, WITH_HTTP } from './support.js';

test("a handler's or timer's error goes to onError or the log, and harms nothing", async (t) => {
  const { ctx, logged, logs } = await runtimeFor(t, { eventLoops: 1 });
  const errors = collect(ctx, 'errors');
  await ctx.deploy(
    verticleFile(`ctx.onError((error) => bus.send('errors', error.message));
      bus.consumer('bad', async () => { throw new Error('from a handler'); });
      bus.consumer('alive', () => true);
      ctx.setTimer(1, () => { throw new Error('from a timer'); });`),
  );
  assert.deepEqual(await errors.take(), ['from a timer']);
  await ctx.bus.send('bad');
  assert.deepEqual(await errors.take(), ['from a handler']);
  await ctx.deploy(
    verticleFile(`ctx.setTimer(1, () => { throw new Error('to the log'); });
      Promise.reject(new Error('forgotten'));`),
  );
  assert.equal((await logged(/to the log/)).level, 'error');
  await logged(/forgotten/);
  assert.equal(await bodyOf(ctx, 'alive'), true);
  assert.doesNotMatch(JSON.stringify(logs), /from a|died/);
});

const DEATHS = {
  'an uncaught error': ["setImmediate(() => { throw new Error('boom'); })", /boom/],
  'process.exit': ['process.exit(7)', /status 7/],
  'running out of heap': [
    'for (const all = []; ; ) all.push(new Array(10_000).fill({}))',
    /out of memory|OUT_OF_MEMORY/,
  ],
};

for (const [way, [code, cause]] of Object.entries(DEATHS)) {
  test(`after ${way}, requests fail at once, locks are freed and the verticle is back`, async (t) => {
    const { ctx, logged } = await runtimeFor(t, { maxHeapMb: 48, bus: { timeout: 0 } });
    const started = collect(ctx, 'started');
    await ctx.deploy(
      verticleFile(`
        bus.consumer('die', () => ctx.shared.withLock('held', () => new Promise(() => { ${code} })));
        bus.consumer('who', () => threadId);
        await bus.send('started', threadId);`),
    );
    const [before] = await started.take();
    await ctx.shared.map('kept').put('a', 1);
    await assert.rejects(ctx.bus.request('die'), { type: 'ERROR', code: 'RECEIVER_LOST' });
    assert.equal(await ctx.shared.withLock('held', () => 'free', { timeout: 0 }), 'free');
    assert.match((await logged(/died/)).msg, cause);
    const [now] = await started.take();
    assert.notEqual(now, before);
    assert.equal(await bodyOf(ctx, 'who'), now);
    assert.equal(await ctx.shared.map('kept').get('a'), 1);
  });
}

test('nothing more is routed to a dead thread', async (t) => {
  const { ctx } = await runtimeFor(t, { restart: { delay: 60_000 } });
  await ctx.deploy(
    verticleFile(`bus.consumer('who', ({ body }) => body ? process.exit(1) : ctx.instance);`),
    { instances: 2 },
  );
  await assert.rejects(ctx.bus.request('who', true), { code: 'RECEIVER_LOST' });
  const answers = await Promise.all(Array.from({ length: 10 }, () => bodyOf(ctx, 'who')));
  assert.equal(new Set(answers).size, 1);
});

test('the port stays open while its only verticle restarts, with its children', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const ports = collect(ctx, 'port');
  const proceed = deferred();
  let starts = 0;
  ctx.bus.consumer('may start', () => (starts++ === 0 ? undefined : proceed.promise));
  const child = verticleFile(`bus.consumer('child', () => 'from the child');`);
  const file = verticleFile(
    `await bus.request('may start');
     await ctx.deploy(ctx.config.child);
     const { port } = await serveHttp(ctx, { port: 0 }, async () => (await bus.request('child')).body);
     bus.consumer('die', () => process.exit(1));
     await bus.send('port', port);`,
    WITH_HTTP,
  );
  await ctx.deploy(file, { config: { child } });
  const [port] = await ports.take();
  await ctx.bus.send('die');
  await logged(/died/);
  const socket = connect(port, '127.0.0.1').setEncoding('utf8');
  await once(socket, 'connect');
  socket.write('GET / HTTP/1.0\r\n\r\n');
  proceed.resolve();
  assert.match((await socket.toArray()).join(''), /^HTTP\/1\.1 200.*from the child$/s);
  assert.deepEqual(await ports.take(), [port]);
});

test('past the restart limit the runtime ends with status 1, and says why', async (t) => {
  const exit = deferred();
  const { ctx, logs } = await runtimeFor(t, {
    restart: { limit: 2, delay: 1 },
    onExit: exit.resolve,
  });
  await ctx.deploy(verticleFile(`bus.consumer('die', () => process.exit(1));`));
  for (const restarts of [0, 1, 2]) {
    await eventually(() => logs.filter(({ msg }) => /^Restarted/.test(msg)).length === restarts);
    await ctx.bus.send('die');
  }
  assert.equal(await exit.promise, 1);
  assert.match(logs.find(({ level }) => level === 'fatal').msg, /verticle\.ts#0 was restarted 2/);
});

test('a warning names a blocked thread and its verticles', async (t) => {
  const { ctx, logged } = await runtimeFor(t, {
    blockedLimit: { eventLoop: 100 },
    stopTimeout: 50,
  });
  await ctx.deploy(
    verticleFile(
      `bus.consumer('block', () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0));`,
    ),
  );
  await ctx.bus.send('block');
  const { level, msg } = await logged(/loop-1 has been blocked/);
  assert.equal(level, 'warn');
  assert.match(msg, /It runs verticle\.ts#0/);
});

test('a thread that dies leaves no upload behind', async (t) => {
  const { ctx } = await runtimeFor(t);
  const tempDirectory = tempFolder();
  const ports = collect(ctx, 'port');
  const file = verticleFile(
    `const { port } = await serveHttp(ctx, { port: 0 }, async (req) => {
      const { files } = await readForm(req, ctx.config);
      await bus.request('saved', files.length);
      process.exit(1);
    });
    await bus.send('port', port);`,
    `${WITH_HTTP}import { readForm } from 'verticle/web';`,
  );
  let saved;
  ctx.bus.consumer('saved', () => {
    saved = readdirSync(tempDirectory).length;
  });
  await ctx.deploy(file, { config: { tempDirectory } });
  const body = new FormData();
  body.set('picture', new Blob(['bytes']), 'a.png');
  await assert.rejects(fetch(`http://127.0.0.1:${await ports.take()}`, { method: 'POST', body }));
  assert.equal(saved, 1);
  await eventually(() => readdirSync(tempDirectory).length === 0);
});
