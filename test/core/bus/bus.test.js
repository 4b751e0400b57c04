import assert from 'node:assert/strict';
import { test } from 'node:test';
import { FAR, farSide, otherThread, sameThread } from '../../support/far.js';
import { deferred, runtimeFor } from '../../support/runtime.js';
import { busBehaviour } from './behaviour.js';

busBehaviour('on one thread', sameThread);
busBehaviour('between two threads', otherThread);

test('the default timeout can be changed, and turned off for one call', async (t) => {
  const { ctx } = await runtimeFor(t, { bus: { timeout: 10 } });
  const held = [];
  ctx.bus.consumer('slow', (message) => void held.push(message), { autoReply: false });
  const patient = ctx.bus.request('slow', 1, { timeout: 0 });
  await assert.rejects(ctx.bus.request('slow', 2), { type: 'TIMEOUT' });
  held[0].reply('late');
  assert.equal((await patient).body, 'late');
});

test('a local consumer is reached from every thread of its node', async (t) => {
  const { ctx } = await runtimeFor(t);
  const far = await farSide(t, { ctx, deploy: (config) => ctx.deploy(FAR, { config }) });
  await far(({ bus }) => bus.consumer('here', () => 1, { localOnly: true }).ready);
  assert.equal((await ctx.bus.request('here', null, { localOnly: true })).body, 1);
});

test('ready and unregister do not wait for a blocked thread', async (t) => {
  const { ctx } = await runtimeFor(t);
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const channel = new BroadcastChannel('gate');
  t.after(() => channel.close());
  const far = await farSide(t, { ctx, deploy: (config) => ctx.deploy(FAR, { config }) });
  await far(({ state }) => {
    const channel = new BroadcastChannel('gate');
    state.gate = new Promise((resolve) => {
      channel.onmessage = ({ data }) => resolve(data, channel.close());
    });
  });
  channel.postMessage(gate);
  const asked = far(async ({ bus, state }) => {
    const gate = await state.gate;
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
    Atomics.wait(gate, 0, 1);
    return (await bus.request('late')).body;
  });
  await Atomics.waitAsync(gate, 0, 0).value;
  await ctx.bus.consumer('late', () => 'gone').unregister();
  await ctx.bus.consumer('late', () => 'seen').ready;
  Atomics.store(gate, 0, 2);
  Atomics.notify(gate, 0);
  assert.equal(await asked, 'seen');
});

test('two verticles that talk without pause leave room for timers', async (t) => {
  const { ctx } = await runtimeFor(t);
  let stop = false;
  let turns = 0;
  ctx.setTimer(5, () => {
    stop = true;
  });
  ctx.bus.consumer('ping', () => turns++);
  while (!stop) await ctx.bus.request('ping');
  assert.ok(turns > 0);
});

test('a stop waits for a running message, though later ones end first', async (t) => {
  const { ctx } = await runtimeFor(t);
  const [running, released] = [deferred(), deferred()];
  const parent = await ctx.deploy(async ({ deploy }) => {
    await deploy(({ bus }) => {
      bus.consumer('a', async ({ body }) => {
        if (body === 'quick') return body;
        running.resolve();
        await released.promise;
        return (await bus.request('b')).body;
      });
    });
    await deploy(({ bus }) => void bus.consumer('b', () => 'from b'));
  });
  const slow = ctx.bus.request('a', 'slow');
  await running.promise;
  const stopped = parent.undeploy();
  // Each round trip to the supervisor lets the stop take a step, if it will.
  for (let round = 0; round < 50; round++) {
    await ctx.shared.map('steps').put('round', round);
    await new Promise(setImmediate);
    assert.equal((await ctx.bus.request('a', 'quick')).body, 'quick');
  }
  released.resolve();
  assert.equal((await slow).body, 'from b');
  await stopped;
});

test("a consumer's unknown option is named once, with the nearest right one", async (t) => {
  const { ctx, logs, logged } = await runtimeFor(t);
  const verticle = ({ bus }) => {
    bus.consumer('a', () => {}, { concurency: 1 });
    bus.consumer('b', { maxQueue: 1 });
  };
  await ctx.deploy(verticle, { instances: 2 });
  await logged(/maxQueued/);
  assert.deepEqual(
    logs.filter(({ msg }) => /no option/.test(msg)).map(({ msg }) => msg.match(/"\w+"/g).join()),
    ['"concurency","concurrency"', '"maxQueue","maxQueued"'],
  );
});
