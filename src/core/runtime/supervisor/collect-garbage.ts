/** Up to here a collection holds this thread for some tens of milliseconds. */
const SMALL_HEAP = 32 * 2 ** 20;

/**
 * Collects what a reload left on this thread. V8 would take each burst as a reason to grow the
 * heap, and gives the room back only once the thread has been idle.
 */
export async function collectGarbage(): Promise<void> {
  if (!process.features.inspector || process.memoryUsage().heapUsed > SMALL_HEAP) return;
  // The one way to ask that needs no flag. It opens no port.
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  try {
    session.connect();
  } catch {
    // Node's permission model forbids it.
    return;
  }
  // V8 holds a lock during the callback, which `disconnect` also takes.
  await new Promise((resolve) => {
    session.post('HeapProfiler.collectGarbage', () => setImmediate(resolve));
  });
  session.disconnect();
}
