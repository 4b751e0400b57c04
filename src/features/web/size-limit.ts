import type { SharedMap } from '../../core/shared/index.js';

/** Between two counts, an instance takes at most this share of the room that was left. */
const SHARE = 1 / 64;

/** Bounds the size of a shared map, which in a cluster is too costly to count for each new entry. */
export class SizeLimit {
  #room = 0;
  #allowance = 0;
  #counting: Promise<void> | undefined;

  constructor(
    private readonly map: Pick<SharedMap, 'size'>,
    private readonly max: number,
  ) {}

  /** Whether the entry that was just added may stay. */
  async admits(): Promise<boolean> {
    if (this.#allowance-- >= 1) return true;
    // A count that is under way may have missed this entry.
    const missed = this.#counting !== undefined;
    this.#counting ??= this.#count().finally(() => {
      this.#counting = undefined;
    });
    await this.#counting;
    if (missed) this.#room--;
    return this.#room >= 0;
  }

  async #count(): Promise<void> {
    this.#room = this.max - (await this.map.size());
    this.#allowance = this.#room * SHARE;
  }
}
