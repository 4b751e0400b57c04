export function threadVitals() {
  globalThis.gc();
  return {
    heapMb: process.memoryUsage().heapUsed / 2 ** 20,
    timers: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length,
  };
}
