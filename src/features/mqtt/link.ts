import { BroadcastChannel } from 'node:worker_threads';
import type { QoS } from './types.js';
import type { Binary, Content } from './wire/content.js';

/** How one message travels on one connection. It fits a small integer, which crosses threads fastest. */
export const Flags = {
  RETAIN: 4,
  DUP: 8,
  /** From a client that may not publish it. It has no content, and is only to be answered. */
  REFUSED: 16,
  of: (qos: number, retain: boolean, packetId: number): number =>
    qos | (retain ? 4 : 0) | (packetId << 5),
  qos: (flags: number): QoS => (flags & 3) as QoS,
  packetId: (flags: number): number => flags >> 5,
} as const;

/** What a message counts for, in the bytes that either end may have on the way. */
export const MESSAGE_OVERHEAD = 64;

/** One end of a link. `client` numbers a connection; 0 is the instance itself. */
export interface Receiver<Notice> {
  message(
    client: number,
    content: Content,
    flags: number,
    expiry: number,
    identifiers: Binary,
  ): void;
  /** `type` is that of the packet. */
  ack(client: number, type: number, packetId: number, reason: number): void;
  notice(client: number, notice: Notice): void;
}

const CONTENT = 0;
const EXTRAS = 1;
const MESSAGE = 2;
const ACK = 3;
const NOTICE = 4;

/**
 * Joins one instance to its node's broker. All that one turn of the event loop has to say crosses in one
 * flat list, and a message for many clients crosses once. It goes past the bus, whose interceptors,
 * traces and size limit are the application's.
 */
export class BrokerLink<Outgoing, Incoming> {
  readonly #channel: BroadcastChannel;
  #batch: unknown[] = [];
  #content: Content | undefined;
  #closed = false;

  constructor(
    name: string,
    private readonly receiver: Receiver<Incoming>,
    /** Called at the first word of a batch. The owner must then call `flush` soon. */
    private readonly begun: () => void,
  ) {
    this.#channel = new BroadcastChannel(name);
    this.#channel.onmessage = (event) => this.#read((event as { data: unknown[] }).data);
  }

  message(
    client: number,
    content: Content,
    flags: number,
    expiry: number,
    identifiers: Binary,
  ): void {
    const batch = this.#open();
    if (content !== this.#content) {
      this.#content = content;
      batch.push(CONTENT, content.topic, content.properties, content.payload);
    }
    if (expiry >= 0 || identifiers !== '') batch.push(EXTRAS, expiry, identifiers);
    batch.push(MESSAGE, client, flags);
  }

  ack(client: number, type: number, packetId: number, reason: number): void {
    this.#open().push(ACK, client, (type << 24) | (reason << 16) | packetId);
  }

  notice(client: number, notice: Outgoing): void {
    this.#open().push(NOTICE, client, notice);
  }

  flush(): void {
    if (this.#batch.length === 0) return;
    if (!this.#closed) this.#channel.postMessage(this.#batch);
    this.#batch = [];
    this.#content = undefined;
  }

  /** What has not been flushed is dropped. */
  close(): void {
    this.#closed = true;
    this.#channel.close();
  }

  #open(): unknown[] {
    if (this.#batch.length === 0) this.begun();
    return this.#batch;
  }

  #read(batch: unknown[]): void {
    const { receiver } = this;
    let content: Content | undefined;
    let expiry = -1;
    let identifiers = '';
    for (let at = 0; at < batch.length && !this.#closed; at += 3) {
      const kind = batch[at];
      const first = batch[at + 1];
      const second = batch[at + 2];
      if (kind === MESSAGE) {
        receiver.message(
          first as number,
          content as Content,
          second as number,
          expiry,
          identifiers,
        );
        expiry = -1;
        identifiers = '';
      } else if (kind === ACK) {
        const word = second as number;
        receiver.ack(first as number, word >> 24, word & 65_535, (word >> 16) & 255);
      } else if (kind === CONTENT) {
        content = { topic: first, properties: second, payload: batch[++at + 2] } as Content;
      } else if (kind === EXTRAS) {
        expiry = first as number;
        identifiers = second as Binary;
      } else receiver.notice(first as number, second as Incoming);
    }
  }
}
