import { sizeOf } from '../wire/content.js';
import { ApplicationMessage } from './message.js';
import type { RetainedMessage } from './records.js';
import type { BrokerScope } from './session.js';
import { depthCost, TopicTree } from './tree.js';

/** Removals are remembered, so that a node that missed one does not bring the message back. */
const MAX_REMOVALS = 10_000;
const SWEEP_INTERVAL = 1000;

const costOf = (message: ApplicationMessage): number => sizeOf(message) + depthCost(message.topic);

/** The last retained message of each topic. */
export class RetainedMessages {
  readonly #tree = new TopicTree<RetainedMessage>();
  readonly #all = new Map<string, RetainedMessage>();
  readonly #removals = new Map<string, number>();
  #lastStamp = 0;
  #sweptAt = 0;

  constructor(
    private readonly broker: BrokerScope,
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
  put(kept: RetainedMessage): void {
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
      this.broker.store?.saveRetained(kept);
    } else if (this.clustered) {
      this.#removals.set(topic, stamp);
      if (this.#removals.size > MAX_REMOVALS)
        this.#removals.delete(this.#removals.keys().next().value as string);
    }
  }

  restore(kept: RetainedMessage): void {
    this.#tree.set(kept.message.topic, kept);
    this.#all.set(kept.message.topic, kept);
    this.#lastStamp = Math.max(this.#lastStamp, kept.stamp);
    this.#count(kept, 1);
  }

  matchedBy(filter: string): ApplicationMessage[] {
    return this.#unexpired(this.#tree.matchedBy(filter)).map(({ message }) => message);
  }

  /** What a node that has just come must learn, removals included. */
  everything(): RetainedMessage[] {
    const removals = [...this.#removals].map(([topic, stamp]) => {
      return {
        message: new ApplicationMessage({ topic, properties: '', payload: '' }, 0, true, 0),
        stamp,
      };
    });
    return [...this.#unexpired([...this.#all.values()]), ...removals];
  }

  #hasRoom(message: ApplicationMessage): boolean {
    const { stats, limits } = this.broker;
    const fits = (): boolean =>
      stats.retainedMessages < limits.maxRetainedMessages &&
      stats.retainedBytes + costOf(message) <= limits.maxRetainedBytes;
    if (!fits() && Date.now() - this.#sweptAt > SWEEP_INTERVAL) {
      this.#sweptAt = Date.now();
      this.#unexpired([...this.#all.values()]);
    }
    if (fits()) return true;
    stats.drop('retainedFull', message.topic);
    return false;
  }

  /** Removes the others. */
  #unexpired(some: RetainedMessage[]): RetainedMessage[] {
    return some.filter((kept) => {
      const { expired } = kept.message;
      if (expired) this.#remove(kept);
      return !expired;
    });
  }

  #remove(kept: RetainedMessage): void {
    const { topic } = kept.message;
    this.#tree.delete(topic);
    this.#all.delete(topic);
    this.#count(kept, -1);
    this.broker.store?.deleteRetained(topic);
  }

  #count({ message }: RetainedMessage, change: 1 | -1): void {
    this.broker.stats.retainedMessages += change;
    this.broker.stats.retainedBytes += change * costOf(message);
  }
}
