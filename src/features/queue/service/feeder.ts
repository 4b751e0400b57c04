import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, type ReplyError } from '../../../base/errors/index.js';
import type { ServiceClient } from '../../../core/extend/index.js';
import type { Logger } from '../../../core/runtime/index.js';
import type { ClaimedJob, QueueSpec, QueueStore, StoredJob } from '../stores/store.js';

const PAUSE_AFTER_FAULT = 500;

/** What has happened to one queue's jobs on this node. */
export type EventCounts = Record<'added' | 'duplicate' | 'completed' | 'retried' | 'dead', number>;

/** What a consumer asks for. */
export interface ConsumerSpec {
  queue: QueueSpec;
  concurrency: number;
  maxInterruptions: number;
}

export interface Failure {
  error: string;
  /** Absent if the job is not to run again. */
  retryDelay?: number;
}

export interface ConsumerMethods {
  attempt(job: StoredJob): Promise<Failure | undefined>;
}

export interface FeederSetup {
  consumer: ServiceClient<ConsumerMethods>;
  log: Logger;
  store: QueueStore;
  events: EventCounts;
  jobLease: number;
}

/**
 * Feeds one consumer. It renews the jobs' leases off the consumer's thread, so a handler may block for as
 * long as it likes, and it hears at once if that thread dies.
 */
export class Feeder {
  readonly #done: Promise<void>;
  readonly #stopping = new AbortController();
  readonly #running = new Map<ClaimedJob, Promise<void>>();
  #onRoom: (() => void) | undefined;
  #lastFault: string | undefined;

  constructor(
    private readonly wanted: ConsumerSpec,
    private readonly setup: FeederSetup,
  ) {
    this.#done = this.#run();
  }

  /** Resolves once every job that it took is settled. */
  stop(): Promise<void> {
    this.#stopping.abort();
    this.#onRoom?.();
    return this.#done;
  }

  async #run(): Promise<void> {
    const { store, jobLease } = this.setup;
    const { signal } = this.#stopping;
    const renewing = setInterval(() => {
      for (const claimed of this.#running.keys()) claimed.renew();
    }, jobLease / 5).unref();
    const tend = store.tend?.bind(store, signal);
    await Promise.all([this.#repeat(() => this.#fill()), tend && this.#repeat(tend)]);
    await Promise.all(this.#running.values());
    clearInterval(renewing);
  }

  async #repeat(step: () => Promise<void>): Promise<void> {
    const { signal } = this.#stopping;
    while (!signal.aborted) {
      try {
        await step();
      } catch (error) {
        if (!signal.aborted) this.#complain('cannot be read; trying again', error);
        await sleep(PAUSE_AFTER_FAULT, undefined, { signal }).catch(() => undefined);
      }
    }
  }

  async #fill(): Promise<void> {
    const room = this.wanted.concurrency - this.#running.size;
    if (room <= 0) {
      await new Promise<void>((resolve) => {
        this.#onRoom = resolve;
      });
      // Jobs that end together free their places for one request.
      return new Promise((resolve) => setImmediate(resolve));
    }
    await this.setup.store.take(room, this.#stopping.signal, (claimed) => {
      const settled = this.#settle(claimed)
        .catch((error) =>
          this.#complain('could not record the end of a job, which may run again', error),
        )
        .then(() => {
          this.#running.delete(claimed);
          this.#onRoom?.();
        });
      this.#running.set(claimed, settled);
    });
    this.#lastFault = undefined;
  }

  async #settle(claimed: ClaimedJob): Promise<unknown> {
    const { consumer, events } = this.setup;
    const { job, interruptions } = claimed;
    if (this.#stopping.signal.aborted) return claimed.release(interruptions);
    if (interruptions >= this.wanted.maxInterruptions) {
      return this.#bury(
        claimed,
        `Its consumer died or stopped ${interruptions} times`,
        job.failures,
      );
    }
    let failure: Failure | undefined;
    try {
      failure = await consumer.call('attempt', [job]);
    } catch (error) {
      const { code } = error as ReplyError;
      const begun = code !== 'NO_HANDLERS';
      // The consumer has gone, and its lease may not have ended yet.
      if (!begun || code === 'RECEIVER_LOST') void this.stop();
      return claimed.release(interruptions + (begun ? 1 : 0));
    }
    if (failure && failure.retryDelay === undefined) {
      return this.#bury(claimed, failure.error, job.failures + 1);
    }
    events[failure ? 'retried' : 'completed']++;
    return failure ? claimed.retry(failure.retryDelay as number) : claimed.finish();
  }

  async #bury(claimed: ClaimedJob, error: string, failures: number): Promise<void> {
    await claimed.bury(error, failures);
    this.setup.events.dead++;
    const fields = { queue: this.wanted.queue.name, job: claimed.job.id };
    this.setup.log.warn(fields, `A job has become a dead letter: ${error}`);
  }

  #complain(what: string, error: unknown): void {
    const fault = `The queue "${this.wanted.queue.name}" ${what}: ${messageOf(error)}`;
    if (fault !== this.#lastFault) this.setup.log.error(fault);
    this.#lastFault = fault;
  }
}
