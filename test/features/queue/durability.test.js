import assert from 'node:assert/strict';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { openQueue } from 'verticle/queue';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { verticle } from '../../support/processes.js';
import { eventually, runtimeFor } from '../../support/runtime.js';
import { reaches } from './behaviour.js';

const PRODUCER = fileURLToPath(new URL('./fixtures/producer.js', import.meta.url));
const newFile = () => join(tempFolder(), 'queues.db');

/** Starts a producer, and resolves to a function that kills it and gives the ids that it was promised. */
async function producing(t, args) {
  const producer = verticle(t, ['run', PRODUCER, ...args]);
  await Promise.all([producer.printed(/holding/), producer.printed(/added /, 100)]);
  return async () => {
    await producer.stop('SIGKILL');
    return [...producer.output.matchAll(/added ([\w-]{36})/g)].map(([, id]) => id);
  };
}

async function allArrive(queue, ids) {
  const missing = new Set(ids);
  queue.consume(({ id }) => missing.delete(id), { concurrency: 100 });
  await eventually(() => missing.size === 0);
}

/** A job that runs for longer than a lease is not given to a second consumer. */
async function outlastsLease(queue, lease) {
  let runs = 0;
  queue.consume(() => ++runs && sleep(lease * 1.3));
  await queue.add(1);
  await reaches(queue);
  assert.equal(runs, 1);
}

describe('a queue', { concurrency: true }, () => {
  test('in SQLite keeps every acknowledged job through kill -9', async (t) => {
    const file = newFile();
    const ids = await (await producing(t, ['--conf', JSON.stringify({ file })]))();
    await allArrive(await openQueue((await runtimeFor(t)).ctx, 'jobs', { file }), ids);
  });

  test(
    'on JetStream keeps them through kill -9 of the node and of NATS',
    needsNats(),
    async (t) => {
      const nats = await startNats(t);
      const kill = await producing(t, ['--cluster', nats.url]);
      const [, ids] = await Promise.all([nats.stop('SIGKILL'), kill()]);
      const queue = await openQueue((await nodeFor(t, nats.url)).ctx, 'jobs');
      await Promise.all([allArrive(queue, ids), nats.start()]);
    },
  );

  test('on JetStream keeps a delayed job through a restart of NATS', needsNats(), async (t) => {
    const nats = await startNats(t);
    const queue = await openQueue((await nodeFor(t, nats.url, { lockLease: 2000 })).ctx, 'jobs');
    const ran = [];
    queue.consume(({ body }) => ran.push(body));
    await queue.add('later', { delay: 2000 });
    await queue.add('soon', { delay: 1 });
    await eventually(() => ran.includes('soon'));
    await nats.stop('SIGKILL');
    await nats.start();
    await eventually(() => ran.includes('later'));
  });

  test('in SQLite renews the lease of a long job', async (t) => {
    await outlastsLease(
      await openQueue((await runtimeFor(t)).ctx, 'jobs', { file: newFile() }),
      5000,
    );
  });

  test('on JetStream renews the lease of a long job', needsNats(), async (t) => {
    const { ctx } = await nodeFor(t, (await startNats(t)).url, { lockLease: 4000 });
    await outlastsLease(await openQueue(ctx, 'jobs'), 4000);
  });
});
