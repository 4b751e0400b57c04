import { type OptionsCheck, optionsCheck, type Warned } from '../../base/errors/index.js';
import type { ExpiryOptions, LockOptions } from './types.js';

/** The verticle that uses shared data. */
export interface Owner {
  readonly context: Warned;
}

export const checkExpiryOptions: OptionsCheck = optionsCheck<ExpiryOptions>(
  'A write to a shared map',
  { ttl: true },
);

export const checkLockOptions: OptionsCheck = optionsCheck<LockOptions>('withLock', {
  timeout: true,
  signal: true,
});
