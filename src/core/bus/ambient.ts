import { AsyncLocalStorage } from 'node:async_hooks';
import type { Identity } from '../../base/identity/index.js';

/** What follows a request from one hop to the next without being passed by hand. */
export interface Carried {
  user?: Identity;
  /** W3C trace context: `traceparent` and `tracestate`. */
  trace?: Record<string, string>;
}

/** The thread's one `AsyncLocalStorage`. It is slow on Node 20, so it starts with its first use. */
export class Ambient {
  #storage: AsyncLocalStorage<Carried | undefined> | undefined;

  get active(): boolean {
    return this.#storage !== undefined;
  }

  get current(): Carried | undefined {
    return this.#storage?.getStore();
  }

  /** Runs `work` with exactly `carried`. Spread `current` into it to add to what is there. */
  run<T>(carried: Carried | undefined, work: () => T): T {
    this.#storage ??= new AsyncLocalStorage();
    return this.#storage.run(carried, work);
  }
}
