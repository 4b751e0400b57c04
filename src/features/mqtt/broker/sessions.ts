import { alarm, within } from '../../../base/util/index.js';
import type { ClientConnect, WillFate } from '../link.js';
import { Reason } from '../reasons.js';
import type { SessionSnapshot } from './records.js';
import type { SubscriptionRouter } from './router.js';
import { type BrokerScope, MqttSession, type SessionClient } from './session.js';
import type { Wills } from './wills.js';

/** What decides whether a new connection goes on with the session that its id has. */
export type Claim = Pick<ClientConnect, 'clientId' | 'clean' | 'owner'>;

/** How long a take-over waits for the last words of the old connection, whose thread may be blocked. */
const TAKE_OVER_TIMEOUT = 1000;

/** Begins and ends sessions, and joins them to their connections. */
export class MqttSessions {
  readonly #all = new Map<string, MqttSession>();
  /** The one that has been offline longest comes first. */
  readonly #offline = new Set<MqttSession>();
  readonly #turns = new Map<string, Promise<void>>();

  constructor(
    private readonly broker: BrokerScope,
    private readonly router: SubscriptionRouter,
    private readonly wills: Wills,
  ) {}

  get(clientId: string): MqttSession | undefined {
    return this.#all.get(clientId);
  }

  /** Runs changes of one client id one after another. */
  inTurn(clientId: string, change: () => Promise<void>): Promise<void> {
    const turn = (this.#turns.get(clientId)?.then(change) ?? change()).then(() => {
      if (this.#turns.get(clientId) === turn) this.#turns.delete(clientId);
    });
    this.#turns.set(clientId, turn);
    return turn;
  }

  /** Closes the connection that has the id, and ends its session unless `claim` goes on with it. */
  async vacate({ clientId, clean, owner }: Claim): Promise<void> {
    const old = this.#all.get(clientId)?.client;
    if (old) {
      old.close(Reason.SESSION_TAKEN_OVER);
      const gone = new Promise<void>((resolve) => {
        old.onGone = resolve;
      });
      await within(TAKE_OVER_TIMEOUT, gone);
      this.leave(old, 'due');
    }
    const session = this.#all.get(clientId);
    const resumes = session !== undefined && !clean && session.owner === owner;
    this.wills.returned(clientId, resumes);
    if (session && !resumes) this.#end(session);
  }

  /** Gives a client the session of its id, which is vacant, or a new one. */
  enter(client: SessionClient): void {
    const { clientId, owner, expiry, will, willDelay } = client.connect;
    const { user } = client;
    const kept = this.#all.get(clientId);
    const session = kept ?? this.#create(clientId, owner);
    session.cancelExpiry?.();
    this.#offline.delete(session);
    session.offlineSince = 0;
    session.client = client;
    client.session = session;
    this.#setExpiry(session, expiry);
    this.broker.stats.clients++;
    if (will)
      this.wills.register({ clientId, publication: will, delay: willDelay, user, dueAt: 0 });
    client.send('connack', kept !== undefined);
    this.router.refresh(session);
    session.pump();
  }

  leave(client: SessionClient, will: WillFate, expiry?: number): void {
    const { session } = client;
    client.gone = true;
    client.session = undefined;
    client.onGone?.();
    if (!session) return;
    this.broker.stats.clients--;
    session.suspend();
    session.offlineSince = Date.now();
    this.#setExpiry(session, expiry ?? session.expiry);
    if (session.expiry === 0) this.#end(session);
    else this.#park(session);
    if (will === 'discarded') this.wills.discard(session.clientId);
    else this.wills.arm(session.clientId, session.expiry, will === 'held');
  }

  /** Takes in a session, offline. One from the store is not written to it again. */
  unpack({ state, deliveries }: SessionSnapshot, stored: boolean): MqttSession {
    const { store } = this.broker;
    const session = this.#create(state.clientId, state.owner);
    session.expiry = state.expiry;
    session.offlineSince = state.offlineSince || Date.now();
    session.store = store;
    session.received = state.received.length > 0 ? new Set(state.received) : undefined;
    for (const subscription of state.subscriptions) this.router.subscribe(session, subscription);
    if (!stored || state.offlineSince === 0) store?.saveSession(session);
    if (!stored) {
      for (const subscription of state.subscriptions)
        store?.saveSubscription(session, subscription);
      for (const packetId of state.received) store?.saveReceived(session, packetId);
    }
    for (const delivery of deliveries) session.restore(delivery);
    this.#park(session);
    return session;
  }

  /** Takes an offline session off this node. */
  pack(session: MqttSession): SessionSnapshot {
    const { state } = session;
    session.cancelExpiry?.();
    this.#setExpiry(session, 0);
    this.#all.delete(session.clientId);
    this.#offline.delete(session);
    this.broker.stats.sessions--;
    for (const { filter } of state.subscriptions) this.router.unsubscribe(session, filter);
    return { state, deliveries: session.takeAll() };
  }

  /** Ends the sessions that are over the limit. */
  trim(): void {
    for (const oldest of this.#offline) {
      if (this.#offline.size <= this.broker.limits.maxOfflineSessions) return;
      this.broker.stats.drop('sessionsFull', oldest.clientId);
      this.#end(oldest);
      this.wills.execute(oldest.clientId);
    }
  }

  #create(clientId: string, owner: string): MqttSession {
    const session = new MqttSession(this.broker, clientId, owner);
    this.#all.set(clientId, session);
    this.broker.stats.sessions++;
    return session;
  }

  /** Only a session that outlives its connection is stored. */
  #setExpiry(session: MqttSession, expiry: number): void {
    session.expiry = expiry;
    if (expiry === 0) session.store?.deleteSession(session);
    session.store = expiry === 0 ? undefined : this.broker.store;
    session.store?.saveSession(session);
  }

  #park(session: MqttSession): void {
    const endsAt = session.offlineSince + session.expiry * 1000;
    session.cancelExpiry = Number.isFinite(endsAt)
      ? alarm(endsAt, () => this.#end(session))
      : undefined;
    this.#offline.add(session);
    this.router.refresh(session);
  }

  #end(session: MqttSession): void {
    for (const { message, qos, share, packetId } of this.pack(session).deliveries) {
      // Another member takes it, unless that could make a QoS 2 message arrive twice.
      if (share && (qos < 2 || packetId === 0)) this.router.routeShared(message, share);
    }
  }
}
