import { LONGEST_DELAY } from '../errors/index.js';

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

export interface Limit {
  /** In milliseconds. With 0 there is none. */
  timeout?: number | undefined;
  signal?: AbortSignal | undefined;
}

/**
 * Calls `giveUp` once: with `late()` when the time is up, or with the reason of a signal that
 * aborts from now on. Returns a function that cancels it.
 */
export function deadline(
  { timeout = 0, signal }: Limit,
  giveUp: (reason: unknown) => void,
  late?: () => unknown,
): () => void {
  const cancel = (): void => {
    clearTimeout(timer);
    signal?.removeEventListener('abort', end);
  };
  const end = (aborted?: Event): void => {
    cancel();
    giveUp(aborted ? signal?.reason : late?.());
  };
  const timer = timeout > 0 ? setTimeout(end, timeout) : undefined;
  signal?.addEventListener('abort', end);
  return cancel;
}

/** Gives what `work` gives, or rejects at the {@link deadline}. The work itself goes on. */
export function withDeadline<T>(limit: Limit, late: () => unknown, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = deadline(limit, reject, late);
    work.finally(cancel).then(resolve, reject);
  });
}

/** Waits for `work`, but for `ms` at most. Resolves to whether it ended. */
export function within(ms: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const cancel = deadline({ timeout: Math.max(ms, 1) }, () => resolve(false));
    const finish = (): void => {
      cancel();
      resolve(true);
    };
    work.then(finish, finish);
  });
}

/**
 * Milliseconds to wait after `failures` earlier waits: `first`, doubled each time up to `longest`.
 * A random share of up to `jitter` is taken off last, so that the longest waits are spread out too.
 */
export function backOff(failures: number, first: number, longest: number, jitter = 0): number {
  return Math.min(first * 2 ** Math.min(failures, 64), longest) * (1 - jitter * Math.random());
}

const WARNING_PERIOD = 10_000;

/** Makes a test that passes at most once in ten seconds, so that a flood costs one line of the log. */
export function warningLimiter(): () => boolean {
  let quietUntil = 0;
  return () => {
    if (performance.now() < quietUntil) return false;
    quietUntil = performance.now() + WARNING_PERIOD;
    return true;
  };
}
