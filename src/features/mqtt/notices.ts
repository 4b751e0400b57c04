// What an instance (a listener) and the broker say to each other, beside messages and their answers.

import { INTERNAL_PREFIX } from '../../base/address/index.js';
import type { Identity } from '../../base/identity/index.js';
import type { Limits } from './limits.js';
import type { Rules } from './rules.js';
import type { MqttSubscription } from './types.js';
import type { Publication } from './wire/content.js';

/** Where the broker of the broker `name` takes a `HubRequest`, on its own node. */
export const hubAddress = (name: string): string => `${INTERNAL_PREFIX}mqtt.${name}`;

export interface BrokerConfig {
  name: string;
  store: string | undefined;
  limits: Limits;
}

export type HubRequest =
  /** The broker asks back, and is never answered: that request fails when the listener's thread dies. */
  | ({ type: 'attach'; link: string; rules: Rules } & BrokerConfig)
  /** Never answered, for the same reason. */
  | { type: 'watch' }
  | { type: 'publish'; publication: Publication }
  | { type: 'stats' };

/** A client that has logged in. */
export interface ClientConnect {
  type: 'connect';
  clientId: string;
  clean: boolean;
  /** Seconds that its session outlives the connection. */
  expiry: number;
  receiveMaximum: number;
  will: Publication | undefined;
  willDelay: number;
  /** Who it logged in as. A session goes on only for the same. */
  owner: string;
  user: Identity | undefined;
}

export interface ClientDisconnect {
  type: 'disconnect';
  /** `held` waits a little for a client that we sent away to come back. */
  will: 'discarded' | 'due' | 'held';
  /** A new one, from DISCONNECT. */
  expiry?: number | undefined;
}

export interface Subscribing {
  type: 'subscribe';
  packetId: number;
  /** A number stands for a refusal. */
  subscriptions: (MqttSubscription | number)[];
  identifier: number;
}

export type ToBroker =
  | ClientConnect
  | ClientDisconnect
  | Subscribing
  | { type: 'unsubscribe'; packetId: number; filters: readonly string[] }
  /** The client's socket has taken this much of what it was sent. */
  | { type: 'written'; bytes: number }
  | { type: 'tooLarge' }
  /** Answered in kind, once all before it is handled and stored. */
  | { type: 'mark'; bytes: number }
  /** The listener is about to close its clients: say which have nothing left to lose. */
  | { type: 'leaving'; replaced: boolean }
  | { type: 'detach' };

export type ToListener =
  | { type: 'accept'; sessionPresent: boolean }
  | { type: 'suback' | 'unsuback'; packetId: number; codes: number[] }
  | { type: 'close'; reason: number }
  | { type: 'mark'; bytes: number };
