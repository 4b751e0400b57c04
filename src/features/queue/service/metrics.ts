import { setTimeout as sleep } from 'node:timers/promises';
import type { Sample } from '../../../core/runtime/index.js';
import type { QueueStore } from '../stores/store.js';
import type { Tally } from './pump.js';

/** A store that does not answer must not hold up all other metrics. */
const COUNT_TIMEOUT = 500;

export async function samplesOf(queue: string, store: QueueStore, tally: Tally): Promise<Sample[]> {
  const late = sleep(COUNT_TIMEOUT, {}, { ref: false });
  const counts: object = await Promise.race([store.counts().catch(() => ({})), late]);
  const events = Object.entries(tally).map(
    ([event, value]): Sample => ({
      name: 'verticle_queue_events_total',
      help: 'What has happened to jobs on this node',
      kind: 'counter',
      labels: { queue, event },
      value,
    }),
  );
  const depths = Object.entries(counts).map(
    ([state, value]): Sample => ({
      name: 'verticle_queue_jobs',
      help: 'Jobs in the whole queue',
      kind: 'gauge',
      labels: { queue, state },
      value,
    }),
  );
  return [...events, ...depths];
}
