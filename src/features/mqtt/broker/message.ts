import { MESSAGE_OVERHEAD } from '../link.js';
import type { QoS } from '../types.js';
import type { Binary } from '../wire/bytes.js';
import { type Content, sizeOf } from '../wire/content.js';

/** A message as plain data, for another node or the store. */
export interface MessageState extends Content {
  readonly qos: QoS;
  readonly retain: boolean;
  /** Milliseconds since 1970, or 0 for never. */
  readonly expiresAt: number;
}

/** One published message, shared by all the sessions that wait for it. */
export class ApplicationMessage implements MessageState {
  readonly topic: string;
  readonly properties: Binary;
  readonly payload: Binary;
  /** What it counts for in queues and on links. */
  readonly weight: number;
  /** The deliveries that hold it. */
  holders = 0;
  /** Its row in the store, once it has had one. */
  row = 0;

  constructor(
    content: Content,
    readonly qos: QoS,
    readonly retain: boolean,
    readonly expiresAt: number,
  ) {
    this.topic = content.topic;
    this.properties = content.properties;
    this.payload = content.payload;
    this.weight = sizeOf(content) + MESSAGE_OVERHEAD;
  }

  /** `expiry` is in seconds from now, or -1. */
  static fresh(content: Content, qos: QoS, retain: boolean, expiry: number): ApplicationMessage {
    // An interval of 0 must still reach those who are there now.
    return new ApplicationMessage(
      content,
      qos,
      retain,
      expiry < 0 ? 0 : Date.now() + (expiry * 1000 || 100),
    );
  }

  static revive(state: MessageState): ApplicationMessage {
    return new ApplicationMessage(state, state.qos, state.retain, state.expiresAt);
  }

  get state(): MessageState {
    const { topic, properties, payload, qos, retain, expiresAt } = this;
    return { topic, properties, payload, qos, retain, expiresAt };
  }

  get expired(): boolean {
    return this.expiresAt !== 0 && this.expiresAt <= Date.now();
  }

  /** The seconds that are left, or -1. */
  get expiry(): number {
    return this.expiresAt === 0
      ? -1
      : Math.max(0, Math.round((this.expiresAt - Date.now()) / 1000));
  }
}

/** A message on its way to one session. */
export interface Delivery {
  readonly message: ApplicationMessage;
  readonly qos: QoS;
  readonly retain: boolean;
  /** The encoded identifiers of the subscriptions that it matched. */
  readonly identifiers: Binary;
  /** The shared subscription that it came by, or empty. */
  readonly share: string;
  /** 0 until it is sent. */
  packetId: number;
  /** The client has sent PUBREC, so only PUBREL may be sent again. */
  released: boolean;
  /** Its row in the store, or 0. */
  row: number;
}
