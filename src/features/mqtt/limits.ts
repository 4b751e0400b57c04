import { checkInteger, invalidArgument, nearestOf } from '../../base/errors/index.js';
import { MAX_PACKET_ID } from './wire/bytes.js';

/** Each holds for one node. */
export interface Limits {
  /** QoS 1 and 2 messages sent to one client and not yet acknowledged. Default 1000. */
  maxInflight: number;
  /** Messages that wait for one session. Default 100000. */
  maxQueuedMessages: number;
  /** Of the messages that wait for one session or for its answer. Default 32 MiB. */
  maxQueuedBytes: number;
  /** The same for all sessions, with a message counted once. Default 512 MiB. */
  maxTotalQueuedBytes: number;
  /** Of one session. Default 10000. */
  maxSubscriptions: number;
  /** Of all subscriptions, at about 256 bytes each beside the filter. Default 256 MiB. */
  maxSubscriptionBytes: number;
  /** Past this, the session that has been offline longest ends. Default 100000. */
  maxOfflineSessions: number;
  /** Default 100000. */
  maxRetainedMessages: number;
  /** Default 32 MiB. */
  maxRetainedBytes: number;
}

const MIB = 1024 * 1024;

const DEFAULTS: Readonly<Limits> = {
  maxInflight: 1000,
  maxQueuedMessages: 100_000,
  maxQueuedBytes: 32 * MIB,
  maxTotalQueuedBytes: 512 * MIB,
  maxSubscriptions: 10_000,
  maxSubscriptionBytes: 256 * MIB,
  maxOfflineSessions: 100_000,
  maxRetainedMessages: 100_000,
  maxRetainedBytes: 32 * MIB,
};

export function limitsOf(given: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULTS };
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue;
    if (!Object.hasOwn(DEFAULTS, name)) {
      const nearest = nearestOf(name, Object.keys(DEFAULTS));
      throw invalidArgument(`There is no limit ${name}. The nearest is ${nearest}.`);
    }
    limits[name as keyof Limits] = checkInteger(name, value, 0);
  }
  checkInteger('maxInflight', limits.maxInflight, 1, MAX_PACKET_ID);
  return limits;
}
