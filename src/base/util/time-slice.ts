import { clock } from './clock.js';

/** How long work in microtasks may keep I/O and timers waiting, in milliseconds. */
const SLICE = 4;

/** The share of one turn of the event loop that work in microtasks may take. */
export class TimeSlice {
  /** 0 if no slice has begun in this turn. */
  #end = 0;

  /** `onNextTurn` is called after each turn in which a slice has begun. */
  constructor(private readonly onNextTurn?: () => void) {}

  /** Whether it is time to give way. The first call in a turn begins the slice. */
  isOver(now: number = clock()): boolean {
    if (this.#end !== 0) return now > this.#end;
    this.#end = now + SLICE;
    setImmediate(this.#nextTurn);
    return false;
  }

  readonly #nextTurn = (): void => {
    this.#end = 0;
    this.onNextTurn?.();
  };
}
