/** Milliseconds, for durations. A third cheaper than `performance.now()`, which checks its receiver. */
export function clock(): number {
  const time = process.hrtime();
  return time[0] * 1000 + time[1] / 1e6;
}
