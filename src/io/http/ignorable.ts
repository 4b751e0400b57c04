/** A peer that leaves is no fault of a caller that did not wait for it. */
export function mayBeIgnored<T>(
  run: (resolve: (value: T) => void, reject: (error: Error) => void) => void,
): Promise<T> {
  const promise = new Promise<T>(run);
  promise.catch(() => undefined);
  return promise;
}
