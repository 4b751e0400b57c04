// What the two ends of one connection say to each other, beside messages and acknowledgements.
import type { MqttSubscription } from './types.js';
import type { Publication } from './wire/content.js';

/** A client that has logged in. */
export interface ClientConnect {
  clientId: string;
  clean: boolean;
  /** Seconds that its session outlives the connection. */
  expiry: number;
  receiveMaximum: number;
  will: Publication | undefined;
  willDelay: number;
  /** Who it logged in as. A session goes on only for the same. */
  owner: string;
  /** Serialized at once, so that claims that cannot cross threads fail this client and not a whole batch. */
  user: Uint8Array | undefined;
}

/** `held` waits a little for a client that we sent away to come back. */
export type WillFate = 'discarded' | 'due' | 'held';

export interface BrokerEnd {
  /** A number stands for a refusal. */
  subscribe(
    packetId: number,
    subscriptions: (MqttSubscription | number)[],
    identifier: number,
  ): void;
  unsubscribe(packetId: number, filters: readonly string[]): void;
  /** The client's socket has taken this much of what it was sent. */
  written(bytes: number): void;
  tooLarge(): void;
  /** `expiry` is a new one, from DISCONNECT. */
  disconnected(will: WillFate, expiry?: number): void;
}

export interface ListenerEnd {
  connack(sessionPresent: boolean): void;
  answer(type: 'suback' | 'unsuback', packetId: number, codes: number[]): void;
  close(reason: number): void;
}
