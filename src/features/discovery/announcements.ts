import { type Lease, leaseService, perThread } from '../../core/extend/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type announcer from './announcer.js';

export type Announcer = Lease<typeof announcer>;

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
