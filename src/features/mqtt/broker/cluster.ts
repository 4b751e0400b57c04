import { randomUUID } from 'node:crypto';
import { within } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { hubAddress } from '../notices.js';
import { isShared } from '../topics.js';
import type { Hub } from './broker.js';
import { Message } from './message.js';
import { type Parcel, Peer, type Word } from './peer.js';
import { Presence, type Turns } from './router.js';
import { Moves } from './transfers.js';

/** Hubs call out this often, to find each other again after a split, and to notice one that has gone. */
const HELLO_INTERVAL = 2000;
/** How long a hub that starts or stops waits for the others. */
const PATIENCE = 2000;

/** Joins the hubs of one broker on all nodes, over the bus. */
export class Federation {
  readonly id: string = randomUUID();
  readonly peers = new Map<string, Peer>();
  readonly moves: Moves;
  readonly #address: string;
  readonly #announced = new Map<string, number>();
  /** The last parcel of each hub. */
  readonly #serials = new Map<string, number>();
  #lastSerial = 0;
  #lastMessage = 0;

  constructor(
    private readonly ctx: AnyContext,
    name: string,
    private readonly hub: Hub,
  ) {
    this.#address = `${hubAddress(name)}.hubs`;
    this.moves = new Moves(hub, this.id, this.peers);
    hub.router.onPresence = (filter, presence) => this.announce(filter, presence);
  }

  /** Resolves once this hub knows the others, so that its first client finds a session that they hold. */
  async start(): Promise<void> {
    const { bus } = this.ctx;
    const direct = bus.consumer<Parcel>(`${this.#address}.${this.id}`, ({ body }) =>
      this.#open(body),
    );
    await direct.ready;
    // Asked before this hub itself listens there, so that an answer is another hub's.
    const options = { timeout: PATIENCE };
    const first = await bus
      .request<string[]>(this.#address, this.id, options)
      .catch(() => undefined);
    for (const id of first?.body ?? []) this.#meet(id);
    await bus.consumer<string>(this.#address, ({ body }) => {
      this.#meet(body);
      return [this.id, ...this.peers.keys()];
    }).ready;
    const hello = (): Promise<void> => {
      for (const peer of this.peers.values()) peer.say({ type: 'announce', key: '', value: 0 });
      return bus.publish(this.#address, this.id).catch(() => undefined);
    };
    await hello();
    this.ctx.setPeriodic(HELLO_INTERVAL, hello);
    this.ctx.own({
      name: 'the links to other MQTT nodes',
      drain: () => this.#emptied(),
      close: () => this.#close(),
    });
  }

  /** Sends a message that was published here to every other node. Says whether there is any. */
  forward(message: Message, stamp: number, turns: Turns): boolean {
    if (this.peers.size === 0) return false;
    const number = ++this.#lastMessage;
    const { state } = message;
    this.moves.note(this.id, number, message);
    for (const peer of this.peers.values()) {
      const its = turns.filter(([node]) => node === peer.id).map(([, filter]) => filter);
      if (peer.full) this.hub.tally.drop('cluster', message.topic);
      else peer.say({ type: 'message', number, message: state, stamp, turns: its }, message.weight);
    }
    return true;
  }

  /** Tells the other nodes a fact about this one. 0 withdraws it. */
  announce(key: string, value: number): void {
    if ((this.#announced.get(key) ?? 0) === value) return;
    if (value === 0) this.#announced.delete(key);
    else this.#announced.set(key, value);
    for (const peer of this.peers.values()) peer.say({ type: 'announce', key, value }, key.length);
  }

  /** Whether another node that has announced `key` comes before this one. */
  yields(key: string): boolean {
    return [...this.peers.values()].some((peer) => peer.id < this.id && peer.announced.has(key));
  }

  #meet(id: string): Peer | undefined {
    if (id === this.id || this.peers.has(id)) return this.peers.get(id);
    const wrap = (words: Word[]): Parcel => ({ from: this.id, serial: ++this.#lastSerial, words });
    const peer: Peer = new Peer(this.ctx, id, `${this.#address}.${id}`, wrap, (words) =>
      this.#lose(peer, words),
    );
    this.peers.set(id, peer);
    this.#introduce(peer, true);
    return peer;
  }

  /** `answer` asks for the same back, for the other may not know that we had lost it. */
  #introduce(peer: Peer, answer: boolean): void {
    peer.say({ type: 'reset', answer, lastNumber: this.#lastMessage });
    for (const [key, value] of this.#announced)
      peer.say({ type: 'announce', key, value }, key.length);
    for (const { message, stamp } of this.hub.retained.everything()) {
      peer.say({ type: 'retained', message: message.state, stamp }, message.weight);
    }
  }

  #lose(peer: Peer, unsent: Word[]): void {
    this.peers.delete(peer.id);
    this.#forget(peer);
    this.moves.lose(peer.id);
    const count = unsent.filter(({ type }) => type === 'message' || type === 'delivery').length;
    if (count > 0) this.hub.tally.drop('cluster', 'for a node that has gone', count);
  }

  #forget(peer: Peer): void {
    for (const key of peer.announced.keys()) this.#learn(peer, key, Presence.NONE);
  }

  #learn(peer: Peer, key: string, value: number): void {
    if (value === 0) peer.announced.delete(key);
    else peer.announced.set(key, value);
    if (isShared(key)) this.hub.router.setPresence(peer.id, key, value);
  }

  /** The sender keeps a parcel until it is answered, and that waits for the store. */
  #open({ from, serial, words }: Parcel): Promise<void> {
    const peer = this.#meet(from) as Peer;
    if (serial > (this.#serials.get(from) ?? 0)) {
      this.#serials.set(from, serial);
      for (const word of words) this.#hear(peer, word);
    }
    return new Promise((resolve) => this.hub.afterCommit(resolve));
  }

  #hear(peer: Peer, word: Word): void {
    const { retained, router, tally } = this.hub;
    if (word.type === 'message') {
      const message = Message.revive(word.message);
      if (message.retain) retained.put({ message, stamp: word.stamp });
      router.route(message, undefined, undefined, this.moves.note(peer.id, word.number, message));
      for (const filter of word.turns) {
        if (!router.routeShared(message, filter)) tally.drop('cluster', filter);
      }
    } else if (word.type === 'retained') {
      retained.put({ message: Message.revive(word.message), stamp: word.stamp });
    } else if (word.type === 'announce') this.#learn(peer, word.key, word.value);
    else if (word.type === 'reset') {
      this.#forget(peer);
      this.moves.skipTo(peer.id, word.lastNumber);
      if (word.answer) this.#introduce(peer, false);
    } else this.moves.hear(peer, word);
  }

  async #emptied(): Promise<void> {
    const sent = Promise.all([...this.peers.values()].map((peer) => peer.emptied()));
    await within(PATIENCE, sent);
  }

  #close(): void {
    for (const peer of this.peers.values()) peer.close();
  }
}
