import { checkDuration } from '../../base/errors/index.js';
import { backOff } from '../../base/util/index.js';
import type { RetryDelay } from './types.js';

export function constantDelay(delay: number): RetryDelay {
  checkDuration('A delay', delay);
  return () => delay;
}

/** Waits `initial` × n before retry n, and never more than `max`. */
export function linearDelay(initial: number, max: number): RetryDelay {
  checkBounds(initial, max);
  return (retry) => Math.min(max, initial * retry);
}

/** Waits a random time below `initial` × 2ⁿ before retry n, and never more than `max`. */
export function exponentialDelay(initial: number, max: number): RetryDelay {
  checkBounds(initial, max);
  return (retry) => backOff(retry, initial, max, 1);
}

function checkBounds(initial: number, max: number): void {
  checkDuration('The initial delay', initial);
  checkDuration('The longest delay', max);
}
