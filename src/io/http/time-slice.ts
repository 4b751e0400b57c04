/** Milliseconds that writers may keep the thread for. */
const SLICE = 4;

/** A client that reads at once never makes a writer wait, so a loop of writes would starve all else. */
export class TimeSlice {
  #began = 0;
  /** Set from the first write of a turn of the event loop until the turn's end. */
  #waiting: (() => void)[] | undefined;

  /** Calls `goOn` now, or in the next turn if writers have used this one up. */
  run(goOn: () => void): void {
    if (!this.#waiting) {
      this.#waiting = [];
      this.#began = performance.now();
      setImmediate(this.#endTurn);
    } else if (performance.now() - this.#began > SLICE) {
      this.#waiting.push(goOn);
      return;
    }
    goOn();
  }

  readonly #endTurn = (): void => {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const goOn of waiting) goOn();
  };
}
