import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { FAR, farSide } from '../../support/far.js';
import { start } from '../../support/processes.js';
import { runtimeFor } from '../../support/runtime.js';
import { play } from './fixtures/history.js';

const fixture = (name) => new URL(`./fixtures/${name}.js`, import.meta.url);
let ctx;
let logs;
before(async () => {
  ({ ctx, logs } = await runtimeFor());
});
after(() => ctx.close());
const farFor = (t) => farSide(t, { ctx, deploy: (config) => ctx.deploy(FAR, { config }) });

/** A key has one writer, so its writes have one order. Each read must find a place in that. */
function assertExact(operations, where) {
  const byStart = operations.toSorted((a, b) => a.began - b.began);
  const writes = [{ began: -1, ended: -1 }, ...byStart.filter(({ kind }) => kind === 'write')];
  const placed = [];
  for (const read of byStart.filter(({ kind }) => kind !== 'write')) {
    const own = read.party === read.owner;
    const earliest = Math.max(
      writes.findLastIndex((write) => (own ? write.began : write.ended) < read.began),
      ...placed.filter(({ ended }) => ended < read.began).map(({ at }) => at),
    );
    const at = writes.findIndex(
      ({ value, began }, index) =>
        index >= earliest &&
        began < read.ended &&
        read.value === (read.kind === 'has' ? value !== undefined : value),
    );
    if (at < 0) assert.fail(`${where}: ${JSON.stringify({ read, after: writes[earliest] })}`);
    placed.push({ at, ended: read.ended });
  }
}

test('in a history across threads, no read gives what a write has replaced', async () => {
  await ctx.deploy(fixture('history'), { instances: 2 });
  for (const seed of [1, 2, 3]) {
    const name = `history-${process.pid}-${seed}`;
    const clock = new Int32Array(new SharedArrayBuffer(8));
    const game = { clock, name, seed, parties: 3, steps: 2000 };
    const results = ctx.bus.consumer(name);
    await Promise.all([0, 1].map((party) => ctx.bus.request(`play.${party}`, name)));
    const channel = new BroadcastChannel(name);
    channel.postMessage(game);
    channel.close();
    const histories = [await play(ctx.shared, { ...game, party: 2 })];
    for await (const { body } of results) if (histories.push(body) === game.parties) break;
    const all = histories.flat();
    assert.ok(
      all.some(({ kind, value, party, owner }) => kind === 'get' && value && party !== owner),
    );
    for (const place of new Set(all.map(({ owner, key }) => `${owner}/${key}`))) {
      assertExact(
        all.filter(({ owner, key }) => `${owner}/${key}` === place),
        `Seed ${seed}`,
      );
    }
  }
});

test('a repeated read is answered while the main thread is blocked, until its ttl ends', async (t) => {
  const far = await farFor(t);
  const map = ctx.shared.map('blocked');
  await map.put('lasting', { n: 1 });
  await ctx.shared.set('blocked').add('member');
  await ctx.shared.counter('blocked').increment(3);
  await far(({ state }, name) => {
    const channel = new BroadcastChannel(name);
    state.gate = new Promise((resolve) => {
      channel.onmessage = ({ data }) => resolve(data, channel.close());
    });
  }, 'blocked');
  const seen = far(async ({ shared, state, bus }) => {
    const map = shared.map('blocked');
    const readAll = () =>
      Promise.all([
        map.get('lasting'),
        map.has('absent'),
        shared.local.map('blocked').get('lasting'),
        shared.set('blocked').has('member'),
        shared.counter('blocked').get(),
      ]);
    await readAll();
    await map.put('brief', 1, { ttl: 100 });
    const ended = performance.now() + 100;
    await map.get('brief');
    await bus.send('block now');
    const gate = await state.gate;
    const again = await readAll();
    while (performance.now() < ended) Atomics.wait(gate, 0, 0, ended - performance.now());
    const brief = map.get('brief');
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
    return [...again, await brief];
  });
  let woken;
  ctx.bus.consumer('block now', () => {
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const channel = new BroadcastChannel('blocked');
    channel.postMessage(gate);
    channel.close();
    woken = Atomics.wait(gate, 0, 0, 30_000);
  });
  assert.deepEqual(await seen, [{ n: 1 }, false, { n: 1 }, true, 3, undefined]);
  assert.notEqual(woken, 'timed-out');
});

test('callers never share an object', async () => {
  const map = ctx.shared.map('objects');
  const make = () => ({
    list: [{ n: 1 }],
    bytes: Buffer.from('a'),
    at: new Map([[1, new Date(5)]]),
  });
  await map.put('rich', make());
  await map.put('plain', { list: [{ n: 1 }] });
  for (let round = 0; round < 3; round++) {
    const [rich, plain] = [await map.get('rich'), await map.get('plain')];
    assert.deepEqual([rich, plain], [make(), { list: [{ n: 1 }] }]);
    rich.list[0].n = plain.list[0].n = rich.bytes[0] = 2;
    rich.at.get(1).setTime(6);
  }
});

test('a name and a key that join to the same text stay apart', async () => {
  await ctx.shared.map('ab').put('c', 1);
  await ctx.shared.map('ab').get('c');
  assert.equal(await ctx.shared.map('a').get('bc'), undefined);
});

test('a loop that polls a key leaves room for the timer that sets it', async () => {
  const map = ctx.shared.map('polled');
  await map.get('flag');
  ctx.setTimer(5, () => map.put('flag', true));
  const deadline = Date.now() + 30_000;
  while (!(await map.get('flag'))) assert.ok(Date.now() < deadline);
});

test('no copy answers once the runtime has closed', async () => {
  const closing = (await runtimeFor()).ctx;
  await closing.shared.map('m').get('absent');
  await closing.close();
  await assert.rejects(closing.shared.map('m').get('absent'), { code: 'CLOSED' });
});

test('copies are bounded in bytes, whatever their shape', async (t) => {
  const run = start(t, process.execPath, ['--expose-gc', fileURLToPath(fixture('many-copies'))]);
  const [, kept] = await run.printed(/kept (.+) MiB/);
  for (const mebibytes of kept.split(' ')) assert.ok(Number(mebibytes) < 18, run.output);
});

test('an unknown option is named once, with the nearest right one', async () => {
  for (const key of ['a', 'b']) await ctx.shared.map('options').put(key, 1, { ttlMs: 5 });
  await ctx.shared.withLock('options', () => {}, { timeOut: 5 });
  await ctx.shared.map('options').size();
  const warnings = logs.filter(({ msg }) => /no option/.test(msg));
  assert.deepEqual(
    warnings.map(({ msg }) => msg.match(/"\w+"/g).join()),
    ['"ttlMs","ttl"', '"timeOut","timeout"'],
  );
});
