import { AsyncResource } from 'node:async_hooks';
import type { MqttSubscription } from './types.js';
import type { Binary } from './wire/bytes.js';
import type { Content, Publication } from './wire/content.js';

/** What a message counts for, in the bytes that either end may have on the way. */
export const MESSAGE_OVERHEAD = 64;

export const MAX_CLIENT_NUMBER: number = 2 ** 30 - 1;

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

/** What the two ends of one connection say to each other, beside messages and acknowledgements. */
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

/** Three numbers for each entry: its kind, its client and one more. The rest of it is in `values`. */
export type LinkBatch = [numbers: Uint8Array, values: unknown[]];

const CONTENT = 0;
/** Content with the topic and properties of the last. */
const PAYLOAD = 1;
const EXTRAS = 2;
const MESSAGE = 3;
const ACK = 4;
const CALL = 5;
const CONNECT = 6;

/**
 * One end of the traffic between a listener and its node's broker. All that one turn of the event loop
 * has to say crosses their lease in one send, and a message for many clients crosses once: a send for
 * each would cost several times what the delivery does.
 */
export class BrokerLink<Client extends LinkedClient<unknown>> {
  readonly clients = new Map<number, Client>();
  onConnect: ((id: number, connect: ClientConnect) => void) | undefined;
  #numbers: number[] = [];
  #values: unknown[] = [];
  #content: Content | undefined;
  /** The next batch grows until the lease has taken the last, so its queue never overflows. */
  #taken: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly send: (batch: LinkBatch) => Promise<unknown>,
    private readonly soon: (flush: () => void) => void,
  ) {}

  add(kind: number, id: number, number: number, value?: unknown): void {
    if (this.#numbers.push(kind, id, number) === 3) void this.#taken.then(this.#schedule);
    if (value !== undefined) this.#values.push(value);
  }

  /** For the messages that are added next. */
  setContent(content: Content): void {
    const last = this.#content;
    if (content === last) return;
    this.#content = content;
    const same = content.topic === last?.topic && content.properties === last.properties;
    if (!same) this.#values.push(content.topic, content.properties);
    this.add(same ? PAYLOAD : CONTENT, 0, 0, content.payload);
  }

  /** Bound, because a batch is many clients', and must not carry the user or trace of the work that began it. */
  readonly flush: () => void = AsyncResource.bind(() => {
    if (this.#numbers.length === 0) return;
    const batch: LinkBatch = [new Uint8Array(new Int32Array(this.#numbers).buffer), this.#values];
    this.#numbers = [];
    this.#values = [];
    this.#content = undefined;
    this.#taken = this.send(batch);
  });

  /** A failure ends the thread: the rest of the batch is lost, and clients would wait for it for ever. */
  readonly receive = (...[bytes, values]: LinkBatch): void => {
    try {
      this.#read(new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4), values);
    } catch (error) {
      process.nextTick(() => {
        throw error;
      });
    }
  };

  readonly #schedule = (): void => this.soon(this.flush);

  #read(numbers: Int32Array, values: unknown[]): void {
    let content: Content = { topic: '', properties: '', payload: '' };
    let expiry = -1;
    let identifiers = '';
    for (let at = 0, next = 0; at < numbers.length; at += 3) {
      const kind = numbers[at];
      const id = numbers[at + 1] as number;
      const number = numbers[at + 2] as number;
      if (kind === MESSAGE) {
        this.clients.get(id)?.receiveMessage(content, number, expiry, identifiers);
        expiry = -1;
        identifiers = '';
      } else if (kind === ACK) {
        this.clients.get(id)?.receiveAck(number >> 24, number & 65_535, (number >> 16) & 255);
      } else if (kind === CONTENT || kind === PAYLOAD) {
        const topic = kind === PAYLOAD ? content.topic : values[next++];
        const properties = kind === PAYLOAD ? content.properties : values[next++];
        content = { topic, properties, payload: values[next++] } as Content;
      } else if (kind === EXTRAS) {
        // An unsigned interval and -1 do not both fit 32 bits, so the client's place says which it is.
        expiry = id === 0 ? -1 : number >>> 0;
        identifiers = values[next++] as Binary;
      } else if (kind === CALL) {
        const [method, ...args] = values[next++] as [string, ...unknown[]];
        const client: object | undefined = this.clients.get(id);
        if (client) Reflect.apply(Reflect.get(client, method), client, args);
      } else this.onConnect?.(id, values[next++] as ClientConnect);
    }
  }
}

type ArgsOf<Method> = Method extends (...args: infer Args) => void ? Args : never;

/** One connection at one end of a link. `Other` is the same connection at the other end. */
export abstract class LinkedClient<Other> {
  constructor(
    protected readonly link: BrokerLink<LinkedClient<unknown>>,
    readonly id: number,
  ) {}

  /** `flags` are a message's `Flags`. */
  abstract receiveMessage(
    content: Content,
    flags: number,
    expiry: number,
    identifiers: Binary,
  ): void;
  /** `type` is that of the packet. */
  abstract receiveAck(type: number, packetId: number, reason: number): void;

  sendMessage(content: Content, flags: number, expiry: number, identifiers: Binary): void {
    this.link.setContent(content);
    if (expiry >= 0 || identifiers !== '')
      this.link.add(EXTRAS, expiry < 0 ? 0 : 1, expiry, identifiers);
    this.link.add(MESSAGE, this.id, flags);
  }

  sendAck(type: number, packetId: number, reason: number): void {
    this.link.add(ACK, this.id, (type << 24) | (reason << 16) | packetId);
  }

  sendConnect(connect: ClientConnect): void {
    this.link.add(CONNECT, this.id, 0, connect);
  }

  send<Name extends keyof Other>(method: Name, ...args: ArgsOf<Other[Name]>): void {
    this.link.add(CALL, this.id, 0, [method, ...args]);
  }
}
