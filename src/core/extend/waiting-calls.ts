import { checkDuration } from '../../base/errors/index.js';
import { deadline } from '../../base/util/index.js';
import { copy, Measure } from '../../base/values/index.js';
import { type LeaseChannel, timedOut, tooManyCalls } from './channel.js';
import type { CallOptions } from './types.js';

/** As at a sender on the bus, so that a channel can take them all at once. */
const MAX_PLACES = 10_000;
const BYTES_PER_PLACE = 64 * 1024;

/** The calls and sends that wait, in order, while a service restarts. */
export class WaitingCalls {
  readonly #waiting = new Set<{ start(channel: LeaseChannel): void; fail(error: unknown): void }>();
  #places = 0;

  constructor(private readonly peer: string) {}

  /** Without `options`, it is a send. */
  add(method: string, given: unknown[], options?: CallOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const signal = options?.signal;
      signal?.throwIfAborted();
      if (this.#places >= MAX_PLACES) throw tooManyCalls(method, this.peer);
      const timeout = checkDuration('timeout', options?.timeout ?? 0);
      const due = Date.now() + timeout;
      const measure = new Measure();
      const args = copy(given, 'args', measure);
      const places = 1 + Math.floor(measure.size / BYTES_PER_PLACE);

      const leave = (): void => {
        cancel();
        this.#waiting.delete(entry);
        this.#places -= places;
      };
      const entry = {
        start(channel: LeaseChannel): void {
          leave();
          const left = { signal, timeout: timeout && Math.max(1, due - Date.now()) };
          resolve(options ? channel.call(method, args, left) : channel.send(method, args));
        },
        fail(error: unknown): void {
          leave();
          reject(error);
        },
      };
      const late = (): Error => timedOut(method, this.peer, timeout);
      const cancel = deadline({ timeout, signal }, entry.fail, late);
      this.#waiting.add(entry);
      this.#places += places;
    });
  }

  start(channel: LeaseChannel): void {
    for (const entry of this.#waiting) entry.start(channel);
  }

  fail(error: unknown): void {
    for (const entry of this.#waiting) entry.fail(error);
  }
}
