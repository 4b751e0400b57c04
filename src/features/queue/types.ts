import type { User } from '../../base/identity/index.js';
import type { MessageHeaders } from '../../core/bus/index.js';

export interface QueueOptions {
  /** The SQLite file, which a cluster does not use. Default `.verticle/queues.db`. */
  file?: string | undefined;
  /** Milliseconds for which a job's id is remembered. Default 120000. */
  duplicateWindow?: number;
}

export interface AddOptions {
  /** A job whose id was added within `duplicateWindow` is dropped. Default: a new UUID. */
  id?: string | undefined;
  /** Milliseconds before it may run; a negative one is 0. Default 0. */
  delay?: number;
  headers?: MessageHeaders;
  /** Arrives as `job.user`, without its token. */
  user?: User | undefined;
}

export interface Added {
  id: string;
  /** Whether it was dropped, because the queue has had this id. */
  duplicate: boolean;
}

export interface Job<Body = unknown> {
  readonly id: string;
  readonly body: Body;
  readonly headers: MessageHeaders;
  readonly user: User | undefined;
  /** From 1. A run that a crash cut short does not count. */
  readonly attempt: number;
  /** In milliseconds since 1970. */
  readonly addedAt: number;
  /** Aborts at the `timeout`, or when the verticle can wait no longer to stop. */
  readonly signal: AbortSignal;
}

export interface ConsumeOptions {
  /** Jobs that this consumer runs at once. Default 10. */
  concurrency?: number;
  /** Failures after which a job becomes a dead letter. Default 5. */
  maxAttempts?: number;
  /** Times that consumers may die or stop in one attempt before the job is a dead letter. Default 5. */
  maxInterruptions?: number;
  /** Milliseconds before the second attempt. Each later wait is twice as long. Default 1000. */
  retryDelay?: number;
  /** The longest wait, in milliseconds. Default 60000. */
  maxRetryDelay?: number;
  /** Return false for an error that no retry can mend. */
  retryIf?: (error: unknown) => boolean;
  /** Milliseconds after which a run counts as failed. Default: none. */
  timeout?: number;
}

export interface QueueConsumer {
  /** Takes no new job, and resolves when those that run are finished and recorded. */
  close(): Promise<void>;
}

export interface DeadLetter<Body = unknown> {
  id: string;
  /** As it was added, which need not fit the schema. */
  body: Body;
  headers: MessageHeaders;
  /** Attempts that failed. */
  attempts: number;
  /** The message of the last error. */
  error: string;
  addedAt: number;
  failedAt: number;
}

export interface QueueCounts {
  waiting: number;
  running: number;
  /** Jobs that wait for their delay or their next attempt. */
  delayed: number;
  dead: number;
}

/** Takes `Body`, and its consumers read `Received`, which differs only if a schema transforms it. */
export interface Queue<Body = unknown, Received = Body> {
  readonly name: string;
  /** Resolves once the job is stored. */
  add(body: Body, options?: AddOptions): Promise<Added>;
  /** A job is done when `handler` resolves. It runs at least once, so make it safe to repeat. */
  consume(handler: (job: Job<Received>) => unknown, options?: ConsumeOptions): QueueConsumer;
  /** The dead letters that there are now. */
  deadLetters(): AsyncIterable<DeadLetter<Body>>;
  /** Makes a dead letter a fresh job. Resolves to whether there was one. */
  replay(id: string): Promise<boolean>;
  /** Deletes a dead letter. Resolves to whether there was one. */
  discard(id: string): Promise<boolean>;
  counts(): Promise<QueueCounts>;
}
