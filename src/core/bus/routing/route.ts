import { Fifo } from '../../../base/util/index.js';
import type { Destination, Envelope } from '../envelope.js';
import type { Registration } from './registry.js';

/** Places that one thread's envelopes may take while they wait for room at one consumer. */
export const MAX_WAITING = 10_000;

/**
 * One consumer as one sending thread sees it. The thread may fill the consumer's queue up to its
 * limit, and gets credit back as the consumer takes messages; until then envelopes wait here.
 */
export class Route {
  #unacknowledged = 0;
  #waitingWeight = 0;
  readonly #waiting = new Fifo<Envelope>();

  constructor(
    readonly consumer: Registration,
    private readonly destination: Destination,
    readonly onThisThread: boolean,
    readonly onThisNode: boolean,
  ) {}

  get hasRoom(): boolean {
    return this.#unacknowledged < this.consumer.maxQueued && this.#waiting.length === 0;
  }

  get canWait(): boolean {
    return this.#waitingWeight < MAX_WAITING;
  }

  send(envelope: Envelope): void {
    this.#unacknowledged += envelope.weight;
    envelope.route = this;
    envelope.waiter?.resolve();
    this.destination.push(envelope);
  }

  wait(envelope: Envelope): void {
    this.#waitingWeight += envelope.weight;
    this.#waiting.push(envelope);
  }

  credit(weight: number): void {
    this.#unacknowledged -= weight;
    while (this.#waiting.length > 0 && this.#unacknowledged < this.consumer.maxQueued) {
      const envelope = this.#waiting.shift() as Envelope;
      this.#waitingWeight -= envelope.weight;
      if (!envelope.request?.settled) this.send(envelope);
    }
  }

  takeWaiting(): Envelope[] {
    this.#waitingWeight = 0;
    return this.#waiting.takeAll();
  }
}
