import assert from 'node:assert/strict';
import { once } from 'node:events';
import { test } from 'node:test';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { bodyOf, collect, verticleFile, WITH_HTTP } from './support.js';

test('a stop takes no new work, finishes what runs, and then calls the hooks', async (t) => {
  const { ctx } = await runtimeFor(t);
  const events = collect(ctx, 'events');
  const release = deferred();
  ctx.bus.consumer('release', () => release.promise);
  const backend = verticleFile(`bus.consumer('backend', () => 'from the backend');`);
  const file = verticleFile(
    `await ctx.deploy(ctx.config.backend);
     const { port } = await serveHttp(ctx, { port: 0 }, async () => {
       await bus.send('events', 'running');
       await bus.request('release');
       return (await bus.request('backend')).body;
     });
     ctx.signal.addEventListener('abort', () => bus.send('events', 'stopping'));
     ctx.onStop(() => bus.request('events', 'hook'));
     await bus.send('events', port);`,
    WITH_HTTP,
  );
  const deployment = await ctx.deploy(file, { config: { backend } });
  const [port] = await events.take();
  const running = fetch(`http://127.0.0.1:${port}`);
  await events.take();
  const stopped = deployment.undeploy();
  assert.deepEqual(await events.take(), ['stopping']);
  assert.equal(await bodyOf(ctx, 'backend'), 'from the backend');
  assert.deepEqual(events.bodies, []);
  release.resolve();
  assert.equal(await (await running).text(), 'from the backend');
  await stopped;
  assert.deepEqual(events.bodies, ['hook']);
});

test('every request that a stopping consumer has accepted is answered', async (t) => {
  const { ctx } = await runtimeFor(t);
  const file = verticleFile(
    `bus.consumer('work', ({ body }) => new Promise((done) => setImmediate(done, body)), { concurrency: 1 });`,
  );
  const deployment = await ctx.deploy(file);
  const numbers = Array.from({ length: 500 }, (_, n) => n);
  const answers = Promise.all(numbers.map((n) => bodyOf(ctx, 'work', n)));
  await deployment.undeploy();
  assert.deepEqual(await answers, numbers);
});

test('slow hooks run side by side under one deadline, and the log names who overran', async (t) => {
  const { ctx, logs, logged } = await runtimeFor(t, { stopTimeout: 3000 });
  const everyone = deferred();
  let arrived = 0;
  ctx.bus.consumer('meet', () => {
    if (++arrived === 4) everyone.resolve();
    return everyone.promise;
  });
  const file = verticleFile(`ctx.onStop(async () => {
    await bus.request('meet');
    if (ctx.instance === 2) await new Promise(() => {});
  });`);
  await (await ctx.deploy(file, { instances: 4 })).undeploy();
  await logged(/overran/);
  assert.equal(arrived, 4);
  assert.deepEqual(
    logs.filter(({ msg }) => /overran/.test(msg)).map(({ msg }) => msg),
    ['verticle.ts#2 overran the stop deadline of 3000 ms in its stop hooks'],
  );
});

test('ctx.exit stops every verticle cleanly, and gives its status', async (t) => {
  const exit = deferred();
  const { ctx, logs } = await runtimeFor(t, { onExit: exit.resolve });
  await ctx.deploy(verticleFile(`ctx.onStop(() => ctx.log.info('farewell'));`));
  await ctx.deploy(verticleFile(`bus.consumer('exit', () => ctx.exit(3));`));
  await ctx.bus.request('exit');
  assert.equal(await exit.promise, 3);
  assert.ok(logs.some(({ msg }) => msg === 'farewell'));
  await assert.rejects(ctx.bus.send('any'), { code: 'CLOSED' });
});

test('a consumer that runs out of time hands on its queue, and finishes what it has begun', async (t) => {
  const { ctx } = await runtimeFor(t, { stopTimeout: 4000 });
  const [begun, handedOn] = [deferred(), deferred()];
  const slow = await ctx.deploy(({ bus }) => {
    const handle = async () => {
      begun.resolve();
      await handedOn.promise;
      return 'slow';
    };
    bus.consumer('job', handle, { concurrency: 1 });
  });
  const replies = Promise.all([ctx.bus.request('job'), ctx.bus.request('job')]);
  await begun.promise;
  ctx.bus.consumer('job', () => {
    setTimeout(handedOn.resolve, 20);
    return 'other';
  });
  await slow.undeploy();
  assert.deepEqual(
    (await replies).map(({ body }) => body),
    ['slow', 'other'],
  );
});

test('a stop does not wait out its deadline for a parent that is deploying a child', async (t) => {
  const { ctx } = await runtimeFor(t, { stopTimeout: 600_000 });
  const starting = deferred();
  const child = ({ signal }) => {
    starting.resolve();
    return once(signal, 'abort').then(() => signal.throwIfAborted());
  };
  const deployed = ctx.deploy(async (top) => {
    top.deploy((parent) => parent.deploy(child)).catch(() => {});
    await starting.promise;
    throw new Error('the first cause');
  });
  await assert.rejects(deployed, /the first cause/);
});

test('a running handler may undeploy a child that is stopping with it', async (t) => {
  const { ctx } = await runtimeFor(t, { stopTimeout: 600_000 });
  const running = deferred();
  const deployment = await ctx.deploy(async (parent) => {
    const child = await parent.deploy(() => {});
    parent.setTimer(0, async () => {
      running.resolve();
      await once(parent.signal, 'abort');
      await child.undeploy();
      await parent.shared.map('marks').put('finished', true);
    });
  });
  await running.promise;
  await deployment.undeploy();
  assert.equal(await ctx.shared.map('marks').get('finished'), true);
});
