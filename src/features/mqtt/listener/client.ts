import { serialize } from 'node:v8';
import { identityOf } from '../../../base/identity/index.js';
import { isThenable } from '../../../base/util/index.js';
import {
  type BrokerEnd,
  type BrokerLink,
  LinkedClient,
  type ListenerEnd,
  MESSAGE_OVERHEAD,
} from '../link.js';
import { Reason } from '../reasons.js';
import type { MqttEndpoint } from '../server/endpoint.js';
import type { MqttAck, MqttClose, MqttSubscribe, MqttSubscription } from '../types.js';
import { type AckType, type Binary, Flags, MAX_PACKET_ID, Type } from '../wire/bytes.js';
import { type Content, type IncomingPublication, sizeOf } from '../wire/content.js';
import { grant, mayPublish } from './access.js';
import type { MqttClient, Policy } from './options.js';

const NEVER = 2 ** 32 - 1;
/** The broker hears of what a socket has taken in lumps of this size. */
const WRITTEN_LUMP = 64 * 1024;
const NOTHING: Content = { topic: '', properties: '', payload: '' };

/** What a client needs of its listener. */
export interface ClientOwner {
  readonly link: BrokerLink<ListenerClient>;
  readonly policy: Policy;
  /** Whether a new version serves the port, so that clients which are sent away will be back. */
  readonly replaced: boolean;
  /** Counts what a client has just sent to the broker. */
  charge(client: ListenerClient, size: number): void;
}

/** A client that has logged in, on the instance that has its connection. Its session is at the broker. */
export class ListenerClient extends LinkedClient<BrokerEnd> implements ListenerEnd {
  /** What it has sent to the broker in the listener's round `round`. */
  spent = 0;
  round = 0;
  #unreported = 0;
  #nextExpiry: number | undefined;

  constructor(
    private readonly listener: ClientOwner,
    id: number,
    readonly endpoint: MqttEndpoint,
    private readonly login: MqttClient,
  ) {
    super(listener.link, id);
    endpoint.receiver = this;
    endpoint.onSubscribe((request) => this.#subscribe(request));
    endpoint.onUnsubscribe(({ packetId, filters }) => {
      this.send('unsubscribe', packetId, filters);
      listener.charge(this, filters.join().length);
    });
    endpoint.onDisconnect(({ properties }) => {
      this.#nextExpiry = properties.sessionExpiryInterval;
    });
    endpoint.onClose((close) => this.#closed(close));
    this.#connect();
  }

  received(publication: IncomingPublication): void {
    const allowed = mayPublish(this.listener.policy, this.login, publication);
    if (isThenable(allowed)) this.#after(allowed, (verdict) => this.#publish(publication, verdict));
    else this.#publish(publication, allowed);
  }

  acknowledged(type: number, { packetId, reasonCode }: MqttAck): void {
    this.sendAck(type, packetId, reasonCode);
    this.listener.charge(this, 0);
  }

  receiveMessage(content: Content, flags: number, expiry: number, identifiers: Binary): void {
    if (!this.endpoint.forward(content, flags, expiry, identifiers)) {
      // The specification says to go on as if it had been delivered.
      const qos = Flags.qos(flags);
      const type = qos === 1 ? Type.PUBACK : Type.PUBREC;
      if (qos > 0) this.sendAck(type, Flags.packetId(flags), Reason.PACKET_TOO_LARGE);
      this.send('tooLarge');
    }
    this.#unreported += sizeOf(content) + MESSAGE_OVERHEAD + identifiers.length;
    if (this.#unreported >= WRITTEN_LUMP) this.#reportWritten();
  }

  receiveAck(type: number, packetId: number, reason: number): void {
    this.endpoint.acknowledge(type as AckType, packetId, reason);
  }

  /** It says where the broker overrules what the client asked for. */
  connack(sessionPresent: boolean): void {
    const { maxKeepAliveSeconds, maxExpirySeconds } = this.listener.policy;
    const keepAlive = this.endpoint.keepAliveSeconds || Number.POSITIVE_INFINITY;
    const properties = {
      ...(keepAlive > maxKeepAliveSeconds && { serverKeepAlive: maxKeepAliveSeconds }),
      ...(this.#wantedExpiry > maxExpirySeconds && { sessionExpiryInterval: maxExpirySeconds }),
    };
    this.endpoint.accept({ sessionPresent, properties });
  }

  answer(type: 'suback' | 'unsuback', packetId: number, codes: number[]): void {
    this.endpoint[type](packetId, codes);
  }

  close(reason: number): void {
    if (reason === Reason.SERVER_SHUTTING_DOWN) this.endpoint.dismiss(this.listener.replaced);
    else this.endpoint.close(reason);
  }

  /** Seconds that the client wants its session to outlive the connection. */
  get #wantedExpiry(): number {
    const { protocolVersion, properties, clean } = this.endpoint;
    if (protocolVersion === 5) return properties.sessionExpiryInterval ?? 0;
    return clean ? 0 : NEVER;
  }

  #allowedExpiry(wanted: number): number {
    return Math.min(
      wanted === NEVER ? Number.POSITIVE_INFINITY : wanted,
      this.listener.policy.maxExpirySeconds,
    );
  }

  #connect(): void {
    const { endpoint, login, listener } = this;
    const { encodedWill: will } = endpoint;
    const user = login.user && identityOf(login.user);
    const owner = user ? `user ${user.id}` : `name ${login.username ?? ''}`;
    this.sendConnect({
      clientId: endpoint.clientId,
      clean: endpoint.clean,
      expiry: this.#allowedExpiry(this.#wantedExpiry),
      receiveMaximum: endpoint.properties.receiveMaximum ?? MAX_PACKET_ID,
      will,
      willDelay: endpoint.will?.properties.willDelayInterval ?? 0,
      owner: listener.policy.authenticate ? owner : '',
      user: user && serialize(user),
    });
    listener.charge(this, will ? sizeOf(will) : 0);
  }

  #publish(publication: IncomingPublication, allowed: boolean): void {
    const { qos, retain, packetId, expiry } = publication;
    const flags = Flags.of(qos, retain, packetId);
    if (allowed) this.sendMessage(publication, flags, expiry, '');
    else this.sendMessage(NOTHING, flags | Flags.REFUSED, -1, '');
    this.listener.charge(this, sizeOf(publication));
  }

  #subscribe({ packetId, subscriptions, properties }: MqttSubscribe): void {
    const { policy } = this.listener;
    const bytes = subscriptions.reduce(
      (sum, { filter }) => sum + filter.length + MESSAGE_OVERHEAD,
      0,
    );
    const send = (granted: (MqttSubscription | number)[]): void => {
      this.send('subscribe', packetId, granted, properties.subscriptionIdentifier ?? 0);
      this.listener.charge(this, bytes);
    };
    if (!policy.authorizeSubscribe) send([...subscriptions]);
    else this.#after(Promise.all(subscriptions.map((one) => grant(policy, this.login, one))), send);
  }

  /** The client's later packets wait for a hook, so that their order holds. */
  #after<T>(verdict: PromiseLike<T>, then: (verdict: T) => void): void {
    const { endpoint } = this;
    endpoint.pause();
    verdict.then(
      (value) => {
        if (endpoint.connected) then(value);
        endpoint.resume();
      },
      (error) => endpoint.crashed(error),
    );
  }

  #reportWritten(): void {
    const bytes = this.#unreported;
    this.#unreported = 0;
    this.endpoint.connection.whenWritten(() => this.send('written', bytes));
  }

  #closed({ clean, reasonCode }: MqttClose): void {
    const sentAway = !clean && reasonCode === Reason.SERVER_SHUTTING_DOWN && this.listener.replaced;
    const will = clean && reasonCode === Reason.SUCCESS ? 'discarded' : sentAway ? 'held' : 'due';
    this.send('disconnected', will, this.#nextExpiry && this.#allowedExpiry(this.#nextExpiry));
  }
}
