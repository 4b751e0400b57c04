/** Taken once: in Node the global is a getter. */
const { performance } = globalThis;

/**
 * Something that times out. The links are its own fields, so that waiting allocates nothing. It is
 * no base class, because V8 builds a derived object much more slowly.
 */
export interface Expiring {
  /** In whole milliseconds, which V8 keeps without a box. */
  due: number;
  timeoutList: TimeoutList | undefined;
  before: Expiring | undefined;
  after: Expiring | undefined;
  expire(duration: number): void;
}

/** Reading the clock is a twelfth of a request, and most end long before a timeout of this length matters. */
const LONG = 10_000;
/** So a long one starts to count this much later, along with all that came meanwhile. */
const GRACE = 10;
const UNDATED = 0;

/** All that waits for the same time, and so expires in order of arrival, under one timer. */
export class TimeoutList {
  #first: Expiring | undefined;
  #last: Expiring | undefined;
  #sweeping: NodeJS.Timeout;
  #dating: NodeJS.Timeout | undefined;

  constructor(
    readonly duration: number,
    private readonly onEmpty: (list: TimeoutList) => void,
  ) {
    this.#sweeping = setTimeout(this.#sweep, duration);
  }

  add(item: Expiring, now: number | undefined): void {
    if (now === undefined && this.duration >= LONG) {
      item.due = UNDATED;
      this.#dating ??= setTimeout(this.#date, GRACE);
    } else {
      if (this.#dating) this.#date();
      item.due = Math.ceil((now ?? performance.now()) + this.duration);
    }
    item.timeoutList = this;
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
    item.timeoutList = item.before = item.after = undefined;
  }

  close(): void {
    clearTimeout(this.#sweeping);
    clearTimeout(this.#dating);
  }

  readonly #date = (): void => {
    clearTimeout(this.#dating);
    this.#dating = undefined;
    const due = Math.ceil(performance.now() + this.duration);
    for (let item = this.#last; item?.due === UNDATED; item = item.before) item.due = due;
  };

  readonly #sweep = (): void => {
    const now = performance.now();
    for (let item = this.#first; item; item = this.#first) {
      if (item.due === UNDATED) this.#date();
      if (item.due > now) {
        this.#sweeping = setTimeout(this.#sweep, Math.min(item.due - now + 1, this.duration));
        return;
      }
      this.remove(item);
      item.expire(this.duration);
    }
    this.close();
    this.onEmpty(this);
  };
}

/** Timeouts for very many short-lived things, far cheaper than a timer each. */
export class Deadlines {
  readonly #lists = new Map<number, TimeoutList>();
  #latest: TimeoutList | undefined;

  /** `now` saves reading the clock, for a caller that has just done so. */
  start(item: Expiring, duration: number, now?: number): void {
    if (this.#latest?.duration !== duration) this.#latest = this.#listOf(duration);
    this.#latest.add(item, now);
  }

  close(): void {
    for (const list of this.#lists.values()) list.close();
    this.#lists.clear();
    this.#latest = undefined;
  }

  #listOf(duration: number): TimeoutList {
    const list = this.#lists.get(duration) ?? new TimeoutList(duration, this.#forget);
    this.#lists.set(duration, list);
    return list;
  }

  readonly #forget = (list: TimeoutList): void => {
    this.#lists.delete(list.duration);
    this.#latest = undefined;
  };
}
