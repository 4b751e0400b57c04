import { isThenable } from '../../base/util/index.js';

/** Runs `work`, and tells `done` how it ended: at once, or when its promise settles. */
export function withOutcome<T>(work: () => T, done: (failed: boolean, value: unknown) => void): T {
  const failed = (error: unknown): never => {
    done(true, error);
    throw error;
  };
  const succeeded = <Value>(value: Value): Value => {
    done(false, value);
    return value;
  };
  let result: T;
  try {
    result = work();
  } catch (error) {
    return failed(error);
  }
  if (!isThenable(result)) return succeeded(result);
  return Promise.resolve(result).then(succeeded, failed) as T;
}
