import { sizeOf } from '../wire/content.js';
import { Message } from './message.js';
import type { Surroundings } from './session.js';
import { depthCost, TopicTree } from './tree.js';

/** `stamp` orders the writes of different nodes to one topic. An empty payload marks a removal. */
export interface Kept {
  readonly message: Message;
  readonly stamp: number;
}

/** Removals are remembered, so that a node that missed one does not bring the message back. */
const MAX_REMOVALS = 10_000;
const SWEEP_INTERVAL = 1000;

const costOf = (message: Message): number => sizeOf(message) + depthCost(message.topic);

/** The last retained message of each topic. */
export class Retained {
  readonly #tree = new TopicTree<Kept>();
  readonly #all = new Map<string, Kept>();
  readonly #removals = new Map<string, number>();
  #lastStamp = 0;
  #sweptAt = 0;

  constructor(
    private readonly world: Surroundings,
    private readonly clustered: boolean,
  ) {}

  get steps(): number {
    return this.#tree.steps;
  }

  /** Later than all that this node has seen, whatever the clocks say. */
  nextStamp(): number {
    return Math.max(Date.now() * 1000, this.#lastStamp + 1);
  }

  /** Keeps or removes, unless the topic has had a later write. */
  put(kept: Kept): void {
    const { message, stamp } = kept;
    const { topic } = message;
    const old = this.#all.get(topic);
    this.#lastStamp = Math.max(this.#lastStamp, stamp);
    const known = old?.stamp ?? this.#removals.get(topic) ?? 0;
    // Every node must break a tie the same way.
    if (stamp < known || (stamp === known && message.payload <= (old?.message.payload ?? '')))
      return;
    if (old) this.#remove(old);
    this.#removals.delete(topic);
    if (message.payload !== '' && this.#hasRoom(message)) {
      this.restore(kept);
      this.world.store?.saveRetained(kept);
    } else if (this.clustered) {
      this.#removals.set(topic, stamp);
      if (this.#removals.size > MAX_REMOVALS)
        this.#removals.delete(this.#removals.keys().next().value as string);
    }
  }

  restore(kept: Kept): void {
    this.#tree.set(kept.message.topic, kept);
    this.#all.set(kept.message.topic, kept);
    this.#lastStamp = Math.max(this.#lastStamp, kept.stamp);
    this.#count(kept, 1);
  }

  matchedBy(filter: string): Message[] {
    return this.#unexpired(this.#tree.matchedBy(filter)).map(({ message }) => message);
  }

  /** What a node that has just come must learn, removals included. */
  everything(): Kept[] {
    const removals = [...this.#removals].map(([topic, stamp]) => {
      return { message: new Message({ topic, properties: '', payload: '' }, 0, true, 0), stamp };
    });
    return [...this.#unexpired([...this.#all.values()]), ...removals];
  }

  #hasRoom(message: Message): boolean {
    const { tally, limits } = this.world;
    const fits = (): boolean =>
      tally.retainedMessages < limits.maxRetainedMessages &&
      tally.retainedBytes + costOf(message) <= limits.maxRetainedBytes;
    if (!fits() && Date.now() - this.#sweptAt > SWEEP_INTERVAL) {
      this.#sweptAt = Date.now();
      this.#unexpired([...this.#all.values()]);
    }
    if (fits()) return true;
    tally.drop('retainedFull', message.topic);
    return false;
  }

  /** Removes the others. */
  #unexpired(some: Kept[]): Kept[] {
    return some.filter((kept) => {
      const { expired } = kept.message;
      if (expired) this.#remove(kept);
      return !expired;
    });
  }

  #remove(kept: Kept): void {
    const { topic } = kept.message;
    this.#tree.delete(topic);
    this.#all.delete(topic);
    this.#count(kept, -1);
    this.world.store?.deleteRetained(topic);
  }

  #count({ message }: Kept, change: 1 | -1): void {
    this.world.tally.retainedMessages += change;
    this.world.tally.retainedBytes += change * costOf(message);
  }
}
