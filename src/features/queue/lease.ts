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

/**
 * A queue has no `close`, so a verticle has one lease for a file, however often it opens its queues.
 * A queue also serves after its verticle has stopped: a lease then lasts for as long as calls run.
 */
export class SharedLease {
  #lease: Promise<QueueLease> | undefined;
  #users = 0;

  private constructor(
    private readonly ctx: AnyContext,
    private readonly file: string | undefined,
  ) {}

  static async open(ctx: AnyContext, file: string | undefined): Promise<SharedLease> {
    type ByFile = Map<string | undefined, SharedLease>;
    const byVerticle = perThread(ctx, SharedLease, () => new WeakMap<AbortSignal, ByFile>());
    const leases: ByFile = byVerticle.get(ctx.signal) ?? new Map();
    byVerticle.set(ctx.signal, leases);
    const shared = leases.get(file) ?? new SharedLease(ctx, file);
    if (!leases.has(file) && !ctx.signal.aborted) shared.#holdUntilStop();
    leases.set(file, shared);
    await shared.use(() => undefined);
    return shared;
  }

  async use<T>(work: (lease: QueueLease) => T): Promise<Awaited<T>> {
    this.#users++;
    try {
      this.#lease ??= this.#take();
      return await work(await this.#lease);
    } finally {
      if (--this.#users === 0) void this.#close();
    }
  }

  #holdUntilStop(): void {
    this.#users++;
    const close = (): Promise<void> => {
      this.#users--;
      return this.#close();
    };
    this.ctx.own({ name: 'lease on queues', close });
  }

  #take(): Promise<QueueLease> {
    const lease = leaseQueues(this.ctx, this.file, { closeWithVerticle: false });
    lease.catch(() => {
      if (this.#lease === lease) this.#lease = undefined;
    });
    return lease;
  }

  /** Calls that wait for this lease are made first, and it lets them end. */
  async #close(): Promise<void> {
    const lease = this.#lease;
    this.#lease = undefined;
    await (await lease?.catch(() => undefined))?.close();
  }
}
