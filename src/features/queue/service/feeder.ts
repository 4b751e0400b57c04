import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf, type ReplyError } from '../../../base/errors/index.js';
import type { ServiceClient } from '../../../core/extend/index.js';
import type { Logger } from '../../../core/runtime/index.js';
import type { Held, QueueSpec, QueueStore, StoredJob } from '../stores/store.js';

const PAUSE_AFTER_FAULT = 500;

/** What has happened to one queue's jobs on this node. */
export type Tally = Record<'added' | 'duplicate' | 'completed' | 'retried' | 'dead', number>;

/** What a consumer asks for. */
export interface Demand {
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

export interface PumpSurroundings {
  consumer: ServiceClient<ConsumerMethods>;
  log: Logger;
  store: QueueStore;
  tally: Tally;
  lease: number;
}

/**
 * Feeds one consumer. It holds the leases off the consumer's thread, so a handler may block for as
 * long as it likes, and it hears at once if that thread dies.
 */
export class Pump {
  readonly #done: Promise<void>;
  readonly #stopping = new AbortController();
  readonly #running = new Map<Held, Promise<void>>();
  #onRoom: (() => void) | undefined;
  #lastFault: string | undefined;

  constructor(
    private readonly demand: Demand,
    private readonly around: PumpSurroundings,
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
    const { store, lease } = this.around;
    const { signal } = this.#stopping;
    const renewing = setInterval(() => {
      for (const held of this.#running.keys()) held.renew();
    }, lease / 5).unref();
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
    const room = this.demand.concurrency - this.#running.size;
    if (room <= 0) {
      await new Promise<void>((resolve) => {
        this.#onRoom = resolve;
      });
      // Jobs that end together free their places for one request.
      return new Promise((resolve) => setImmediate(resolve));
    }
    await this.around.store.take(room, this.#stopping.signal, (held) => {
      const settled = this.#settle(held)
        .catch((error) =>
          this.#complain('could not record the end of a job, which may run again', error),
        )
        .then(() => {
          this.#running.delete(held);
          this.#onRoom?.();
        });
      this.#running.set(held, settled);
    });
    this.#lastFault = undefined;
  }

  async #settle(held: Held): Promise<unknown> {
    const { consumer, tally } = this.around;
    const { job, interruptions } = held;
    if (this.#stopping.signal.aborted) return held.release(interruptions);
    if (interruptions >= this.demand.maxInterruptions) {
      return this.#bury(held, `Its consumer died or stopped ${interruptions} times`, job.failures);
    }
    let failure: Failure | undefined;
    try {
      failure = await consumer.call('attempt', [job]);
    } catch (error) {
      const { code } = error as ReplyError;
      const begun = code !== 'NO_HANDLERS';
      // The consumer has gone, and its lease may not have ended yet.
      if (!begun || code === 'RECEIVER_LOST') void this.stop();
      return held.release(interruptions + (begun ? 1 : 0));
    }
    if (failure && failure.retryDelay === undefined) {
      return this.#bury(held, failure.error, job.failures + 1);
    }
    tally[failure ? 'retried' : 'completed']++;
    return failure ? held.retry(failure.retryDelay as number) : held.finish();
  }

  async #bury(held: Held, error: string, failures: number): Promise<void> {
    await held.bury(error, failures);
    this.around.tally.dead++;
    const fields = { queue: this.demand.queue.name, job: held.job.id };
    this.around.log.warn(fields, `A job has become a dead letter: ${error}`);
  }

  #complain(what: string, error: unknown): void {
    const fault = `The queue "${this.demand.queue.name}" ${what}: ${messageOf(error)}`;
    if (fault !== this.#lastFault) this.around.log.error(fault);
    this.#lastFault = fault;
  }
}
