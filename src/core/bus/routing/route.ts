import { Fifo } from '../../../base/util/index.js';
import type { Inbox } from '../delivery/inbox.js';
import type { Letter } from '../envelope.js';
import type { Peer } from '../transport/peer.js';
import type { Registration } from './registry.js';

/** Places that one thread's letters may take while they wait for room at one consumer. */
export const MAX_WAITING = 10_000;

/**
 * One consumer as one sending thread sees it. The thread may fill the consumer's queue up to its
 * limit, and gets credit back as the consumer takes messages; until then letters wait here.
 */
export class Route {
  /** Of a consumer on this thread, from its first letter on. */
  inbox: Inbox | undefined = undefined;
  #unacknowledged = 0;
  #waitingWeight = 0;
  readonly #waiting = new Fifo<Letter>();

  constructor(
    readonly consumer: Registration,
    /** Absent for a consumer on this thread. */
    readonly peer: Peer | undefined,
    readonly onThisNode: boolean,
    private readonly transmit: (route: Route, letter: Letter) => void,
  ) {}

  get hasRoom(): boolean {
    return this.#unacknowledged < this.consumer.maxQueued && this.#waiting.length === 0;
  }

  get canWait(): boolean {
    return this.#waitingWeight < MAX_WAITING;
  }

  send(letter: Letter): void {
    this.#unacknowledged += letter.weight;
    this.transmit(this, letter);
  }

  wait(letter: Letter): void {
    this.#waitingWeight += letter.weight;
    this.#waiting.push(letter);
  }

  credit(weight: number): void {
    this.#unacknowledged -= weight;
    while (this.#waiting.length > 0 && this.#unacknowledged < this.consumer.maxQueued) {
      const letter = this.#waiting.shift() as Letter;
      this.#waitingWeight -= letter.weight;
      if (!letter.pending?.settled) this.send(letter);
    }
  }

  takeWaiting(): Letter[] {
    this.#waitingWeight = 0;
    return this.#waiting.takeAll();
  }
}
