import { join } from 'node:path';
import { tempFolder } from '../support/files.js';
import { needsNats, nodeFor, startNats } from '../support/nats.js';
import { runtimeFor } from '../support/runtime.js';
import { queueBehaviour } from './behaviour.js';

queueBehaviour('in SQLite', {}, async (t) => ({
  ...(await runtimeFor(t)),
  options: { file: join(tempFolder(), 'queues.db') },
}));

queueBehaviour('on JetStream', needsNats(), async (t) => nodeFor(t, (await startNats(t)).url));
