import { Fifo, TimeSlice } from '../../../base/util/index.js';

export interface Runnable {
  scheduled: boolean;
  /** Does one unit of work, and says whether another is ready. */
  step(): boolean;
}

const RESOLVED = Promise.resolve();

/**
 * Runs a thread's consumers in turn. It uses microtasks, which are fast, but gives way to the event
 * loop after each slice: two verticles that talk without pause must not starve the rest.
 */
export class Scheduler {
  readonly #ready = new Fifo<Runnable>();
  #running = false;
  readonly #slice = new TimeSlice(() => this.#running && this.#run());

  /** For a task that is not `scheduled`. */
  wake(task: Runnable): void {
    task.scheduled = true;
    this.#ready.push(task);
    if (this.#running) return;
    this.#running = true;
    RESOLVED.then(this.#run);
  }

  readonly #run = (): void => {
    if (this.#slice.isOver()) return;
    const ready = this.#ready;
    for (let steps = 1; ready.length > 0; steps++) {
      const task = ready.shift() as Runnable;
      if (task.step()) ready.push(task);
      else task.scheduled = false;
      // The clock is read after steps 1, 2, 4 and so on: often for slow work, seldom for quick.
      const due = steps < 32 ? (steps & (steps - 1)) === 0 : (steps & 31) === 0;
      if (due && ready.length > 0 && this.#slice.isOver()) return;
    }
    this.#running = false;
  };
}
