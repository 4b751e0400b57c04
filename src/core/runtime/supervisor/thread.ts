import { Worker } from 'node:worker_threads';
import { VerticleError } from '../../../base/errors/index.js';
import type { HostId } from '../../bus/index.js';
import type { HostCalls, HostSetup } from '../protocol.js';
import { Rpc, type Wire } from '../rpc.js';
import type { Generation } from './generation.js';
import type { Instance } from './tree.js';

export type ThreadKind = 'main' | 'eventLoop' | 'worker';

/** A thread that runs verticles, as the supervisor sees it. */
export class Thread {
  readonly id: HostId;
  readonly name: string;
  readonly rpc: Rpc<HostCalls>;
  readonly instances: Set<Instance> = new Set();
  /** Set once it is ended on purpose, so that its exit is no death. */
  retired = false;
  gone = false;

  constructor(
    readonly kind: ThreadKind,
    readonly setup: HostSetup,
    readonly wire: Wire,
    /** Absent on a thread that a reload keeps. */
    readonly generation: Generation | undefined,
  ) {
    this.id = setup.bus.host;
    this.name = setup.name;
    this.rpc = new Rpc(wire);
  }

  /** The verticles on it, for a log line. */
  get tenants(): string {
    return [...this.instances].map(({ label }) => label).join(', ') || 'no verticle';
  }
}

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
