import { clock } from '../../../base/util/index.js';

/** Milliseconds: a quarter of a histogram's first bucket. */
const CLOSE = 0.025;
/** This many close readings in a row show a flood. */
const FLOOD = 64;
const REUSES = 7;

/**
 * Two readings of the clock are most of what metrics add to a bus request. In a flood, when the time
 * hardly moves between them, a reading serves again, though never in a later turn of the event loop.
 */
export class BusyClock {
  #time = 0;
  #closeReadings = 0;
  #reuses = 0;

  now(): number {
    if (this.#reuses === 0) this.#read();
    else this.#reuses--;
    return this.#time;
  }

  #read(): void {
    const time = clock();
    this.#closeReadings = time - this.#time < CLOSE ? this.#closeReadings + 1 : 0;
    this.#time = time;
    if (this.#closeReadings === FLOOD) setImmediate(this.#endFlood);
    if (this.#closeReadings >= FLOOD) this.#reuses = REUSES;
  }

  readonly #endFlood = (): void => {
    this.#closeReadings = this.#reuses = 0;
  };
}
