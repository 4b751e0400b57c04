import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { test } from 'node:test';
import { openQueue } from 'verticle/queue';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { deferred, eventually, runtimeFor } from '../../support/runtime.js';
import { queueBehaviour } from './behaviour.js';

queueBehaviour('in SQLite', {}, async (t) => ({
  ...(await runtimeFor(t)),
  options: { file: join(tempFolder(), 'queues.db') },
}));

test('a misspelt option is named in a warning', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const file = join(tempFolder(), 'queues.db');
  const queue = await openQueue(ctx, 'q', { file, duplicatesWindow: 1000 });
  queue.consume(() => {}, { attempts: 1 });
  await logged(/openQueue has no option .*duplicatesWindow.*duplicateWindow/);
  await logged(/consume has no option .*attempts.*maxAttempts/);
});

test('a queue serves after its verticle has stopped, until the runtime closes', async (t) => {
  const { ctx } = await runtimeFor(t);
  const options = { file: join(tempFolder(), 'queues.db') };
  let stopped;
  let queue;
  const owner = await ctx.deploy(async (own) => {
    stopped = own;
    queue = await openQueue(own, 'q', options);
  });
  await owner.undeploy();
  await Promise.all([queue.add(1), queue.add(2)]);
  assert.equal((await queue.counts()).waiting, 2);
  const another = await openQueue(stopped, 'q', { file: `${options.file}2` });
  assert.equal((await another.counts()).waiting, 0);
  await ctx.close();
  await assert.rejects(queue.add(3), { code: 'CLOSED' });
});

const STARTER = new URL('./fixtures/starter.js', import.meta.url);

test('the code of a reload takes no job until it serves', async (t) => {
  const { ctx } = await runtimeFor(t);
  const file = join(tempFolder(), 'queues.db');
  const [ran, starting, allowed] = [[], deferred(), deferred()];
  let versions = 0;
  ctx.bus.consumer('version', () => ++versions);
  ctx.bus.consumer('started', ({ body }) => body > 1 && (starting.resolve() ?? allowed.promise));
  ctx.bus.consumer('ran', ({ body }) => ran.push(body));
  await ctx.deploy(STARTER, { config: { file } });
  const reloaded = ctx.reload();
  await starting.promise;
  const queue = await openQueue(ctx, 'q', { file });
  await Promise.all(Array.from({ length: 20 }, () => queue.add(null)));
  await eventually(() => ran.length === 20);
  assert.deepEqual(new Set(ran), new Set([1]));
  allowed.resolve();
  await reloaded;
  await eventually(async () => (await queue.add(null)) && ran.includes(2));
});

test('consumers and callers go on after the thread of the queues has died', async (t) => {
  const { ctx, logged } = await runtimeFor(t);
  const born = once(process, 'worker');
  const queue = await openQueue(ctx, 'q', { file: join(tempFolder(), 'queues.db') });
  const [ran, allowed] = [[], deferred()];
  queue.consume(({ body }) => ran.push(body) && allowed.promise, { concurrency: 1 });
  await queue.add('first');
  await eventually(() => ran.length === 1);
  await (await born)[0].terminate();
  await logged(/Restarted queues/);
  await queue.add('second');
  await eventually(async () => (await queue.counts()).waiting === 0);
  assert.deepEqual(ran, ['first']);
  allowed.resolve();
  await eventually(() => ran.includes('second'));
});

queueBehaviour('on JetStream', needsNats(), async (t) => nodeFor(t, (await startNats(t)).url));
