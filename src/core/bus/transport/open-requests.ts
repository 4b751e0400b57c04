import type { Pending } from '../request.js';

const SLOTS = 2048;

/**
 * The requests that are out on other threads, by their rising numbers. Most pass through a ring:
 * a `Map` that turns over this fast rebuilds its table all the time, and keeps the collector busy.
 */
export class OpenRequests {
  readonly #ring: (Pending | undefined)[] = Array.from({ length: SLOTS });
  /** Those whose slot an older request still holds. */
  readonly #displaced = new Map<number, Pending>();

  add(pending: Pending): void {
    const slot = pending.id & (SLOTS - 1);
    if (this.#ring[slot]) this.#displaced.set(pending.id, pending);
    else this.#ring[slot] = pending;
  }

  get(id: number): Pending | undefined {
    const pending = this.#ring[id & (SLOTS - 1)];
    return pending?.id === id ? pending : this.#displaced.get(id);
  }

  delete(pending: Pending): void {
    const slot = pending.id & (SLOTS - 1);
    if (this.#ring[slot] === pending) this.#ring[slot] = undefined;
    else this.#displaced.delete(pending.id);
  }

  values(): Pending[] {
    return [...this.#ring.filter((pending) => pending !== undefined), ...this.#displaced.values()];
  }
}
