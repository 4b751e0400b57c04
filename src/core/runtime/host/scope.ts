import { setMaxListeners } from 'node:events';
import { checkDuration, VerticleError } from '../../../base/errors/index.js';
import type { Logger } from '../log/types.js';
import type { DrainNotice, Resource, Timer } from '../types.js';

/** All that one verticle instance has opened or begun, and where its errors go. */
export class Scope {
  readonly resources: Set<Resource> = new Set();
  readonly stopHooks: (() => unknown)[] = [];
  readonly errorHandlers: ((error: unknown) => unknown)[] = [];
  readonly #stopping = new AbortController();
  readonly #timers = new Set<Timer>();
  readonly #running = new Set<Promise<unknown>>();
  #closed = false;

  constructor(private readonly log: Logger) {
    setMaxListeners(0, this.#stopping.signal);
  }

  get signal(): AbortSignal {
    return this.#stopping.signal;
  }

  readonly report = (error: unknown): void => {
    if (this.errorHandlers.length === 0) this.log.error({ err: error }, 'A handler failed');
    for (const handler of this.errorHandlers) {
      (async () => handler(error))().catch((err) => {
        this.log.error({ err: error }, 'A handler failed');
        this.log.error({ err }, 'An onError handler failed');
      });
    }
  };

  own(resource: Resource): () => void {
    if (this.#closed) {
      void this.#guard(() => resource.close());
      throw new VerticleError(
        'STOPPED',
        `The verticle has stopped, so ${resource.name} was closed.`,
      );
    }
    this.resources.add(resource);
    return () => void this.resources.delete(resource);
  }

  /** A stop waits for `work`. */
  track<T>(work: Promise<T>): Promise<T> {
    const forget = (): unknown => this.#running.delete(tracked);
    const tracked: Promise<unknown> = work.then(forget, forget);
    this.#running.add(tracked);
    return work;
  }

  schedule(ms: number, callback: (timer: Timer) => unknown, repeat: boolean): Timer {
    const never = ms === Number.POSITIVE_INFINITY || this.#closed;
    let busy = false;
    const tick = (): void => {
      if (!repeat) timer.cancel();
      if (busy) return;
      busy = true;
      void this.track(this.#guard(() => callback(timer))).then(() => {
        busy = false;
      });
    };
    const handle = never ? undefined : setInterval(tick, checkDuration('A delay', ms));
    const timer: Timer = {
      cancel: () => {
        clearInterval(handle);
        this.#timers.delete(timer);
      },
    };
    this.#timers.add(timer);
    return timer;
  }

  async drain(notice: DrainNotice): Promise<void> {
    this.#stopping.abort(new VerticleError('STOPPED', 'The verticle is stopping.'));
    this.#cancelTimers();
    const drains = [...this.resources].map((resource) =>
      this.#guard(() => resource.drain?.(notice)),
    );
    await Promise.all([...drains, ...this.#running]);
  }

  async runStopHooks(): Promise<void> {
    for (let hook = this.stopHooks.pop(); hook; hook = this.stopHooks.pop())
      await this.#guard(hook);
  }

  /** Every close begins at once, so that one that hangs keeps no other open. */
  async close(): Promise<void> {
    this.#closed = true;
    this.#cancelTimers();
    const resources = [...this.resources].reverse();
    this.resources.clear();
    await Promise.all(resources.map((resource) => this.#guard(() => resource.close())));
  }

  #cancelTimers(): void {
    for (const timer of this.#timers) timer.cancel();
  }

  async #guard(work: () => unknown): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.report(error);
    }
  }
}
