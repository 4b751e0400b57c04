// One for each node. A dead node cannot announce its end, so each node tells its own consumers.
import type { AcceptClient } from '../../core/extend/index.js';
import { type Context, consumerLookup } from '../../core/runtime/index.js';
import { Directory } from './directory.js';
import type { ServiceRecord } from './records.js';

const ANNOUNCE = 'vertx.discovery.announce';
const LOCAL = { localOnly: true };

/** A call of `announce` returns once this node has announced all changes so far. */
export default function announcer(ctx: Context): AcceptClient<{ announce(): void }> {
  const { onConsumersChange, hasConsumer } = consumerLookup(ctx);
  const directory = Directory.of(ctx);
  let before = directory.entries();
  let due = false;

  const tell = (record: object): void => void ctx.bus.publish(ANNOUNCE, record, LOCAL);
  const unregistered = ({ registration: _, ...record }: ServiceRecord): object => record;

  function announce(): void {
    due = false;
    const old = before;
    const now = directory.entries();
    before = now;
    // Nobody has to listen, so an announcement that nobody hears must not count as a lost message.
    if (now === old || !hasConsumer(ANNOUNCE, true)) return;
    for (const [registration, { version, record }] of now) {
      const known = old.get(registration);
      if (!known) tell(unregistered(record));
      else if (known.version !== version) tell(record);
    }
    for (const [registration, { record }] of old) {
      if (!now.has(registration)) tell(unregistered({ ...record, status: 'DOWN' }));
    }
  }

  const unwatch = onConsumersChange(() => {
    if (!due) queueMicrotask(announce);
    due = true;
  });
  ctx.onStop(unwatch);
  return () => ({ announce });
}
