import { type Lease, type LeaseOptions, leaseService, perThread } from '../../core/extend/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type queueService from './service/service.js';

const SERVICE = new URL('./service/service.js', import.meta.url);

type QueueLease = Lease<typeof queueService>;

/** `file` is absent in a cluster. Calls wait in the store, where each has a deadline, and not in line. */
export function leaseQueues(
  ctx: AnyContext,
  file: string | undefined,
  options?: LeaseOptions<typeof queueService>,
): Promise<QueueLease> {
  return leaseService(ctx, SERVICE, {
    name: file ? `queues in ${file}` : 'queues',
    config: { file },
    thread: file ? 'own' : 'main',
    timeout: 0,
    concurrency: 10_000,
    ...options,
  });
}

/** A queue has no `close`, so a verticle has one lease for a file, however often it opens its queues. */
export function sharedLease(ctx: AnyContext, file: string | undefined): Promise<QueueLease> {
  type ByFile = Map<string | undefined, Promise<QueueLease>>;
  const byVerticle = perThread(ctx, sharedLease, () => new WeakMap<AbortSignal, ByFile>());
  const leases: ByFile = byVerticle.get(ctx.signal) ?? new Map();
  byVerticle.set(ctx.signal, leases);
  const lease = leases.get(file) ?? leaseQueues(ctx, file);
  leases.set(file, lease);
  lease.catch(() => leases.delete(file));
  return lease;
}
