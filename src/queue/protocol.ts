import { type Identity, INTERNAL_PREFIX, type MessageHeaders } from '../bus/index.js';
import type { QueueCounts } from './types.js';

/** What a job carries. It is stored as the bus's text form of a value. */
export interface Content {
  body: unknown;
  headers?: MessageHeaders;
  user?: Identity;
  /** The ambient context of the code that added it. */
  carried?: { user?: Identity; trace?: Record<string, string> };
}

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

export type Call = [queue: QueueSpec, name: keyof QueueCalls, args: unknown[]];

/** The note by which a consumer asks for jobs, for as long as it lives. */
export interface Demand {
  queue: QueueSpec;
  /** It answers each `StoredJob` with a `Failure`, or with nothing. */
  address: string;
  concurrency: number;
  maxInterruptions: number;
}

export interface Failure {
  error: string;
  /** Absent if the job is not to run again. */
  retryDelay?: number;
}

export interface ServiceConfig {
  /** Absent in a cluster. */
  file?: string;
}

export interface ServiceAddresses {
  call: string;
  demand: string;
  /** Answers once the consumer whose address is the body has no job left. */
  settle: string;
}

export function addressesOf({ file = '' }: ServiceConfig): ServiceAddresses {
  const at = (name: string): string => `${INTERNAL_PREFIX}queue.${name}.${file}`;
  return { call: at('call'), demand: at('demand'), settle: at('settle') };
}
