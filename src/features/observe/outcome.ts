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
  if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') {
    return succeeded(result);
  }
  return Promise.resolve(result).then(succeeded, failed) as T;
}

/** Gives what `work` gives, or `undefined` once `ms` have passed. */
export function inTime<T>(ms: number, work: T | Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout;
  const late = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), ms);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
