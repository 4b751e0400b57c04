import type { Logger, MetricSample } from '../../../core/runtime/index.js';

/** What can be dropped, and what the log says of it. */
const CAUSES = {
  queueFull: 'messages for a session at maxQueuedMessages or maxQueuedBytes',
  brokerFull: 'messages for sessions that are behind, at maxTotalQueuedBytes',
  expired: 'messages that expired before they could be sent',
  tooLarge: 'messages over the maximum packet size of their subscriber',
  notAuthorized: 'messages that their client may not publish',
  retainedFull: 'messages to retain, at maxRetainedMessages or maxRetainedBytes',
  subscriptionsFull: 'subscriptions, at maxSubscriptions or maxSubscriptionBytes',
  sessionsFull: 'offline sessions, at maxOfflineSessions',
  rule: 'messages that a rule could not pass on',
  cluster: 'messages or sessions on their way between nodes',
} as const;

export type DropCause = keyof typeof CAUSES;

export interface MqttStats {
  clients: number;
  /** Those of connected clients too. */
  sessions: number;
  subscriptions: number;
  /** Messages that wait for a session, or for its answer. */
  queuedMessages: number;
  queuedBytes: number;
  retainedMessages: number;
  retainedBytes: number;
  /** Messages taken from clients, the bus and the application since the start. */
  received: number;
  /** Messages sent to clients since the start. */
  sent: number;
  dropped: Record<DropCause, number>;
}

const METRICS: Record<Exclude<keyof MqttStats, 'dropped'>, [name: string, help: string]> = {
  clients: ['clients', 'Connected clients'],
  sessions: ['sessions', 'Sessions, connected or not'],
  subscriptions: ['subscriptions', 'Subscriptions'],
  queuedMessages: ['queued_messages', 'Messages that wait for a session or its answer'],
  queuedBytes: ['queued_bytes', 'Bytes of the queued messages'],
  retainedMessages: ['retained_messages', 'Retained messages'],
  retainedBytes: ['retained_bytes', 'Bytes of the retained messages'],
  received: ['received_total', 'Messages published'],
  sent: ['sent_total', 'Messages sent to clients'],
};

/** One line for each cause in this many milliseconds, at most. */
const LOG_INTERVAL = 5000;

/** Counts what the broker holds and does, and logs what it drops. */
export class BrokerStats implements MqttStats {
  clients = 0;
  sessions = 0;
  subscriptions = 0;
  queuedMessages = 0;
  queuedBytes = 0;
  retainedMessages = 0;
  retainedBytes = 0;
  received = 0;
  sent = 0;
  readonly dropped = Object.fromEntries(
    Object.keys(CAUSES).map((cause) => [cause, 0]),
  ) as MqttStats['dropped'];
  readonly #log: Logger;
  /** For each cause that was logged lately: the drops since, and the last of them. */
  readonly #unlogged = new Map<DropCause, { count: number; last: string }>();

  constructor(log: Logger) {
    this.#log = log;
  }

  /** `subject` says whose or which it was. */
  drop(cause: DropCause, subject: string, count = 1): void {
    this.dropped[cause] += count;
    const unlogged = this.#unlogged.get(cause);
    if (unlogged) {
      unlogged.count += count;
      unlogged.last = subject;
    } else this.#warn(cause, count, subject);
  }

  samples(broker: string): MetricSample[] {
    const sample = (name: string, help: string, value: number, labels = {}): MetricSample => ({
      name: `verticle_mqtt_${name}`,
      help,
      kind: name.endsWith('_total') ? 'counter' : 'gauge',
      labels: { broker, ...labels },
      value,
    });
    return [
      ...Object.entries(METRICS).map(([key, [name, help]]) =>
        sample(name, help, this[key as keyof typeof METRICS]),
      ),
      ...Object.entries(this.dropped).map(([cause, value]) =>
        sample('dropped_total', 'What was dropped or refused', value, { cause }),
      ),
    ];
  }

  #warn(cause: DropCause, count: number, last: string): void {
    this.#log.warn({ cause, count, last: last.slice(0, 300) }, `MQTT dropped ${CAUSES[cause]}`);
    const unlogged = { count: 0, last };
    this.#unlogged.set(cause, unlogged);
    setTimeout(() => {
      this.#unlogged.delete(cause);
      if (unlogged.count > 0) this.#warn(cause, unlogged.count, unlogged.last);
    }, LOG_INTERVAL).unref();
  }
}
