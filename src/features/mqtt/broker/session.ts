import type { Identity } from '../../../base/identity/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { Limits } from '../limits.js';
import { type ClientConnect, LinkedClient, type ListenerEnd, MESSAGE_OVERHEAD } from '../link.js';
import { FAILURE, Reason } from '../reasons.js';
import type { QoS } from '../types.js';
import { type Binary, Flags, MAX_PACKET_ID, Type } from '../wire/bytes.js';
import { lower } from '../wire/content.js';
import type { ApplicationMessage, Delivery } from './message.js';
import type { MqttSessionState, SubscriptionState } from './records.js';
import type { BrokerStats } from './stats.js';
import type { BrokerStore } from './store.js';

export interface Subscription extends SubscriptionState {
  readonly session: MqttSession;
}

/** The connection of a session. */
export abstract class SessionClient extends LinkedClient<ListenerEnd> {
  abstract readonly connect: ClientConnect;
  abstract readonly user: Identity | undefined;
  /** Set while the session is this connection's. */
  session: MqttSession | undefined;
  /** Bytes sent to it that its socket has not taken yet. */
  unwritten = 0;
  /** Its listener is stopping, and waits to hear that it can be closed. */
  leaving = false;
  /** It has been told to close, and is sent nothing more. */
  closing = false;
  gone = false;
  onGone: (() => void) | undefined;

  close(reason: number): void {
    if (!this.closing) this.send('close', reason);
    this.closing = true;
  }
}

/** What all parts of a broker share. */
export interface BrokerScope {
  limits: Limits;
  readonly stats: BrokerStats;
  readonly store: BrokerStore | undefined;
}

/** What may be on its way to one socket. More waits in the session's queue. */
const WINDOW = 1024 * 1024;
/** A connected session with less than this is not the reason that the broker is full. */
const SMALL_BACKLOG = 64 * 1024;

/** What one client id has subscribed to, and the messages on their way to it. */
export class MqttSession {
  client: SessionClient | undefined;
  /** Seconds that it outlives its connection. */
  expiry = 0;
  offlineSince = 0;
  cancelExpiry: (() => void) | undefined;
  /** Set while the session is kept in the store. */
  store: BrokerStore | undefined;
  readonly subscriptions = new Map<string, Subscription>();
  /** The ids of the client's QoS 2 messages that were passed on, until their PUBREL. */
  received: Set<number> | undefined;
  /** Where the router gathers what this session's filters make of one message. */
  matchRound = 0;
  matchQos: QoS = 0;
  matchRetain = false;
  matchIdentifiers: Binary = '';
  readonly #queue = new Fifo<Delivery>();
  #inflight = new Map<number, Delivery>();
  /** Sent on an earlier connection, and to be sent again first. */
  #unconfirmed: Map<number, Delivery> | undefined;
  #bytes = 0;
  #lastId = 0;

  constructor(
    private readonly broker: BrokerScope,
    readonly clientId: string,
    readonly owner: string,
  ) {}

  get state(): MqttSessionState {
    const { clientId, owner, expiry, offlineSince } = this;
    const subscriptions = [...this.subscriptions.values()].map(({ session: _, ...state }) => state);
    return {
      clientId,
      owner,
      expiry,
      offlineSince,
      subscriptions,
      received: [...(this.received ?? [])],
    };
  }

  get online(): boolean {
    return this.client !== undefined && !this.client.closing;
  }

  get backlog(): number {
    return this.#bytes;
  }

  /** `maxQos` is that of the subscription. */
  offer(message: ApplicationMessage, maxQos: QoS, retain: boolean, ids: Binary, share = ''): void {
    const qos = lower(maxQos, message.qos);
    const { client } = this;
    if (qos === 0 && !client) return;
    const ready = this.#queue.length === 0 && client !== undefined && this.#canSend(client, qos);
    if (ready && qos === 0) {
      this.#transmit(client, message, retain ? Flags.RETAIN : 0, ids);
    } else if (this.#admits(message, ready)) {
      const delivery = {
        message,
        qos,
        retain,
        identifiers: ids,
        share,
        packetId: 0,
        released: false,
        row: 0,
      };
      this.#hold(delivery);
      if (ready) this.#send(client, delivery);
      else this.#queue.push(delivery);
    }
  }

  /** Takes in a delivery from the store or another node, in its old order. */
  restore(delivery: Delivery): void {
    this.#hold(delivery);
    if (delivery.packetId === 0) this.#queue.push(delivery);
    else this.#unconfirmed = (this.#unconfirmed ?? new Map()).set(delivery.packetId, delivery);
  }

  /** The client's answer to something that it was sent. */
  acknowledged(client: SessionClient, type: number, packetId: number, reason: number): void {
    const delivery = this.#inflight.get(packetId) ?? this.#unconfirmed?.get(packetId);
    if (type === Type.PUBREC && reason < FAILURE) {
      const known = delivery?.qos === 2;
      client.sendAck(Type.PUBREL, packetId, known ? 0 : Reason.PACKET_IDENTIFIER_NOT_FOUND);
      if (!known) return;
      delivery.released = true;
      this.store?.saveDelivery(this, delivery);
    } else if (delivery && (delivery.qos === 1) === (type === Type.PUBACK)) {
      if (!this.#inflight.delete(packetId)) this.#confirm(packetId);
      this.#release(delivery);
      this.pump();
    }
  }

  /** Sends what waits, as far as the client has room. */
  pump(): void {
    const { client } = this;
    if (!client) return;
    if (this.#unconfirmed) this.#resend(client, this.#unconfirmed);
    const queue = this.#queue;
    for (let next = queue.peek(); next && this.#canSend(client, next.qos); next = queue.peek()) {
      queue.shift();
      if (next.message.expired) this.#expire(next);
      else this.#send(client, next);
    }
    // A session that lasts loses nothing by a close. Another is first given all that it is owed.
    if (client.leaving && (this.expiry > 0 || this.#bytes === 0))
      client.close(Reason.SERVER_SHUTTING_DOWN);
  }

  /** The connection has gone: what it did not answer will be sent again. */
  suspend(): void {
    this.client = undefined;
    if (this.#inflight.size === 0) return;
    this.#unconfirmed = new Map([...this.#inflight, ...(this.#unconfirmed ?? [])]);
    this.#inflight = new Map();
  }

  /** Empties a suspended session, and gives its deliveries in order. */
  takeAll(): Delivery[] {
    const all = [...(this.#unconfirmed?.values() ?? []), ...this.#queue.takeAll()];
    this.#unconfirmed = undefined;
    for (const delivery of all) this.#release(delivery);
    return all;
  }

  #canSend(client: SessionClient, qos: QoS): boolean {
    return !this.#unconfirmed && this.#hasRoom(client, qos);
  }

  #hasRoom(client: SessionClient, qos: QoS): boolean {
    if (client.closing || client.unwritten >= WINDOW) return false;
    return (
      qos === 0 ||
      this.#inflight.size < Math.min(client.connect.receiveMaximum, this.broker.limits.maxInflight)
    );
  }

  #admits(message: ApplicationMessage, ready: boolean): boolean {
    const { limits, stats } = this.broker;
    const queue = this.#queue;
    while (queue.peek()?.message.expired) this.#expire(queue.shift() as Delivery);
    const over = this.#bytes + message.weight > limits.maxQueuedBytes;
    if (ready ? over && this.#bytes > 0 : over || queue.length >= limits.maxQueuedMessages) {
      stats.drop('queueFull', this.clientId);
      return false;
    }
    if (stats.queuedBytes < limits.maxTotalQueuedBytes) return true;
    if (this.client && this.#bytes < SMALL_BACKLOG) return true;
    stats.drop('brokerFull', this.clientId);
    return false;
  }

  #send(client: SessionClient, delivery: Delivery): void {
    const { message, qos, retain, identifiers } = delivery;
    if (qos === 0) this.#release(delivery);
    else {
      do this.#lastId = (this.#lastId % MAX_PACKET_ID) + 1;
      while (this.#inflight.has(this.#lastId));
      delivery.packetId = this.#lastId;
      this.#inflight.set(this.#lastId, delivery);
      this.store?.saveDelivery(this, delivery);
    }
    this.#transmit(client, message, Flags.of(qos, retain, delivery.packetId), identifiers);
  }

  #resend(client: SessionClient, unconfirmed: Map<number, Delivery>): void {
    for (const [packetId, delivery] of unconfirmed) {
      const { message, qos, retain, identifiers, released } = delivery;
      if (!this.#hasRoom(client, qos)) return;
      this.#confirm(packetId);
      this.#inflight.set(packetId, delivery);
      if (released) client.sendAck(Type.PUBREL, packetId, 0);
      else
        this.#transmit(client, message, Flags.of(qos, retain, packetId) | Flags.DUP, identifiers);
    }
  }

  #confirm(packetId: number): void {
    if (this.#unconfirmed?.delete(packetId) && this.#unconfirmed.size === 0)
      this.#unconfirmed = undefined;
  }

  #transmit(
    client: SessionClient,
    message: ApplicationMessage,
    flags: number,
    identifiers: Binary,
  ): void {
    client.unwritten += message.weight + identifiers.length;
    client.sendMessage(message, flags, message.expiry, identifiers);
    this.broker.stats.sent++;
  }

  #expire(delivery: Delivery): void {
    this.#release(delivery);
    this.broker.stats.drop('expired', this.clientId);
  }

  #hold(delivery: Delivery): void {
    const { message } = delivery;
    const { stats } = this.broker;
    this.#bytes += message.weight + delivery.identifiers.length;
    stats.queuedMessages++;
    stats.queuedBytes += message.holders++ === 0 ? message.weight : MESSAGE_OVERHEAD;
    if (delivery.qos > 0 && delivery.row === 0) this.store?.saveDelivery(this, delivery);
  }

  #release(delivery: Delivery): void {
    const { message } = delivery;
    const { stats } = this.broker;
    this.#bytes -= message.weight + delivery.identifiers.length;
    stats.queuedMessages--;
    stats.queuedBytes -= --message.holders === 0 ? message.weight : MESSAGE_OVERHEAD;
    this.store?.deleteDelivery(delivery);
  }
}
