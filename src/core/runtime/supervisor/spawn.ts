import { Worker } from 'node:worker_threads';
import { VerticleError } from '../../../base/errors/index.js';

export function spawn(
  entry: URL,
  name: string,
  workerData: unknown,
  maxHeapMb: number | undefined,
  onExit: (death: VerticleError) => void,
): Worker {
  const worker = new Worker(entry, {
    name,
    workerData,
    resourceLimits: maxHeapMb ? { maxOldGenerationSizeMb: maxHeapMb } : undefined,
    // A thread that inherits this flag refuses to load a file.
    execArgv: process.execArgv.some((flag) => flag.startsWith('--input-type')) ? [] : undefined,
  });
  let cause: unknown;
  worker.on('error', (error) => {
    cause = error;
  });
  worker.on('exit', (status) => {
    const why = cause === undefined ? `it exited with status ${status}` : String(cause);
    onExit(new VerticleError('THREAD_DIED', `The thread ${name} died: ${why}`, { cause }));
  });
  return worker;
}
