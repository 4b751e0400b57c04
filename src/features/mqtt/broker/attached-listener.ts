import { BrokerLink, Flags, type Receiver } from '../link.js';
import type { Subscribing, ToBroker, ToListener } from '../notices.js';
import { Reason } from '../reasons.js';
import type { Rules } from '../rules.js';
import { isShared } from '../topics.js';
import { Type } from '../wire/bytes.js';
import type { Content } from '../wire/content.js';
import type { Broker } from './broker.js';
import { ConnectedClient } from './client.js';
import { ApplicationMessage } from './message.js';
import type { MqttSession } from './session.js';

/** The broker's end of the link to one listener: it acts on what that listener's clients send. */
export class AttachedListener implements Receiver<ToBroker> {
  readonly #link: BrokerLink<ToListener, ToBroker>;
  readonly #clients = new Map<number, ConnectedClient>();
  readonly #closed = new AbortController();
  readonly #dropRules: () => void;
  #leaving = false;

  constructor(
    private readonly broker: Broker,
    name: string,
    rules: Rules,
  ) {
    const flush = (): void => this.#link.flush();
    this.#link = new BrokerLink(name, this, () => broker.afterCommit(flush));
    this.#dropRules = broker.rules.add(rules);
  }

  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  message(id: number, content: Content, flags: number, expiry: number): void {
    const client = this.#clients.get(id);
    const session = client?.session;
    if (!session) return;
    const qos = Flags.qos(flags);
    const packetId = Flags.packetId(flags);
    let reason: number = Reason.SUCCESS;
    if (flags & Flags.REFUSED) {
      reason = Reason.NOT_AUTHORIZED;
      this.broker.stats.drop('notAuthorized', session.clientId);
    } else if (qos < 2 || isFirst(session, packetId)) {
      const message = ApplicationMessage.fresh(content, qos, (flags & Flags.RETAIN) !== 0, expiry);
      const wanted = this.broker.publish(message, client.connect, session);
      if (!wanted && qos === 1) reason = Reason.NO_MATCHING_SUBSCRIBERS;
    }
    if (qos > 0) client.ack(qos === 1 ? Type.PUBACK : Type.PUBREC, packetId, reason);
  }

  ack(id: number, type: number, packetId: number, reason: number): void {
    const client = this.#clients.get(id);
    const session = client?.session;
    if (!session) return;
    if (type === Type.PUBREL) {
      const known = session.received?.delete(packetId);
      if (known) session.store?.deleteReceived(session, packetId);
      client.ack(Type.PUBCOMP, packetId, known ? 0 : Reason.PACKET_IDENTIFIER_NOT_FOUND);
    } else session.acknowledged(client, type, packetId, reason);
  }

  notice(id: number, notice: ToBroker): void {
    const client = this.#clients.get(id);
    if (notice.type === 'mark') this.#link.notice(0, notice);
    else if (notice.type === 'leaving') this.#leave(notice.replaced);
    else if (notice.type === 'detach') this.close();
    else if (notice.type === 'connect') {
      const arrived = new ConnectedClient(this.#link, id, notice);
      arrived.leaving = this.#leaving;
      this.#clients.set(id, arrived);
      void this.broker.admit(arrived);
    } else if (client && notice.type === 'disconnect') {
      this.#clients.delete(id);
      this.broker.sessions.leave(client, notice);
      this.broker.sessions.trim();
    } else if (client?.session) this.#serve(client, client.session, notice);
  }

  /** The listener has stopped, or its thread has died. */
  close(): void {
    this.#closed.abort();
    this.#link.close();
    this.#dropRules();
    for (const client of this.#clients.values()) client.closing = true;
    for (const id of this.#clients.keys()) this.notice(id, { type: 'disconnect', will: 'held' });
  }

  #serve(client: ConnectedClient, session: MqttSession, notice: ToBroker): void {
    if (notice.type === 'subscribe') this.#subscribe(client, session, notice);
    else if (notice.type === 'tooLarge') this.broker.stats.drop('tooLarge', session.clientId);
    else if (notice.type === 'written') {
      client.unwritten -= notice.bytes;
      session.pump();
    } else if (notice.type === 'unsubscribe') {
      const codes = notice.filters.map((filter) => {
        if (!this.broker.router.unsubscribe(session, filter)) return Reason.NO_SUBSCRIPTION_EXISTED;
        this.broker.lookups.cancel(session, filter);
        session.store?.deleteSubscription(session, filter);
        return Reason.SUCCESS;
      });
      client.tell({ type: 'unsuback', packetId: notice.packetId, codes });
    }
  }

  #subscribe(
    client: ConnectedClient,
    session: MqttSession,
    { packetId, subscriptions, identifier }: Subscribing,
  ): void {
    const { router, lookups, stats } = this.broker;
    const owed: string[] = [];
    const codes = subscriptions.map((asked) => {
      if (typeof asked === 'number') return asked;
      const { filter, retainHandling } = asked;
      if (!router.hasRoom(session, filter)) {
        stats.drop('subscriptionsFull', session.clientId);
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
    client.tell({ type: 'suback', packetId, codes });
    lookups.request(session, owed);
  }

  #leave(replaced: boolean): void {
    this.#leaving = true;
    if (replaced) this.#dropRules();
    for (const client of this.#clients.values()) {
      client.leaving = true;
      client.session?.pump();
    }
  }
}

/** Notes a QoS 2 message, so that it is passed on once however often it is sent. */
function isFirst(session: MqttSession, packetId: number): boolean {
  if (session.received?.has(packetId)) return false;
  session.received = (session.received ?? new Set<number>()).add(packetId);
  session.store?.saveReceived(session, packetId);
  return true;
}
