import { INTERNAL_PREFIX } from '../../base/address/index.js';
import type { Snapshot } from '../../features/observe/index.js';

export interface LogLine {
  /** Rises with each line. */
  number: number;
  time: number;
  level: string;
  message: string;
  thread: string;
  verticle: string | undefined;
  traceId: string | undefined;
  /** The stack and the other fields, as text. */
  detail: string;
}

/** What a node tells a console. */
export interface NodeReport extends Snapshot {
  /** In milliseconds, by the node's own steady clock. */
  clock: number;
  logs: LogLine[];
}

/** Takes the number of the last log line that the asker has. */
export const reportAddress = (node: string): string => `${INTERNAL_PREFIX}console.report.${node}`;

/** Adds to a list that keeps only its newest `limit` items. */
export function keep<T>(list: T[], items: T[], limit: number): void {
  list.splice(0, list.push(...items) - limit);
}
