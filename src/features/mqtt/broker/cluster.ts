import { randomUUID } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../../base/address/index.js';
import { within } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { isShared } from '../topics.js';
import { ApplicationMessage } from './message.js';
import { BrokerPeer, type PeerBatch, type PeerEvent } from './peer.js';
import { Presence, type Turns } from './router.js';
import { type ClusterMember, SessionTransfers } from './transfers.js';

/** Brokers call out this often, to find each other again after a split, and to notice one that has gone. */
const HELLO_INTERVAL = 2000;
/** How long a broker that starts or stops waits for the others. */
const PEER_TIMEOUT = 2000;

/** Joins the brokers of one name on all nodes, over the bus. */
export class BrokerCluster {
  readonly id: string = randomUUID();
  readonly peers = new Map<string, BrokerPeer>();
  readonly transfers: SessionTransfers;
  readonly #address: string;
  readonly #announced = new Map<string, number>();
  /** The last batch of each broker. */
  readonly #serials = new Map<string, number>();
  #lastSerial = 0;
  #lastMessage = 0;

  constructor(
    private readonly ctx: AnyContext,
    name: string,
    private readonly broker: ClusterMember,
  ) {
    this.#address = `${INTERNAL_PREFIX}mqtt.${name}.hubs`;
    this.transfers = new SessionTransfers(broker, this.id, this.peers);
    broker.router.onPresence = (filter, presence) => this.announce(filter, presence);
  }

  /** Resolves once this broker knows the others, so that its first client finds a session that they hold. */
  async start(): Promise<void> {
    const { bus } = this.ctx;
    const direct = bus.consumer<PeerBatch>(`${this.#address}.${this.id}`, ({ body }) =>
      this.#receiveBatch(body),
    );
    await direct.ready;
    // Asked before this broker itself listens there, so that an answer is another broker's.
    const options = { timeout: PEER_TIMEOUT };
    const first = await bus
      .request<string[]>(this.#address, this.id, options)
      .catch(() => undefined);
    for (const id of first?.body ?? []) this.#meet(id);
    await bus.consumer<string>(this.#address, ({ body }) => {
      this.#meet(body);
      return [this.id, ...this.peers.keys()];
    }).ready;
    const hello = (): Promise<void> => {
      for (const peer of this.peers.values()) peer.send({ type: 'announce', key: '', value: 0 });
      return bus.publish(this.#address, this.id).catch(() => undefined);
    };
    await hello();
    this.ctx.setPeriodic(HELLO_INTERVAL, hello);
    const peers = (): BrokerPeer[] => [...this.peers.values()];
    this.ctx.own({
      name: 'the links to other MQTT nodes',
      drain: () => within(PEER_TIMEOUT, Promise.all(peers().map((peer) => peer.sending))),
      close: () => peers().map((peer) => peer.close()),
    });
  }

  /** Sends a message that was published here to every other node. Says whether there is any. */
  forward(message: ApplicationMessage, stamp: number, turns: Turns): boolean {
    if (this.peers.size === 0) return false;
    const number = ++this.#lastMessage;
    const { state } = message;
    this.transfers.note(this.id, number, message);
    for (const peer of this.peers.values()) {
      const its = turns.filter(([node]) => node === peer.id).map(([, filter]) => filter);
      if (peer.full) this.broker.stats.drop('cluster', message.topic);
      else
        peer.send({ type: 'message', number, message: state, stamp, turns: its }, message.weight);
    }
    return true;
  }

  /** Tells the other nodes a fact about this one. 0 withdraws it. */
  announce(key: string, value: number): void {
    if ((this.#announced.get(key) ?? 0) === value) return;
    if (value === 0) this.#announced.delete(key);
    else this.#announced.set(key, value);
    for (const peer of this.peers.values()) peer.send({ type: 'announce', key, value }, key.length);
  }

  /** Whether another node that has announced `key` comes before this one. */
  yields(key: string): boolean {
    return [...this.peers.values()].some((peer) => peer.id < this.id && peer.announced.has(key));
  }

  #meet(id: string): BrokerPeer | undefined {
    if (id === this.id || this.peers.has(id)) return this.peers.get(id);
    const peer: BrokerPeer = new BrokerPeer(this.ctx, id, `${this.#address}.${id}`, {
      wrap: (words) => ({ from: this.id, serial: ++this.#lastSerial, words }),
      lost: (unsent) => this.#lose(peer, unsent),
    });
    this.peers.set(id, peer);
    this.#introduce(peer, true);
    return peer;
  }

  /** `answer` asks for the same back, for the other may not know that we had lost it. */
  #introduce(peer: BrokerPeer, answer: boolean): void {
    peer.send({ type: 'reset', answer, lastNumber: this.#lastMessage });
    for (const [key, value] of this.#announced)
      peer.send({ type: 'announce', key, value }, key.length);
    for (const { message, stamp } of this.broker.retained.everything()) {
      peer.send({ type: 'retained', message: message.state, stamp }, message.weight);
    }
  }

  #lose(peer: BrokerPeer, unsent: PeerEvent[]): void {
    this.peers.delete(peer.id);
    this.#forget(peer);
    this.transfers.lose(peer.id);
    const count = unsent.filter(({ type }) => type === 'message' || type === 'delivery').length;
    if (count > 0) this.broker.stats.drop('cluster', 'for a node that has gone', count);
  }

  #forget(peer: BrokerPeer): void {
    for (const key of peer.announced.keys()) this.#learn(peer, key, Presence.NONE);
  }

  #learn(peer: BrokerPeer, key: string, value: number): void {
    if (value === 0) peer.announced.delete(key);
    else peer.announced.set(key, value);
    if (isShared(key)) this.broker.router.setPresence(peer.id, key, value);
  }

  /** The sender keeps a batch until it is answered, and that waits for the store. */
  #receiveBatch({ from, serial, words }: PeerBatch): Promise<void> {
    const peer = this.#meet(from) as BrokerPeer;
    if (serial > (this.#serials.get(from) ?? 0)) {
      this.#serials.set(from, serial);
      for (const event of words) this.#receive(peer, event);
    }
    return this.broker.committed();
  }

  #receive(peer: BrokerPeer, event: PeerEvent): void {
    const { retained, router, stats } = this.broker;
    if (event.type === 'message') {
      const message = ApplicationMessage.revive(event.message);
      if (message.retain) retained.put({ message, stamp: event.stamp });
      const hasHadIt = this.transfers.note(peer.id, event.number, message);
      router.route(message, undefined, undefined, hasHadIt);
      for (const filter of event.turns) {
        if (!router.routeShared(message, filter)) stats.drop('cluster', filter);
      }
    } else if (event.type === 'retained') {
      retained.put({ message: ApplicationMessage.revive(event.message), stamp: event.stamp });
    } else if (event.type === 'announce') this.#learn(peer, event.key, event.value);
    else if (event.type === 'reset') {
      this.#forget(peer);
      this.transfers.skipTo(peer.id, event.lastNumber);
      if (event.answer) this.#introduce(peer, false);
    } else this.transfers.receive(peer, event);
  }
}
