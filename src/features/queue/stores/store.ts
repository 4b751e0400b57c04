import type { QueueCounts } from '../types.js';

export interface StoredJob {
  id: string;
  content: string;
  addedAt: number;
  failures: number;
}

export interface StoredDeadLetter extends StoredJob {
  error: string;
  failedAt: number;
  /** Larger for each later dead letter of one listing. */
  position: number;
}

export interface QueueSpec {
  name: string;
  duplicateWindow: number;
}

/** What any thread may ask of one queue's store. */
export interface QueueCalls {
  /** Resolves to false for a duplicate. */
  add(job: StoredJob, delay: number): Promise<boolean>;
  counts(): Promise<QueueCounts>;
  /** No dead letter that there is now has a larger position. */
  lastPosition(): Promise<number>;
  deadLetterAfter(position: number): Promise<StoredDeadLetter | undefined>;
  replay(id: string): Promise<boolean>;
  discard(id: string): Promise<boolean>;
}

/** A job that one consumer has for now. Unless it is renewed, another gets it after a lease. */
export interface ClaimedJob {
  readonly job: StoredJob;
  /** Times that this attempt was handed out before, and never settled. */
  readonly interruptions: number;
  renew(): void;
  finish(): Promise<unknown>;
  /** Counts a failure. */
  retry(delay: number): Promise<unknown>;
  bury(error: string, failures: number): Promise<unknown>;
  /** Offers it to others at once, with this count of interruptions. */
  release(interruptions: number): Promise<unknown>;
}

export interface QueueStore extends QueueCalls {
  /** Hands out up to `max` jobs as they become ready. It may resolve with fewer, after a wait. */
  take(max: number, signal: AbortSignal, accept: (claimed: ClaimedJob) => void): Promise<void>;
  /** Does what must be done while the queue has a consumer, and resolves after a wait. */
  tend?(signal: AbortSignal): Promise<void>;
}

export interface Storage {
  /** Milliseconds for which a consumer has a job, unless it renews it. */
  readonly jobLease: number;
  open(queue: QueueSpec): QueueStore;
  close(): void;
}
