import { identityOf } from '../../../base/identity/index.js';
import { isThenable } from '../../../base/util/index.js';
import { Flags, MESSAGE_OVERHEAD } from '../link.js';
import type { ToBroker, ToListener } from '../notices.js';
import { Reason } from '../reasons.js';
import type { MqttEndpoint } from '../server/endpoint.js';
import type { ConnackProperties, MqttAck, MqttClose, MqttSubscribe } from '../types.js';
import { MAX_PACKET_ID, Type } from '../wire/bytes.js';
import { type Binary, type Content, type IncomingPublication, sizeOf } from '../wire/content.js';
import { grant, mayPublish } from './access.js';
import type { BrokerListener } from './listener.js';
import type { MqttClient } from './options.js';

const NEVER = 2 ** 32 - 1;
/** The broker hears of what a socket has taken in lumps of this size. */
const WRITTEN_LUMP = 64 * 1024;
const NOTHING: Content = { topic: '', properties: '', payload: '' };

/** A client that has logged in, on the instance that has its connection. Its session is at the broker. */
export class ListenerClient {
  /** What it has sent to the broker in the listener's round `round`. */
  spent = 0;
  round = 0;
  #unreported = 0;
  #nextExpiry: number | undefined;
  #unwatch: (() => void) | undefined;

  constructor(
    private readonly listener: BrokerListener,
    readonly id: number,
    readonly endpoint: MqttEndpoint,
    private readonly login: MqttClient,
  ) {
    endpoint.inbound.receiver = this;
    endpoint.onSubscribe((request) => this.#subscribe(request));
    endpoint.onUnsubscribe(({ packetId, filters }) => {
      this.#tell({ type: 'unsubscribe', packetId, filters }, filters.join().length);
    });
    endpoint.onPuback((ack) => this.#pass(Type.PUBACK, ack));
    endpoint.onPubrec((ack) => this.#pass(Type.PUBREC, ack));
    endpoint.onPubrel((ack) => this.#pass(Type.PUBREL, ack));
    endpoint.onPubcomp((ack) => this.#pass(Type.PUBCOMP, ack));
    endpoint.onDisconnect(({ properties }) => {
      this.#nextExpiry = properties.sessionExpiryInterval;
    });
    endpoint.onClose((close) => this.#closed(close));
    this.#arrive();
  }

  received(publication: IncomingPublication): void {
    const allowed = mayPublish(this.listener.policy, this.login, publication);
    if (isThenable(allowed)) this.#after(allowed, (verdict) => this.#publish(publication, verdict));
    else this.#publish(publication, allowed);
  }

  deliver(content: Content, flags: number, expiry: number, identifiers: Binary): void {
    const { endpoint, listener, id } = this;
    const qos = Flags.qos(flags);
    const packetId = Flags.packetId(flags);
    const retain = (flags & Flags.RETAIN) !== 0;
    const dup = (flags & Flags.DUP) !== 0;
    if (!endpoint.forward(content, qos, retain, dup, packetId, expiry, identifiers)) {
      // The specification says to go on as if it had been delivered.
      if (qos > 0)
        listener.link.ack(
          id,
          qos === 1 ? Type.PUBACK : Type.PUBREC,
          packetId,
          Reason.PACKET_TOO_LARGE,
        );
      listener.link.notice(id, { type: 'tooLarge' });
    }
    this.#unreported += sizeOf(content) + MESSAGE_OVERHEAD + identifiers.length;
    if (this.#unreported >= WRITTEN_LUMP) this.#reportWritten();
  }

  notice(notice: ToListener): void {
    const { endpoint } = this;
    if (notice.type === 'accept') {
      endpoint.accept({ sessionPresent: notice.sessionPresent, properties: this.#terms() });
    } else if (notice.type === 'close') {
      if (notice.reason === Reason.SERVER_SHUTTING_DOWN) endpoint.dismiss(this.listener.replaced);
      else endpoint.close(notice.reason);
    } else if (notice.type !== 'mark') endpoint[notice.type](notice.packetId, notice.codes);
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

  /** Where the broker overrules what the client asked for. */
  #terms(): ConnackProperties {
    const { maxKeepAliveSeconds, maxExpirySeconds } = this.listener.policy;
    const keepAlive = this.endpoint.keepAliveSeconds || Number.POSITIVE_INFINITY;
    return {
      ...(keepAlive > maxKeepAliveSeconds && { serverKeepAlive: maxKeepAliveSeconds }),
      ...(this.#wantedExpiry > maxExpirySeconds && { sessionExpiryInterval: maxExpirySeconds }),
    };
  }

  #arrive(): void {
    const { endpoint, login } = this;
    const { encodedWill: will } = endpoint;
    const user = login.user && identityOf(login.user);
    const owner = user ? `user ${user.id}` : `name ${login.username ?? ''}`;
    const connect: ToBroker = {
      type: 'connect',
      clientId: endpoint.clientId,
      clean: endpoint.clean,
      expiry: this.#allowedExpiry(this.#wantedExpiry),
      receiveMaximum: endpoint.properties.receiveMaximum ?? MAX_PACKET_ID,
      will,
      willDelay: endpoint.will?.properties.willDelayInterval ?? 0,
      owner: this.listener.policy.authenticate ? owner : '',
      // Copied now, so that claims that cannot cross threads fail this client and not a whole batch.
      user: user && structuredClone(user),
    };
    this.#tell(connect, will ? sizeOf(will) : 0);
    const close = (): void => endpoint.close(Reason.MAXIMUM_CONNECT_TIME);
    this.#unwatch = login.user && this.listener.logins?.watch(login.user, close);
  }

  #publish(publication: IncomingPublication, allowed: boolean): void {
    const { qos, retain, packetId, expiry } = publication;
    const flags = Flags.of(qos, retain, packetId);
    if (allowed) this.listener.link.message(this.id, publication, flags, expiry, '');
    else this.listener.link.message(this.id, NOTHING, flags | Flags.REFUSED, -1, '');
    this.listener.charge(this, sizeOf(publication));
  }

  #subscribe({ packetId, subscriptions, properties }: MqttSubscribe): void {
    const { policy } = this.listener;
    const identifier = properties.subscriptionIdentifier ?? 0;
    const bytes = subscriptions.reduce(
      (sum, { filter }) => sum + filter.length + MESSAGE_OVERHEAD,
      0,
    );
    const tell = (granted: Extract<ToBroker, { type: 'subscribe' }>['subscriptions']): void =>
      this.#tell({ type: 'subscribe', packetId, subscriptions: granted, identifier }, bytes);
    if (!policy.authorizeSubscribe) tell([...subscriptions]);
    else this.#after(Promise.all(subscriptions.map((one) => grant(policy, this.login, one))), tell);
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
      (error) => endpoint.inbound.crashed(error),
    );
  }

  #pass(type: number, { packetId, reasonCode }: MqttAck): void {
    this.listener.link.ack(this.id, type, packetId, reasonCode);
    this.listener.charge(this, 0);
  }

  #tell(notice: ToBroker, bytes: number): void {
    this.listener.link.notice(this.id, notice);
    this.listener.charge(this, bytes);
  }

  #reportWritten(): void {
    const bytes = this.#unreported;
    this.#unreported = 0;
    this.endpoint.connection.whenWritten(() =>
      this.listener.link.notice(this.id, { type: 'written', bytes }),
    );
  }

  #closed({ clean, reasonCode }: MqttClose): void {
    this.#unwatch?.();
    const sentAway = !clean && reasonCode === Reason.SERVER_SHUTTING_DOWN && this.listener.replaced;
    this.listener.depart(this, {
      type: 'disconnect',
      will: clean && reasonCode === Reason.SUCCESS ? 'discarded' : sentAway ? 'held' : 'due',
      expiry: this.#nextExpiry === undefined ? undefined : this.#allowedExpiry(this.#nextExpiry),
    });
  }
}
