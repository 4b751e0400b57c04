import {
  isRecord,
  type Packed,
  reviveThrown,
  type Thrown,
  unpack,
} from '../../../base/values/index.js';
import { type Envelope, Letter } from '../envelope.js';
import { receiverLost } from '../failures.js';
import type { Pending } from '../request.js';
import type { ThreadBus } from '../thread-bus.js';
import { type Batch, FRAME_LENGTH, type FrameBody, Kind, Slot } from './frame.js';
import { OpenRequests } from './open-requests.js';
import { type HostId, nodeOf, Peer } from './peer.js';

/** How long a stop waits to hear that another thread has nothing more on its way here. */
const BARRIER_TIMEOUT = 1000;

/** An thread's dealings with other threads: letters into frames and back, and the requests that are out. */
export class Links {
  readonly #peers = new Map<HostId, Peer>();
  readonly #away = new OpenRequests();
  readonly #pings = new Map<number, { peer: Peer; done(): void }>();

  constructor(private readonly thread: ThreadBus) {}

  peer(host: HostId): Peer {
    let peer = this.#peers.get(host);
    if (!peer) {
      peer = new Peer(host, this.onThisNode(host));
      this.#peers.set(host, peer);
      if (!peer.onThisNode) peer.attach(this.thread.surroundings.linkToOtherNode(host));
    }
    return peer;
  }

  onThisNode(host: HostId): boolean {
    return nodeOf(host) === nodeOf(this.thread.setup.host);
  }

  transmit(peer: Peer, kind: number, target: number, letter: Letter): void {
    const { pending, address, envelope, weight } = letter;
    if (pending) {
      pending.id = this.thread.nextId();
      pending.peer = peer;
      this.#away.add(pending);
    }
    const body = letter.brief ? (letter.body as FrameBody) : letter.pack();
    peer.push(kind, target, pending ? pending.id : 0, address, body, envelope, weight);
    if (peer.closed) pending?.fail(receiverLost(address, 'went away'));
  }

  receive(from: Peer, batch: Batch): void {
    const { thread } = this;
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      const kind = batch[at + Slot.KIND] as number;
      const target = batch[at + Slot.TARGET] as number;
      if (kind <= Kind.PUBLISH) {
        const letter = arrived(from, batch, at);
        const inbox = thread.inboxes.get(target);
        if (inbox) inbox.push(letter);
        else thread.giveBack(letter);
      } else if (kind === Kind.REPLY) {
        thread.answer(this.#away.get(target), arrived(from, batch, at));
      } else if (kind === Kind.FAILURE) {
        this.#away.get(target)?.fail(reviveThrown(unpack<Thrown>(batch[at + Slot.BODY] as Packed)));
      } else if (kind === Kind.CREDIT) {
        thread.routes.get(from.id, target)?.credit(batch[at + Slot.REPLY_ID] as number);
      } else if (kind === Kind.RETURNED) this.#takeBack(arrived(from, batch, at));
      else if (kind === Kind.PING) from.push(Kind.PONG, target);
      else if (kind === Kind.PONG) this.#pings.get(target)?.done();
    }
  }

  forget(pending: Pending): void {
    this.#away.delete(pending);
    pending.peer = undefined;
  }

  /** Resolves once all that was sent so far, to or by this thread, has arrived. */
  async barrier(): Promise<void> {
    const { linkUp } = this.thread.routes;
    const peers = [...this.#peers.values()].filter((peer) => peer.onThisNode || linkUp);
    await Promise.all(peers.map((peer) => this.#ping(peer)));
  }

  flush(): void {
    for (const peer of this.#peers.values()) peer.flush();
  }

  /** Forgets a thread that has gone, and fails the requests that it held. */
  lose(host: HostId): void {
    const { dispatcher, routes } = this.thread;
    dispatcher.retire(routes.onHost(host));
    const peer = this.#peers.get(host);
    if (!peer) return;
    this.#peers.delete(host);
    peer.close();
    for (const pending of this.#away.values()) {
      if (pending.peer === peer) pending.fail(receiverLost(pending.address, 'went away'));
    }
    for (const ping of this.#pings.values()) if (ping.peer === peer) ping.done();
  }

  close(): void {
    for (const host of [...this.#peers.keys()]) this.lose(host);
  }

  #ping(peer: Peer): Promise<void> {
    return new Promise((resolve) => {
      const id = this.thread.nextId();
      const done = (): void => {
        clearTimeout(timer);
        this.#pings.delete(id);
        resolve();
      };
      const timer = setTimeout(done, BARRIER_TIMEOUT);
      this.#pings.set(id, { peer, done });
      peer.push(Kind.PING, id);
    });
  }

  #takeBack(letter: Letter): void {
    const pending = this.#away.get(letter.replyId);
    if (letter.replyId !== 0 && !pending) return;
    if (pending) this.forget(pending);
    letter.pending = pending;
    letter.from = undefined;
    letter.replyId = 0;
    this.thread.dispatcher.reroute(letter);
  }
}

function arrived(from: Peer, batch: Batch, at: number): Letter {
  const body = batch[at + Slot.BODY] as FrameBody;
  const letter = new Letter(
    batch[at + Slot.ADDRESS] as string,
    isRecord(body) ? body : unpack(body),
    Array.isArray(body),
    batch[at + Slot.WEIGHT] as number,
    batch[at + Slot.ENVELOPE] as Envelope | undefined,
  );
  letter.from = from;
  letter.replyId = batch[at + Slot.REPLY_ID] as number;
  letter.published = batch[at + Slot.KIND] === Kind.PUBLISH;
  return letter;
}
