import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { copy, describeThrown, type Thrown } from '../../base/values/index.js';
import type { Consumer } from '../../core/bus/index.js';
import { type Lease, leaseService, perThread } from '../../core/extend/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type announcer from './announcer.js';
import { noteOf, RECORDS } from './directory.js';
import { complete, type NewRecord, type ServiceRecord } from './records.js';

export type RecordChanges = Partial<Pick<ServiceRecord, 'status' | 'location' | 'metadata'>>;

type Announcer = Lease<typeof announcer>;

/** One lease for a verticle, however often it opens discovery. */
export function leaseAnnouncer(ctx: AnyContext): Promise<Announcer> {
  const leases = perThread(ctx, leaseAnnouncer, () => new WeakMap<object, Promise<Announcer>>());
  const file = new URL('./announcer.js', import.meta.url);
  const lease =
    leases.get(ctx) ??
    leaseService<typeof announcer>(ctx, file, { name: 'discovery', thread: 'main' });
  leases.set(ctx, lease);
  return lease;
}

/** Where the verticle that published a record takes changes to it, or `null` for its end. */
export const ownerOf = (registration: string): string =>
  `${INTERNAL_PREFIX}discovery.owner.${registration}`;

/** Shows a record until it is unpublished or the verticle begins to stop. */
export async function publish(
  ctx: AnyContext,
  announcer: Announcer,
  given: NewRecord,
  registration: string,
  onEnd?: () => unknown,
): Promise<ServiceRecord> {
  const { bus } = ctx;
  let record = complete(given, registration);
  if (record.status === 'UNKNOWN') record.status = 'UP';
  let version = 0;
  let ended = false;

  const show = (next: ServiceRecord): Consumer =>
    bus.consumer(RECORDS, () => undefined, { note: noteOf({ version: ++version, record: next }) });

  async function update({ status, location, metadata }: RecordChanges): Promise<ServiceRecord> {
    const changes = Object.entries({ status, location, metadata }).filter(
      ([, to]) => to !== undefined,
    );
    const next = complete({ ...record, ...Object.fromEntries(changes) }, registration);
    const old = shown;
    shown = show(next);
    record = next;
    await old.unregister();
    await announcer.call('announce', []);
    return next;
  }

  async function end(): Promise<ServiceRecord> {
    ended = true;
    disown();
    await Promise.all([shown.unregister(), owner.unregister()]);
    await announcer.call('announce', []);
    await onEnd?.();
    return record;
  }

  let shown = show(record);
  const owner = bus.consumer<RecordChanges | null>(ownerOf(registration), async ({ body }) => {
    if (ended) return {};
    try {
      return { record: await (body ? update(body) : end()) };
    } catch (error) {
      return { refusal: describeThrown(error) };
    }
  });
  const disown = ctx.own({ name: `record of ${record.name}`, drain: end, close: () => undefined });
  await owner.ready;
  await announcer.call('announce', []);
  return copy(record);
}

/** What the owner of a record answers. Neither is there if the record has gone. */
export interface OwnerAnswer {
  record?: ServiceRecord;
  refusal?: Thrown;
}
