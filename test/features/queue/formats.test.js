// What version 1 has stored must stay readable, and what a later version stores must be refused.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { jetstream, jetstreamManager } from '@nats-io/jetstream';
import { headers } from '@nats-io/transport-node';
import { openQueue } from 'verticle/queue';
import { SqliteFile } from '../../../dist/io/sql/index.js';
import { tempFolder } from '../../support/files.js';
import { natsClient, needsNats, nodeFor, startNats } from '../../support/nats.js';
import { runtimeFor } from '../../support/runtime.js';
import { deadLettersOf, reaches } from './behaviour.js';

const sample = (path) => readFileSync(new URL(`../../formats/${path}`, import.meta.url), 'utf8');
const UNKNOWN = { code: 'UNKNOWN_FORMAT', message: /format 2/ };

async function nodeWith(t, text) {
  const { url } = await startNats(t);
  const connection = await natsClient(t, url);
  const { config, messages } = JSON.parse(text);
  await (await jetstreamManager(connection)).streams.add(config);
  for (const message of messages) {
    const head = headers();
    for (const [name, value] of Object.entries(message.headers)) head.set(name, value);
    await jetstream(connection).publish(message.subject, message.data, { headers: head });
  }
  return (await nodeFor(t, url)).ctx;
}

function fileWith(sql) {
  const file = join(tempFolder(), 'queues.db');
  const db = new SqliteFile(file);
  db.exec(sql);
  db.close();
  return file;
}

async function checkQueue(queue) {
  const [{ id, body, attempts, error }] = await deadLettersOf(queue);
  assert.deepEqual([id, body, attempts, error], ['dead', { n: 0 }, 1, 'No such card']);
  const jobs = {};
  queue.consume((job) => Object.assign(jobs, { [job.id]: job }));
  await reaches(queue, { dead: 1 });
  const { waiting, delayed } = jobs;
  assert.deepEqual(
    [waiting.body, waiting.headers, waiting.user.has('read'), delayed.body],
    [{ n: 1n, at: new Date(5) }, { a: '1' }, true, 'later'],
  );
}

test('a queue file of version 1 opens, and no other file does', async (t) => {
  const { ctx } = await runtimeFor(t);
  const sql = sample('queue-sqlite-v1/queues.sql');
  await checkQueue(await openQueue(ctx, 'bills', { file: fileWith(sql) }));
  const newer = fileWith(`${sql} update queue_format set version = 2`);
  await assert.rejects(openQueue(ctx, 'bills', { file: newer }), UNKNOWN);
  const file = join(tempFolder({ 'notes.txt': 'Not a database at all.' }), 'notes.txt');
  await assert.rejects(openQueue(ctx, 'bills', { file }), {
    code: 'DATABASE_UNAVAILABLE',
    message: /notes\.txt/,
  });
  assert.equal(readFileSync(file, 'utf8'), 'Not a database at all.');
});

describe('on NATS', needsNats(), () => {
  test('a queue of version 1 opens, and one of version 2 does not', async (t) => {
    const text = sample('queue-nats-v1/stream.json');
    await checkQueue(await openQueue(await nodeWith(t, text), 'bills'));
    const newer = await openQueue(await nodeWith(t, text.replace('format 1', 'format 2')), 'bills');
    await assert.rejects(newer.add(1), UNKNOWN);
  });

  test('shared data of version 1 opens, and that of version 2 does not', async (t) => {
    const text = sample('shared-nats-v1/stream.json');
    const { shared } = await nodeWith(t, text);
    const books = shared.map('books');
    assert.deepEqual((await books.keys()).sort(), ['plain', 'rich é']);
    assert.deepEqual(await books.get('plain'), { title: 'Emma' });
    assert.deepEqual(await books.get('rich é'), [
      1n,
      new Date(5),
      Buffer.from('a'),
      new Map([[Number.NaN, new Set([undefined, 0])]]),
    ]);
    assert.deepEqual(
      [await shared.set('tags').has({ a: 1 }), await shared.counter('sold').increment()],
      [true, 8],
    );
    const newer = await nodeWith(t, text.replace('format 1', 'format 2'));
    await assert.rejects(newer.shared.counter('sold').get(), UNKNOWN);
  });
});
