import { within } from '../../../base/util/index.js';
import type { MetricSample } from '../../../core/runtime/index.js';
import type { QueueStore } from '../stores/store.js';
import type { EventCounts } from './feeder.js';

/** A store that does not answer must not hold up all other metrics. */
const COUNT_TIMEOUT = 500;

export async function samplesOf(
  queue: string,
  store: QueueStore,
  happened: EventCounts,
): Promise<MetricSample[]> {
  const counted = store.counts().catch(() => ({}));
  const counts: object = (await within(COUNT_TIMEOUT, counted)) ? await counted : {};
  const events = Object.entries(happened).map(
    ([event, value]): MetricSample => ({
      name: 'verticle_queue_events_total',
      help: 'What has happened to jobs on this node',
      kind: 'counter',
      labels: { queue, event },
      value,
    }),
  );
  const depths = Object.entries(counts).map(
    ([state, value]): MetricSample => ({
      name: 'verticle_queue_jobs',
      help: 'Jobs in the whole queue',
      kind: 'gauge',
      labels: { queue, state },
      value,
    }),
  );
  return [...events, ...depths];
}
