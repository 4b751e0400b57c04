import type { Worker } from 'node:worker_threads';
import { VerticleError } from '../../../base/errors/index.js';
import { within } from '../../../base/util/index.js';
import type { Packed } from '../../../base/values/index.js';
import type { Loader } from '../loader/compiler.js';
import type { LogSetup } from '../log/types.js';
import type { BlockingRequest, BlockingThreadCalls, SupervisorCalls } from '../protocol.js';
import { Rpc } from '../rpc.js';
import type { Settings } from '../settings.js';
import { spawn } from './spawn.js';

const ENTRY = new URL('../host/blocking-thread.js', import.meta.url);
const IDLE_TIME = 60_000;
const END_TIMEOUT = 1000;

interface BlockingThread {
  worker: Worker;
  rpc: Rpc<BlockingThreadCalls>;
  /** Set while it has no call. */
  idle: NodeJS.Timeout | undefined;
}

/** Runs each blocking call alone on a thread, so that cancelling one can end that thread. */
export class BlockingPool {
  readonly #threads = new Set<BlockingThread>();
  /** Each verticle limits its own calls, which bounds this. */
  readonly #waiting = new Set<(thread: BlockingThread) => void>();
  readonly #modules = new Map<string, string>();
  #started = 0;

  constructor(
    private readonly loader: Loader,
    private readonly settings: Settings,
    private readonly log: LogSetup,
  ) {}

  async run(
    { specifier, from, name, args }: BlockingRequest,
    signal: AbortSignal,
  ): Promise<Packed> {
    const key = `${from}\0${specifier}`;
    const module = this.#modules.get(key) ?? (await this.loader.load(specifier, from)).module;
    this.#modules.set(key, module);
    const thread = await this.#acquire(signal);
    const end = (): unknown => thread.worker.terminate();
    signal.addEventListener('abort', end);
    try {
      if (signal.aborted) end();
      return await thread.rpc.call('run', module, name, args);
    } finally {
      signal.removeEventListener('abort', end);
      if (!signal.aborted && this.#threads.has(thread)) this.#release(thread);
    }
  }

  async close(): Promise<void> {
    this.#waiting.clear();
    await within(END_TIMEOUT, Promise.all([...this.#threads].map((r) => r.worker.terminate())));
  }

  #acquire(signal: AbortSignal): Promise<BlockingThread> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const free = [...this.#threads].find(({ idle }) => idle);
      if (free) {
        clearTimeout(free.idle);
        free.idle = undefined;
        return resolve(free);
      }
      if (this.#threads.size < this.settings.workers) return resolve(this.#start());
      this.#waiting.add(resolve);
      signal.addEventListener('abort', () => {
        this.#waiting.delete(resolve);
        reject(new VerticleError('STOPPED', 'The blocking call was cancelled.'));
      });
    });
  }

  #release(thread: BlockingThread): void {
    const [next] = this.#waiting;
    if (next) {
      this.#waiting.delete(next);
      next(thread);
      return;
    }
    thread.idle = setTimeout(() => {
      thread.idle = undefined;
      void thread.worker.terminate();
    }, IDLE_TIME).unref();
  }

  #start(): BlockingThread {
    const name = `blocking-${++this.#started}`;
    const worker = spawn(ENTRY, name, this.log, this.settings.maxHeapMb, (death) => {
      clearTimeout(thread.idle);
      this.#threads.delete(thread);
      thread.rpc.close(death);
      if (this.#waiting.size > 0) this.#release(this.#start());
    });
    const thread: BlockingThread = { worker, rpc: new Rpc(worker), idle: undefined };
    thread.rpc.serve<Pick<SupervisorCalls, 'load'>>({
      load: async (specifier, from) => (await this.loader.load(specifier, from)).module,
    });
    this.#threads.add(thread);
    return thread;
  }
}
