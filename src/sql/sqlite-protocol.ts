import { createHash } from 'node:crypto';
import { INTERNAL_PREFIX } from '../bus/index.js';

export interface SqliteServiceConfig {
  path: string;
  role: 'reader' | 'writer';
}

/** SQL, its values, and the transaction that it belongs to. */
export type Statement = [sql: string, values: readonly unknown[], transaction?: number];

export interface Begin {
  /** Milliseconds that the transaction may stay open; 0 for no limit. */
  timeout: number;
  /** Foreign keys are checked at the end, so that a table can be rebuilt. */
  changesSchema: boolean;
}

export type Ending = 'commit' | 'rollback';

export interface SqliteAddresses {
  read: string;
  write: string;
  begin: string;
  /** Apart from `write`, whose queue may be full of statements that wait for this transaction. */
  within: string;
}

export function addressesOf(path: string): SqliteAddresses {
  const base = `${INTERNAL_PREFIX}sql.${createHash('sha256').update(path).digest('hex').slice(0, 16)}`;
  return {
    read: `${base}.read`,
    write: `${base}.write`,
    begin: `${base}.begin`,
    within: `${base}.within`,
  };
}
