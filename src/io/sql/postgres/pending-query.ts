import type { QueryResult } from 'kysely';
import type { Statement } from './statement.js';
import type { Parameter } from './writer.js';

/** One step of reading a result in parts. The first opens the portal, and the last closes it. */
export interface PortalStep {
  step: 'open' | 'fetch' | 'close';
  portal: string;
  maxRows: number;
}

/** Runs nothing. Its rows are the types of the statement's parameters. */
export const DESCRIBE = { step: 'describe' } as const;

export type Step = PortalStep | typeof DESCRIBE;

/** A statement with its values, and the promise of its result. */
export class PendingQuery {
  readonly result: Promise<QueryResult<never>>;
  settled = false;
  #resolve!: (result: QueryResult<never> | Promise<never>) => void;

  constructor(
    readonly statement: Statement,
    readonly values: readonly Parameter[],
    readonly step: Step | undefined,
  ) {
    this.result = new Promise((resolve) => {
      this.#resolve = resolve;
    });
  }

  resolve(result: QueryResult<unknown>): void {
    this.settled = true;
    this.#resolve(result as QueryResult<never>);
  }

  reject(error: unknown): void {
    if (this.settled) return;
    this.settled = true;
    this.#resolve(withCallersStack(error));
  }
}

/** Once the caller's promise follows this one, a stack trace names the caller in place of a socket. */
async function withCallersStack(error: unknown): Promise<never> {
  await new Promise<void>(queueMicrotask);
  if (error instanceof Error && error.name === 'error') Error.captureStackTrace(error);
  throw error;
}
