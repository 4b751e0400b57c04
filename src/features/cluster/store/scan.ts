import { AckPolicy, DeliverPolicy, type JsMsg } from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import type { JetStreamCalls, StreamSpec } from './jetstream.js';

const PAGE = 5000;

/**
 * Visits the headers of all messages of a stream, oldest first, a page at a time. A message that
 * is replaced meanwhile moves to the end, so the scan goes on until it has caught up.
 */
export async function scan(
  streams: JetStreamCalls,
  stream: StreamSpec,
  visit: (page: JsMsg[]) => unknown,
): Promise<void> {
  for (let from = 1, more = true; more; ) {
    const page = await streams.run(stream, async ({ client, manager }) => {
      const info = await manager.consumers.add(stream.config.name, {
        deliver_policy: DeliverPolicy.StartSequence,
        opt_start_seq: from,
        ack_policy: AckPolicy.None,
        headers_only: true,
        mem_storage: true,
        num_replicas: 1,
        inactive_threshold: nanos(streams.link.settings.outageTimeout),
      });
      const consumer = client.consumers.getConsumerFromInfo(info);
      const messages: JsMsg[] = [];
      try {
        for (let left = info.num_pending; left > 0 && messages.length < PAGE; ) {
          const before = messages.length;
          const batch = await consumer.fetch({
            max_messages: Math.min(left, PAGE - before),
            expires: 1000,
          });
          for await (const message of batch) {
            messages.push(message);
            left = message.info.pending;
            if (left === 0) break;
          }
          if (messages.length === before) left = (await consumer.info()).num_pending;
          if (messages.length === before && left > 0) throw new Error('a scan has stalled');
        }
        return messages;
      } finally {
        consumer.delete().catch(() => undefined);
      }
    });
    const last = page.at(-1);
    more = last !== undefined && last.info.pending > 0 && page.length >= PAGE;
    from = (last?.seq ?? 0) + 1;
    await visit(page);
  }
}
