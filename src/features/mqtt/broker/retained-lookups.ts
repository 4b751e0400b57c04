import type { RetainedMessages } from './retained.js';
import { identifiersOf } from './router.js';
import type { MqttSession } from './session.js';
import type { BrokerStats } from './stats.js';

/** Topic levels that one turn of the event loop looks at before routing goes on. */
const STEPS_PER_TURN = 50_000;
const WILDCARD = /[+#]/;

/**
 * Gives new subscriptions their retained messages. A wildcard may have to look at every topic, so
 * past a budget for each turn such filters wait, and their sessions are served in rotation.
 */
export class RetainedLookups {
  /** Only filters that are subscribed to, so the limits on subscriptions bound it. */
  readonly #waiting = new Map<MqttSession, Set<string>>();
  /** The count of steps when this turn began, if it has had a look-up. */
  #began: number | undefined;

  constructor(
    private readonly retained: RetainedMessages,
    private readonly stats: BrokerStats,
  ) {}

  request(session: MqttSession, filters: readonly string[]): void {
    for (const filter of filters) {
      const waiting = this.#waiting.get(session);
      if (WILDCARD.test(filter) && (waiting || !this.#hasBudget()))
        this.#waiting.set(session, (waiting ?? new Set<string>()).add(filter));
      else if (!this.#serve(session, filter)) return;
    }
  }

  cancel(session: MqttSession, filter: string): void {
    this.#waiting.get(session)?.delete(filter);
  }

  #hasBudget(): boolean {
    if (this.#began === undefined) {
      this.#began = this.retained.steps;
      setImmediate(() => this.#nextTurn());
    }
    return this.retained.steps - this.#began < STEPS_PER_TURN;
  }

  #nextTurn(): void {
    this.#began = undefined;
    // A session that is put back comes up again in this loop, behind all others.
    for (const [session, filters] of this.#waiting) {
      if (!this.#hasBudget()) return;
      this.#waiting.delete(session);
      const [filter] = filters;
      if (filter === undefined || !this.#serve(session, filter)) continue;
      filters.delete(filter);
      this.#waiting.set(session, filters);
    }
  }

  /** Says whether the session takes more: it has not ended, and its queue is not full. */
  #serve(session: MqttSession, filter: string): boolean {
    const subscription = session.subscriptions.get(filter);
    if (!subscription) return false;
    const { dropped } = this.stats;
    const before = dropped.queueFull;
    const identifiers = identifiersOf(subscription);
    for (const message of this.retained.matchedBy(filter))
      session.offer(message, subscription.qos, true, identifiers);
    return dropped.queueFull === before;
  }
}
