import type { StandardSchemaV1 } from '@standard-schema/spec';
import {
  checkDuration,
  checkInteger,
  invalidArgument,
  messageOf,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import { restoreUser } from '../../base/identity/index.js';
import { backOff } from '../../base/util/index.js';
import {
  type AnyContext,
  ambientOf,
  errorReporter,
  instanceInfo,
  probesOf,
  ServiceAccess,
} from '../../core/runtime/index.js';
import { type Content, checkJob, readContent } from './content.js';
import { leaseQueues } from './lease.js';
import type { ConsumerSpec, Failure } from './service/feeder.js';
import type { QueueSpec, StoredJob } from './stores/store.js';
import type { ConsumeOptions, Job, QueueConsumer } from './types.js';

const MAX_CONCURRENCY = 10_000;
const MAX_ERROR_LENGTH = 1000;
/** Up to this share is taken off each wait, so that jobs that failed together do not return together. */
const JITTER = 0.2;

const checkOptions = optionsCheck<ConsumeOptions>('queue.consume', {
  concurrency: true,
  maxAttempts: true,
  maxInterruptions: true,
  retryDelay: true,
  maxRetryDelay: true,
  retryIf: true,
  timeout: true,
});

export interface QueueSetup {
  ctx: AnyContext;
  spec: QueueSpec;
  file: string | undefined;
  schema: StandardSchemaV1 | undefined;
}

/** Runs the jobs that the node's queue service brings, and tells it how each has ended. */
export function consume(
  { ctx, spec, file, schema }: QueueSetup,
  handler: (job: Job<never>) => unknown,
  options: ConsumeOptions,
): QueueConsumer {
  if (typeof handler !== 'function') throw invalidArgument('A queue needs a function as handler.');
  checkOptions(options, ctx);
  const { name: verticle } = instanceInfo(ctx);
  const ambient = ambientOf(ctx);
  const report = errorReporter(ctx);
  const probes = probesOf(ctx);
  const { retryIf } = options;
  const concurrency = checkInteger('concurrency', options.concurrency ?? 10, 1, MAX_CONCURRENCY);
  const maxAttempts = checkInteger('maxAttempts', options.maxAttempts ?? 5, 1);
  const maxInterruptions = checkInteger('maxInterruptions', options.maxInterruptions ?? 5, 1);
  const retryDelay = checkInteger('retryDelay', options.retryDelay ?? 1000, 0);
  const maxRetryDelay = checkInteger(
    'maxRetryDelay',
    options.maxRetryDelay ?? Math.max(60_000, retryDelay),
    0,
  );
  const timeout = checkDuration('timeout', options.timeout ?? 0);
  const running = new Set<AbortController>();
  const waitingForRoom: (() => void)[] = [];

  async function run(stored: StoredJob, content: Content, aborter: AbortController): Promise<void> {
    const identity = content.user ?? content.carried?.user;
    const job: Job<never> = {
      id: stored.id,
      body: content.body as never,
      headers: content.headers ?? {},
      user: identity && restoreUser(identity),
      attempt: stored.failures + 1,
      addedAt: stored.addedAt,
      get signal() {
        return aborter.signal;
      },
    };
    const { carried } = content;
    const subject = { verticle, queue: spec.name, id: job.id, attempt: job.attempt };
    const work = (): unknown =>
      probes.attempt ? probes.attempt(subject, () => handler(job)) : handler(job);
    await (carried || ambient.active ? ambient.run(carried, work) : work());
  }

  function limited(work: Promise<void>, aborter: AbortController): Promise<void> {
    if (timeout === 0) return work;
    return new Promise((resolve, reject) => {
      const timer = ctx.setTimer(timeout, () => {
        aborter.abort(new VerticleError('JOB_TIMEOUT', `A job took longer than ${timeout} ms.`));
        reject(aborter.signal.reason);
      });
      work.then(resolve, reject).finally(timer.cancel);
    });
  }

  function mayRetry(error: unknown): boolean {
    try {
      return retryIf?.(error) ?? true;
    } catch (fault) {
      report(fault);
      return true;
    }
  }

  async function attempt(stored: StoredJob): Promise<Failure | undefined> {
    // A service that has restarted does not know of the jobs that still run here.
    while (running.size >= concurrency) await new Promise<void>((go) => waitingForRoom.push(go));
    const aborter = new AbortController();
    let begun = false;
    running.add(aborter);
    try {
      const content = readContent(stored.content);
      if (schema) content.body = await checkJob(schema, spec.name, content.body);
      begun = true;
      await limited(run(stored, content, aborter), aborter);
      return undefined;
    } catch (error) {
      report(error);
      const failure = { error: messageOf(error).slice(0, MAX_ERROR_LENGTH) };
      if (!begun || stored.failures + 1 >= maxAttempts || !mayRetry(error)) return failure;
      const wait = backOff(stored.failures, retryDelay, maxRetryDelay, JITTER);
      return { ...failure, retryDelay: Math.ceil(wait) };
    } finally {
      running.delete(aborter);
      waitingForRoom.shift()?.();
    }
  }

  const wanted: ConsumerSpec = { queue: spec, concurrency, maxInterruptions };
  const closing = new AbortController();
  const hello = (): ConsumerSpec | undefined =>
    closing.signal.aborted || ctx.signal.aborted ? undefined : wanted;
  let closed: Promise<void> | undefined;
  const disown = ctx.own({
    name: `consumer of the queue ${spec.name}`,
    drain: close,
    close() {
      closing.abort();
      for (const aborter of running) aborter.abort(ctx.signal.reason);
    },
  });
  // The code of a reload that may yet fail takes no job.
  const leased = new ServiceAccess(ctx)
    .awaitServing(closing.signal)
    .then(() => leaseQueues(ctx, file, { hello, methods: { attempt } }))
    .catch((error) => void (closing.signal.aborted || report(error)));

  function close(): Promise<void> {
    closing.abort();
    closed ??= leased.then(async (lease) => {
      // If the service has died, it holds no job any more.
      await lease?.call('finish', []).catch(() => undefined);
      await lease?.close();
      disown();
    });
    return closed;
  }
  return { close };
}
