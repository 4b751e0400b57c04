// The broker's state as plain data, for the store and for other nodes.
import type { Identity } from '../../../base/identity/index.js';
import type { MqttSubscription } from '../types.js';
import type { Publication } from '../wire/content.js';
import type { ApplicationMessage, Delivery } from './message.js';

export interface SubscriptionState extends MqttSubscription {
  /** 0 if it has none. */
  readonly identifier: number;
}

/** A session as plain data, but for its messages. */
export interface MqttSessionState {
  clientId: string;
  owner: string;
  expiry: number;
  /** 0 while it has a client. */
  offlineSince: number;
  subscriptions: SubscriptionState[];
  received: number[];
}

export interface SessionSnapshot {
  state: MqttSessionState;
  deliveries: Delivery[];
}

/** `stamp` orders the writes of different nodes to one topic. An empty payload marks a removal. */
export interface RetainedMessage {
  readonly message: ApplicationMessage;
  readonly stamp: number;
}

export interface Will {
  readonly clientId: string;
  readonly publication: Publication;
  /** Seconds. */
  readonly delay: number;
  readonly user?: Identity | undefined;
  /** In milliseconds since 1970; 0 while its client is connected. */
  dueAt: number;
}
