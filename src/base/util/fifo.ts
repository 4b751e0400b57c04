/** A queue whose `shift` takes constant time at any length. Its users bound it. */
export class Fifo<T> {
  #items: (T | undefined)[] = new Array(4);
  #head = 0;
  length = 0;

  push(item: T): void {
    if (this.length === this.#items.length) this.#grow();
    this.#items[(this.#head + this.length++) & (this.#items.length - 1)] = item;
  }

  peek(): T | undefined {
    return this.#items[this.#head];
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.#items[this.#head];
    this.#items[this.#head] = undefined;
    this.#head = (this.#head + 1) & (this.#items.length - 1);
    this.length--;
    return item;
  }

  takeAll(): T[] {
    return Array.from({ length: this.length }, () => this.shift() as T);
  }

  #grow(): void {
    const items = this.#items;
    this.#items = items.slice(this.#head).concat(items.slice(0, this.#head));
    this.#items.length = items.length * 2;
    this.#head = 0;
  }
}
