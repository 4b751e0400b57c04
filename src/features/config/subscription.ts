import type { ConfigEvent } from './types.js';

const MAX_UNREAD = 16;

/** One reader's events. One that falls behind misses the older ones, but never the newest value. */
export class Subscription<Value> implements AsyncIterableIterator<ConfigEvent<Value>> {
  readonly #unread: ConfigEvent<Value>[] = [];
  readonly #waiting: ((result: IteratorResult<ConfigEvent<Value>>) => void)[] = [];
  #ended = false;

  constructor(private readonly onEnd: () => void) {}

  push(event: ConfigEvent<Value>): void {
    const reader = this.#waiting.shift();
    if (reader) reader({ done: false, value: event });
    else if (this.#unread.push(event) > MAX_UNREAD) {
      const newestValue = this.#unread.findLastIndex(({ error }) => !error);
      this.#unread.splice(newestValue === 0 ? 1 : 0, 1);
    }
  }

  end(): void {
    this.#ended = true;
    this.onEnd();
    for (const reader of this.#waiting.splice(0)) reader({ done: true, value: undefined });
  }

  async next(): Promise<IteratorResult<ConfigEvent<Value>>> {
    const event = this.#unread.shift();
    if (event) return { done: false, value: event };
    if (this.#ended) return { done: true, value: undefined };
    return new Promise((resolve) => this.#waiting.push(resolve));
  }

  async return(): Promise<IteratorResult<ConfigEvent<Value>>> {
    this.#unread.length = 0;
    this.end();
    return { done: true, value: undefined };
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
