import { type OptionsCheck, optionsCheck } from '../errors/index.js';
import type { ExpiryOptions, LockOptions } from './types.js';

/** The verticle that uses shared data. */
export interface Owner {
  readonly log: { warn(message: string): void };
}

export const checkExpiryOptions: OptionsCheck = optionsCheck<ExpiryOptions>(
  'A write to a shared map',
  { ttl: true },
);

export const checkLockOptions: OptionsCheck = optionsCheck<LockOptions>('withLock', {
  timeout: true,
  signal: true,
});
