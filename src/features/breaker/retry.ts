import { checkDuration } from '../../base/errors/index.js';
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
  // Capping before the draw keeps late retries spread out, not all at `max`.
  return (retry) => Math.random() * Math.min(max, initial * 2 ** Math.min(retry, 64));
}

function checkBounds(initial: number, max: number): void {
  checkDuration('The initial delay', initial);
  checkDuration('The longest delay', max);
}
