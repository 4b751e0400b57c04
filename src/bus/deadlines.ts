import { performance } from 'node:perf_hooks';

/** Something that times out. The links are its own fields, so that waiting allocates nothing. */
export abstract class Expiring {
  due = 0;
  line: Line | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;

  abstract expire(): void;

  cancelDeadline(): void {
    this.line?.remove(this);
  }
}

/** All that waits for the same time, and so expires in order of arrival, under one timer. */
class Line {
  #first: Expiring | undefined;
  #last: Expiring | undefined;
  timer: NodeJS.Timeout;

  constructor(
    readonly duration: number,
    private readonly onEmpty: () => void,
  ) {
    this.timer = setTimeout(() => this.#sweep(), duration);
  }

  add(item: Expiring): void {
    item.due = performance.now() + this.duration;
    item.line = this;
    item.before = this.#last;
    if (this.#last) this.#last.after = item;
    else this.#first = item;
    this.#last = item;
  }

  remove(item: Expiring): void {
    if (item.before) item.before.after = item.after;
    else this.#first = item.after;
    if (item.after) item.after.before = item.before;
    else this.#last = item.before;
    item.line = item.before = item.after = undefined;
  }

  #sweep(): void {
    const now = performance.now();
    for (let item = this.#first; item && item.due <= now; item = this.#first) {
      this.remove(item);
      item.expire();
    }
    if (this.#first) this.timer = setTimeout(() => this.#sweep(), this.#first.due - now + 1);
    else this.onEmpty();
  }
}

/** Timeouts for very many short-lived things, far cheaper than a timer each. */
export class Deadlines {
  readonly #lines = new Map<number, Line>();

  start(item: Expiring, duration: number): void {
    let line = this.#lines.get(duration);
    if (!line) {
      line = new Line(duration, () => this.#lines.delete(duration));
      this.#lines.set(duration, line);
    }
    line.add(item);
  }

  close(): void {
    for (const line of this.#lines.values()) clearTimeout(line.timer);
    this.#lines.clear();
  }
}
