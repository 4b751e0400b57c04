import { deserialize } from 'node:v8';
import type { Identity } from '../../../base/identity/index.js';
import type { BrokerEnd, BrokerLink, ClientConnect, WillFate } from '../link.js';
import { Reason } from '../reasons.js';
import { isShared } from '../topics.js';
import type { MqttSubscription } from '../types.js';
import { Flags, Type } from '../wire/bytes.js';
import type { Content } from '../wire/content.js';
import type { Broker } from './broker.js';
import { ApplicationMessage } from './message.js';
import { type MqttSession, SessionClient } from './session.js';

/** A connection, as the broker sees it: it acts on what the client sends. */
export class ConnectedClient extends SessionClient implements BrokerEnd {
  readonly clientId: string;
  readonly user: Identity | undefined;

  constructor(
    private readonly broker: Broker,
    link: BrokerLink<ConnectedClient>,
    id: number,
    readonly connect: ClientConnect,
  ) {
    super(link, id);
    this.clientId = connect.clientId;
    this.user = connect.user && deserialize(connect.user);
  }

  receiveMessage(content: Content, flags: number, expiry: number): void {
    const { session, broker } = this;
    if (!session) return;
    const qos = Flags.qos(flags);
    const packetId = Flags.packetId(flags);
    let reason: number = Reason.SUCCESS;
    if (flags & Flags.REFUSED) {
      reason = Reason.NOT_AUTHORIZED;
      broker.stats.drop('notAuthorized', this.clientId);
    } else if (qos < 2 || isFirst(session, packetId)) {
      const message = ApplicationMessage.fresh(content, qos, (flags & Flags.RETAIN) !== 0, expiry);
      const wanted = broker.publish(message, this, session);
      if (!wanted && qos === 1) reason = Reason.NO_MATCHING_SUBSCRIBERS;
    }
    if (qos > 0) this.sendAck(qos === 1 ? Type.PUBACK : Type.PUBREC, packetId, reason);
  }

  receiveAck(type: number, packetId: number, reason: number): void {
    const { session } = this;
    if (session && type === Type.PUBREL) {
      const known = session.received?.delete(packetId);
      if (known) session.store?.deleteReceived(session, packetId);
      this.sendAck(Type.PUBCOMP, packetId, known ? 0 : Reason.PACKET_IDENTIFIER_NOT_FOUND);
    } else session?.acknowledged(this, type, packetId, reason);
  }

  subscribe(
    packetId: number,
    subscriptions: (MqttSubscription | number)[],
    identifier: number,
  ): void {
    const { session } = this;
    if (!session) return;
    const { router, lookups, stats } = this.broker;
    const owed: string[] = [];
    const codes = subscriptions.map((asked) => {
      if (typeof asked === 'number') return asked;
      const { filter, retainHandling } = asked;
      if (!router.hasRoom(session, filter)) {
        stats.drop('subscriptionsFull', this.clientId);
        return Reason.QUOTA_EXCEEDED;
      }
      const subscription = { ...asked, identifier };
      const wantsRetained =
        retainHandling === 0 || (retainHandling === 1 && !session.subscriptions.has(filter));
      if (wantsRetained && !isShared(filter)) owed.push(filter);
      router.subscribe(session, subscription);
      session.store?.saveSubscription(session, subscription);
      return asked.qos;
    });
    this.send('answer', 'suback', packetId, codes);
    lookups.request(session, owed);
  }

  unsubscribe(packetId: number, filters: readonly string[]): void {
    const { session, broker } = this;
    if (!session) return;
    const codes = filters.map((filter) => {
      if (!broker.router.unsubscribe(session, filter)) return Reason.NO_SUBSCRIPTION_EXISTED;
      broker.lookups.cancel(session, filter);
      session.store?.deleteSubscription(session, filter);
      return Reason.SUCCESS;
    });
    this.send('answer', 'unsuback', packetId, codes);
  }

  written(bytes: number): void {
    this.unwritten -= bytes;
    this.session?.pump();
  }

  tooLarge(): void {
    if (this.session) this.broker.stats.drop('tooLarge', this.clientId);
  }

  disconnected(will: WillFate, expiry?: number): void {
    this.link.clients.delete(this.id);
    this.broker.sessions.leave(this, will, expiry);
    this.broker.sessions.trim();
  }
}

/** Notes a QoS 2 message, so that it is passed on once however often it is sent. */
function isFirst(session: MqttSession, packetId: number): boolean {
  if (session.received?.has(packetId)) return false;
  session.received = (session.received ?? new Set<number>()).add(packetId);
  session.store?.saveReceived(session, packetId);
  return true;
}
