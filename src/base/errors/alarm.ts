import { LONGEST_DELAY } from './errors.js';

/**
 * Calls back at a `time` of `clock`, however far off, and never before it. It keeps no thread alive.
 * Returns a function that cancels it.
 */
export function alarm(
  time: number,
  callback: () => void,
  clock: { now(): number } = Date,
): () => void {
  let timer: NodeJS.Timeout;
  const ring = (): void => (clock.now() < time ? set() : callback());
  const set = (): void => {
    timer = setTimeout(ring, Math.min(Math.max(time - clock.now(), 0), LONGEST_DELAY)).unref();
  };
  set();
  return () => clearTimeout(timer);
}
