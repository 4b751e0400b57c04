import { MessageChannel, type Worker } from 'node:worker_threads';
import type { VerticleError } from '../../../base/errors/index.js';
import { within } from '../../../base/util/index.js';
import type { HostId } from '../../bus/index.js';
import type { HostSetup, InstrumentSpec } from '../protocol.js';
import type { RpcPort } from '../rpc.js';
import type { Settings } from '../settings.js';
import type { Generation } from './generation.js';
import { spawn } from './spawn.js';
import { type DeploymentRecord, Thread, type ThreadKind } from './tree.js';

const ENTRY = new URL('../host/thread.js', import.meta.url);
const RETIRE_TIMEOUT = 1500;
/** A blocked thread starts an instrument when it can, and is not waited for. */
const INSTRUMENT_TIMEOUT = 3000;

export interface ThreadEvents {
  /** Serve its calls. */
  started(thread: Thread): void;
  ended(thread: Thread, death: VerticleError): void;
}

/** Starts threads on demand, links each to every other, and chooses where an instance runs. */
export class Threads {
  readonly all: Map<HostId, Thread> = new Map();
  readonly #instruments = new Map<string, { spec: InstrumentSpec; spread: Promise<unknown> }>();
  #lastNumber = -1;

  constructor(
    private readonly node: string,
    private readonly common: Omit<HostSetup, 'name' | 'counters' | 'bus' | 'instruments'>,
    private readonly settings: Settings,
    private readonly events: ThreadEvents,
    private readonly shared = {
      registry: { channel: `verticle:${node}`, version: sharedCounters(1) },
      losses: sharedCounters(2),
    },
  ) {}

  adoptMain(wire: RpcPort): Thread {
    return this.#add(new Thread('main', this.#setup('main', undefined), wire, undefined));
  }

  /** Spreads a deployment's instances over a pool, then evens out the load. */
  place(kind: 'eventLoop' | 'worker', generation: Generation, record: DeploymentRecord): Thread {
    const pool = this.of(generation).filter((thread) => thread.kind === kind && !thread.retired);
    const siblings = ({ instances }: Thread): number =>
      [...instances].filter(({ deployment }) => deployment === record).length;
    const [best] = pool.sort(
      (a, b) => siblings(a) - siblings(b) || a.instances.size - b.instances.size,
    );
    const size = kind === 'worker' ? this.settings.workers : this.settings.eventLoops;
    return best && (best.instances.size === 0 || pool.length >= size)
      ? best
      : this.start(kind, generation);
  }

  start(kind: Exclude<ThreadKind, 'main'>, generation: Generation | undefined): Thread {
    const setup = this.#setup(kind, generation);
    const worker = spawn(ENTRY, setup.name, setup, this.settings.maxHeapMb, (death) => {
      thread.gone = true;
      this.all.delete(thread.id);
      thread.rpc.close(death);
      this.events.ended(thread, death);
    });
    const thread = new Thread(kind, setup, worker, generation);
    for (const other of this.all.values()) {
      const { port1, port2 } = new MessageChannel();
      thread.rpc.notify('link', [other.id, port1], [port1]);
      other.rpc.notify('link', [thread.id, port2], [port2]);
    }
    return this.#add(thread);
  }

  of(generation: Generation | undefined): Thread[] {
    return [...this.all.values()].filter((t) => t.kind !== 'main' && t.generation === generation);
  }

  /** Threads that start later get the latest spec of each name. */
  async instrument(spec: InstrumentSpec): Promise<void> {
    const tell = (): Promise<unknown>[] =>
      [...this.all.values()].flatMap(({ rpc, retired }) =>
        retired ? [] : rpc.call('instrument', spec),
      );
    const spread =
      this.#instruments.get(spec.name)?.spread ??
      within(INSTRUMENT_TIMEOUT, Promise.allSettled(tell()));
    this.#instruments.set(spec.name, { spec, spread });
    await spread;
  }

  /** Services that stop together name the same threads. Each is ended once, and all wait for that. */
  async retire(threads: Thread[]): Promise<void> {
    const running = threads.filter(({ retired }) => !retired);
    const ended = this.#end(running);
    for (const thread of running) thread.retired = ended;
    await Promise.all(threads.map(({ retired }) => retired));
  }

  async #end(threads: Thread[]): Promise<void> {
    await within(RETIRE_TIMEOUT, Promise.allSettled(threads.map(({ rpc }) => rpc.call('retire'))));
    // A thread that is stuck in native code cannot be ended, and must not hold up the stop.
    await within(
      RETIRE_TIMEOUT,
      Promise.all(threads.map(({ wire }) => (wire as Worker).terminate())),
    );
  }

  #add(thread: Thread): Thread {
    this.all.set(thread.id, thread);
    this.events.started(thread);
    return thread;
  }

  #setup(kind: ThreadKind, generation: Generation | undefined): HostSetup {
    const number = ++this.#lastNumber;
    return {
      ...this.common,
      name: kind === 'main' ? 'main' : `${kind === 'worker' ? 'worker' : 'loop'}-${number}`,
      instruments: [...this.#instruments.values()].map(({ spec }) => spec),
      counters: sharedCounters(2),
      bus: {
        ...this.shared,
        host: `${this.node}:${number}`,
        generation: generation?.number,
        options: this.settings.bus,
      },
    };
  }
}

function sharedCounters(count: number): Int32Array {
  return new Int32Array(new SharedArrayBuffer(count * 4));
}
