import { Fifo } from '../../../base/util/index.js';
import { isShared } from '../topics.js';
import { ApplicationMessage, type Delivery } from './message.js';
import type { BrokerPeer, PeerEvent } from './peer.js';
import type { RetainedMessages } from './retained.js';
import type { SubscriptionRouter } from './router.js';
import type { MqttSession } from './session.js';
import type { Claim, MqttSessions } from './sessions.js';
import type { BrokerStats } from './stats.js';

/** How long a new client waits for a node that says nothing. */
const CLAIM_TIMEOUT = 3000;
/** Of the latest messages, kept for a session that is between two nodes as they pass. */
const RECENT_BYTES = 8 * 1024 * 1024;
/** How long another broker's messages may trail behind a session that has had them. */
const OVERLAP = 60_000;

/** This node's broker. */
export interface ClusterMember {
  readonly stats: BrokerStats;
  readonly router: SubscriptionRouter;
  readonly retained: RetainedMessages;
  readonly sessions: MqttSessions;
  committed(): Promise<void>;
}

interface Fetch {
  /** The brokers that have not answered. */
  readonly silent: Set<string>;
  /** Starts the time limit anew. */
  readonly timer: NodeJS.Timeout;
  done(): void;
}

type Seen = Record<string, number>;

/**
 * Brings a session to the node where its client connects. Every message reaches every broker, numbered
 * by the broker where it was published, so the new broker can tell which ones the session has had.
 */
export class SessionTransfers {
  readonly #fetches = new Map<string, Fetch>();
  /** Deliveries ahead of their session, by broker and client id. */
  readonly #incoming = new Map<string, Map<string, Delivery[]>>();
  readonly #seen: Seen = {};
  readonly #recent = new Fifo<{ origin: string; number: number; message: ApplicationMessage }>();
  #recentBytes = 0;
  /** Sessions that have had messages which may not have reached this broker yet. */
  readonly #ahead = new Map<MqttSession, Seen>();

  constructor(
    private readonly broker: ClusterMember,
    private readonly id: string,
    private readonly peers: ReadonlyMap<string, BrokerPeer>,
  ) {}

  /** Records a message that passes this broker. Gives a test for the sessions that have had it. */
  note(
    origin: string,
    number: number,
    message: ApplicationMessage,
  ): ((session: MqttSession) => boolean) | undefined {
    this.#seen[origin] = number;
    if (message.qos > 0) {
      this.#recent.push({ origin, number, message });
      this.#recentBytes += message.weight;
      while (this.#recentBytes > RECENT_BYTES)
        this.#recentBytes -= this.#recent.shift()?.message.weight ?? 0;
    }
    if (this.#ahead.size === 0) return undefined;
    return (session) => number <= (this.#ahead.get(session)?.[origin] ?? 0);
  }

  /** What `origin` published before we met it is owed to no session here. */
  skipTo(origin: string, number: number): void {
    this.#seen[origin] = number;
  }

  /** Resolves once no other node has the client id, and its session, if it goes on, is here. */
  fetch({ clientId, clean, owner }: Claim): Promise<void> | undefined {
    if (this.peers.size === 0) return undefined;
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        this.#fetches.delete(clientId);
        resolve();
      };
      const timer = setTimeout(done, CLAIM_TIMEOUT).unref();
      const claim = { clientId, clean, owner };
      this.#fetches.set(clientId, { silent: new Set(this.peers.keys()), timer, done });
      for (const peer of this.peers.values()) peer.send({ type: 'claim', claim }, clientId.length);
    });
  }

  receive(
    peer: BrokerPeer,
    event: Extract<PeerEvent, { type: 'claim' | 'delivery' | 'release' }>,
  ): void {
    if (event.type === 'claim') {
      this.#answer(peer, event.claim);
      return;
    }
    const { clientId } = event;
    const incoming = this.#incoming.get(peer.id) ?? new Map<string, Delivery[]>();
    const deliveries = incoming.get(clientId) ?? [];
    this.#incoming.set(peer.id, incoming.set(clientId, deliveries));
    const fetch = this.#fetches.get(clientId);
    if (event.type === 'delivery') {
      const message = ApplicationMessage.revive(event.message);
      deliveries.push({ ...event.delivery, row: 0, message });
      fetch?.timer.refresh();
      return;
    }
    incoming.delete(clientId);
    const { state, seen = {} } = event;
    const { sessions, stats } = this.broker;
    if (state && sessions.get(clientId)) stats.drop('cluster', `a second session of ${clientId}`);
    else if (state) this.#catchUp(sessions.unpack({ state, deliveries }, false), seen);
    if (fetch) answered(fetch, peer.id);
  }

  lose(broker: string): void {
    this.#incoming.delete(broker);
    for (const fetch of this.#fetches.values()) answered(fetch, broker);
  }

  #answer(peer: BrokerPeer, claim: Claim): void {
    const { clientId } = claim;
    const { sessions } = this.broker;
    // Two nodes want the id at once. The later in order keeps it: the other answers when its own turn ends.
    if (this.#fetches.get(clientId)?.silent.has(peer.id) && this.id > peer.id) {
      peer.send({ type: 'release', clientId });
      return;
    }
    void sessions.inTurn(clientId, async () => {
      await sessions.vacate(claim);
      const session = sessions.get(clientId);
      if (!session || !this.peers.has(peer.id)) return peer.send({ type: 'release', clientId });
      const seen = { ...this.#seen };
      for (const [origin, number] of Object.entries(this.#ahead.get(session) ?? {})) {
        seen[origin] = Math.max(number, seen[origin] ?? 0);
      }
      const { state, deliveries } = sessions.pack(session);
      for (const { message, ...delivery } of deliveries) {
        peer.send({ type: 'delivery', clientId, delivery, message: message.state }, message.weight);
      }
      peer.send({ type: 'release', clientId, state, seen });
    });
  }

  /** Gives the session what passed here after it was packed there. */
  #catchUp(session: MqttSession, seen: Seen): void {
    this.#ahead.set(session, seen);
    setTimeout(() => this.#ahead.delete(session), OVERLAP).unref();
    if ([...session.subscriptions.keys()].every(isShared)) return;
    for (const entry of this.#recent.takeAll()) {
      this.#recent.push(entry);
      // A broker that the old one never met had gone before the session came there.
      if (entry.number <= (seen[entry.origin] ?? entry.number)) continue;
      this.broker.router.route(entry.message, undefined, undefined, (other) => other !== session);
    }
  }
}

function answered(fetch: Fetch, broker: string): void {
  fetch.silent.delete(broker);
  if (fetch.silent.size === 0) fetch.done();
}
