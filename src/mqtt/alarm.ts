const LONGEST_TIMER = 2 ** 31 - 1;

/** Calls back at a time of the clock, however far off. Returns a function that cancels it. */
export function alarm(time: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const set = (): void => {
    const wait = Math.min(Math.max(time - Date.now(), 0), LONGEST_TIMER);
    timer = setTimeout(() => (Date.now() < time ? set() : callback()), wait).unref();
  };
  set();
  return () => clearTimeout(timer);
}
