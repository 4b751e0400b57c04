import { alarm } from '../../../base/util/index.js';
import { isUnauthorized } from '../errors.js';
import type { Settings } from './settings.js';

interface Watched {
  readonly listeners: Set<() => void>;
  /** When the provider first failed to answer, since it last did. */
  failingSince: number | undefined;
  cancel(): void;
}

/** The time between two questions where `answerTtl` is 0. */
const SHORTEST_PAUSE = 1000;

/** Checks the tokens of long connections again, each once however many connections hold it. */
export class TokenWatch {
  readonly #watched = new Map<string, Watched>();

  /** `check` resolves to the time until which its answer holds. */
  constructor(
    private readonly settings: Settings,
    private readonly check: (token: string) => Promise<number>,
  ) {}

  /** Calls `end` once the token is refused. What is known of it holds until `until`. Returns an undo. */
  add(token: string, until: number, end: () => void): () => void {
    const known = this.#watched.get(token);
    const watched = known ?? { listeners: new Set(), failingSince: undefined, cancel() {} };
    watched.listeners.add(end);
    if (!known) {
      this.#watched.set(token, watched);
      this.#schedule(token, watched, until);
    }
    return () => {
      if (!watched.listeners.delete(end) || watched.listeners.size > 0) return;
      watched.cancel();
      this.#watched.delete(token);
    };
  }

  /** Checks one token at once, or all. */
  hasten(only?: string): void {
    for (const token of only === undefined ? this.#watched.keys() : [only]) {
      const watched = this.#watched.get(token);
      if (watched) this.#schedule(token, watched, 0);
    }
  }

  #schedule(token: string, watched: Watched, time: number): void {
    watched.cancel();
    if (time < Infinity) watched.cancel = alarm(time, () => this.#ask(token, watched));
  }

  async #ask(token: string, watched: Watched): Promise<void> {
    const { answerTtl, maxOutage } = this.settings;
    const askedAt = Date.now();
    const pause = answerTtl || SHORTEST_PAUSE;
    let next: number | undefined;
    try {
      next = (await this.check(token)) + (answerTtl ? 0 : pause);
      watched.failingSince = undefined;
    } catch (error) {
      watched.failingSince ??= askedAt;
      const lastChance = watched.failingSince + maxOutage;
      if (!isUnauthorized(error) && Date.now() < lastChance) {
        next = Math.min(Date.now() + pause, lastChance);
      }
    }
    if (watched.listeners.size === 0) return;
    if (next !== undefined) this.#schedule(token, watched, next);
    else for (const end of [...watched.listeners]) end();
  }
}
