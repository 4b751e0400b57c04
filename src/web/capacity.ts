import type { SharedMap } from '../shared/index.js';

const RECOUNT_PERIOD = 1000;
/** Between two counts, an instance takes at most this share of the room that was left. */
const SHARE = 1 / 64;

/** Bounds the size of a shared map, which in a cluster is too costly to count for each new entry. */
export class Capacity {
  #allowance = 0;
  #countedAt = 0;

  constructor(
    private readonly map: Pick<SharedMap, 'size'>,
    readonly max: number,
  ) {}

  /** Whether the entry that was just added may stay. */
  async admits(): Promise<boolean> {
    if (this.#allowance >= 1 && performance.now() - this.#countedAt < RECOUNT_PERIOD) {
      this.#allowance--;
      return true;
    }
    const room = this.max - (await this.map.size());
    this.#allowance = room * SHARE;
    this.#countedAt = performance.now();
    return room >= 0;
  }
}
