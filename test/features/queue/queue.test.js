import { join } from 'node:path';
import { test } from 'node:test';
import { openQueue } from 'verticle/queue';
import { tempFolder } from '../../support/files.js';
import { needsNats, nodeFor, startNats } from '../../support/nats.js';
import { runtimeFor } from '../../support/runtime.js';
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

queueBehaviour('on JetStream', needsNats(), async (t) => nodeFor(t, (await startNats(t)).url));
