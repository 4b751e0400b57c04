import { Fifo } from '../../base/util/index.js';

/** A value now, or later. Work that needs no wait stays synchronous, and allocates no promise. */
export type MaybePromise<T = void> = T | Promise<T>;

export function then<T, U>(
  value: MaybePromise<T>,
  next: (value: T) => MaybePromise<U>,
): MaybePromise<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Runs tasks in order, each after the one before has finished. */
export class SerialQueue {
  /** The sum of the sizes of the tasks that wait, for the owner to bound. */
  size = 0;
  busy = false;
  #waiting: Fifo<{ task: () => unknown; size: number }> | undefined;

  constructor(
    private readonly report: (error: unknown) => void,
    /** Called when it has caught up, after tasks had to wait. */
    private readonly onCaughtUp?: () => void,
  ) {}

  run(task: () => unknown, size = 0): void {
    if (this.busy) {
      this.#waiting ??= new Fifo();
      this.#waiting.push({ task, size });
      this.size += size;
      return;
    }
    this.busy = true;
    if (this.#start(task)) this.#proceed();
  }

  /** Says whether the task has finished already. */
  #start(task: () => unknown): boolean {
    try {
      const result = task();
      if (!(result instanceof Promise)) return true;
      result.catch(this.report).then(() => this.#proceed());
      return false;
    } catch (error) {
      this.report(error);
      return true;
    }
  }

  #proceed(): void {
    const waiting = this.#waiting;
    for (let next = waiting?.shift(); next; next = waiting?.shift()) {
      this.size -= next.size;
      if (!this.#start(next.task)) return;
    }
    this.busy = false;
    this.#waiting = undefined;
    if (waiting) this.onCaughtUp?.();
  }
}
