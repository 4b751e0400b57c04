import { INTERNAL_PREFIX } from '../../base/address/index.js';
import type { Snapshot } from '../../features/observe/index.js';
import type { LogLine } from '../pages/index.js';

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
