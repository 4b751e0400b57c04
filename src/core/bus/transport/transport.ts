import {
  describeThrown,
  isRecord,
  type Packed,
  pack,
  reviveThrown,
  unpack,
} from '../../../base/values/index.js';
import { type Destination, Envelope, type Metadata, type OpenRequest } from '../envelope.js';
import { noHandlers, receiverLost } from '../failures.js';
import type { Dispatcher } from '../routing/dispatcher.js';
import { type Batch, FRAME_LENGTH, type FrameBody, Kind, Slot } from './frame.js';
import { OpenRequests } from './open-requests.js';
import { type HostId, nodeOf, Peer, type PeerLink } from './peer.js';

/** Takes an envelope to its consumer and the answer back: by a call on this thread, in frames to another. */
export class Transport {
  readonly away: OpenRequests = new OpenRequests();
  readonly #peers = new Map<HostId, Peer>();

  constructor(
    private readonly host: HostId,
    private readonly dispatcher: Dispatcher,
    private readonly inboxes: ReadonlyMap<number, Destination>,
    private readonly linkToOtherNode: (host: HostId) => PeerLink,
  ) {}

  onThisNode(host: HostId): boolean {
    return nodeOf(host) === nodeOf(this.host);
  }

  peer(host: HostId): Peer {
    let peer = this.#peers.get(host);
    if (!peer) {
      peer = new Peer(host, this.onThisNode(host));
      this.#peers.set(host, peer);
      if (!peer.onThisNode) peer.attach(this.linkToOtherNode(host));
    }
    return peer;
  }

  destinationOf(host: HostId, consumer: number): Destination {
    if (host === this.host) return this.inboxes.get(consumer) as Destination;
    const peer = this.peer(host);
    return {
      push: (envelope) =>
        this.#transmit(peer, envelope.published ? Kind.PUBLISH : Kind.SEND, consumer, envelope),
    };
  }

  reply(to: Envelope, reply: Envelope): void {
    if (to.from) this.#transmit(to.from, Kind.REPLY, to.replyId, reply);
    else this.#answer(to.request, reply);
  }

  reject({ from, request, replyId }: Envelope, error: Error): void {
    if (!from) request?.fail(error);
    else if (replyId !== 0) from.push(Kind.FAILURE, replyId, 0, '', pack(describeThrown(error)));
  }

  /** Gives back what its consumer will not handle, for another consumer to get. */
  giveBack(envelope: Envelope): void {
    const { from, replyId, address, metadata, weight } = envelope;
    if (envelope.published) this.dispatcher.lose(envelope);
    else if (!from) this.dispatcher.reroute(envelope);
    else if (!from.closed)
      from.push(Kind.RETURNED, 0, replyId, address, envelope.pack(), metadata, weight);
    // Its sender has gone. A send is routed from here, but nobody is left to await an answer.
    else if (replyId === 0) this.#adopt(envelope, undefined);
  }

  receive(from: Peer, batch: Batch): void {
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      const kind = batch[at + Slot.KIND] as number;
      const target = batch[at + Slot.TARGET] as number;
      const replyId = batch[at + Slot.REPLY_ID] as number;
      if (kind <= Kind.PUBLISH) {
        const inbox = this.inboxes.get(target);
        if (inbox) inbox.push(envelopeAt(from, batch, at));
        else this.giveBack(envelopeAt(from, batch, at));
      } else if (kind === Kind.REPLY) {
        this.#answer(this.away.get(target), envelopeAt(from, batch, at));
      } else if (kind === Kind.FAILURE) {
        this.away.get(target)?.fail(reviveThrown(unpack(batch[at + Slot.BODY] as Packed)));
      } else if (kind === Kind.CREDIT) {
        this.dispatcher.routes.get(from.id, target)?.credit(replyId);
      } else if (kind === Kind.RETURNED) {
        const request = this.away.get(replyId);
        if (request || replyId === 0) this.#adopt(envelopeAt(from, batch, at), request);
      } else if (kind === Kind.PING) from.push(Kind.PONG, target);
      else if (kind === Kind.PONG) from.pings.get(target)?.();
    }
  }

  /** Resolves once all that was sent so far, to or by this thread, has arrived. */
  async barrier(): Promise<void> {
    const { linkUp } = this.dispatcher.routes;
    const peers = [...this.#peers.values()].filter((peer) => peer.onThisNode || linkUp);
    await Promise.all(peers.map((peer) => peer.ping()));
  }

  flush(): void {
    for (const peer of this.#peers.values()) peer.flush();
  }

  /** Forgets a thread that has gone, and fails the requests that it held. */
  lose(host: HostId): void {
    this.dispatcher.retire(this.dispatcher.routes.onHost(host));
    const peer = this.#peers.get(host);
    if (!peer) return;
    this.#peers.delete(host);
    peer.close();
    for (const request of this.away.heldBy(peer)) {
      request.fail(receiverLost(request.address, 'went away'));
    }
  }

  close(): void {
    for (const host of [...this.#peers.keys()]) this.lose(host);
  }

  #transmit(peer: Peer, kind: number, target: number, envelope: Envelope): void {
    const { request, address, metadata, weight } = envelope;
    if (request) this.away.add(request, peer);
    const body = envelope.smallRecord ? (envelope.body as FrameBody) : envelope.pack();
    peer.push(kind, target, request ? request.id : 0, address, body, metadata, weight);
    if (peer.closed) request?.fail(receiverLost(address, 'went away'));
  }

  #answer(request: OpenRequest | undefined, reply: Envelope): void {
    if (request && !request.settled) request.answer(reply.address, reply.body, reply);
    else if (reply.expectsReply) this.reject(reply, noHandlers(`${reply.address} (asker gone)`));
  }

  /** Routes what came from another thread as if it had been sent here. */
  #adopt(envelope: Envelope, request: OpenRequest | undefined): void {
    if (request) this.away.delete(request);
    this.dispatcher.reroute(Object.assign(envelope, { request, from: undefined, replyId: 0 }));
  }
}

function envelopeAt(from: Peer, batch: Batch, at: number): Envelope {
  const body = batch[at + Slot.BODY] as FrameBody;
  const envelope = new Envelope(
    batch[at + Slot.ADDRESS] as string,
    isRecord(body) ? body : unpack(body),
    Array.isArray(body),
    batch[at + Slot.WEIGHT] as number,
    batch[at + Slot.METADATA] as Metadata | undefined,
  );
  envelope.from = from;
  envelope.replyId = batch[at + Slot.REPLY_ID] as number;
  envelope.published = batch[at + Slot.KIND] === Kind.PUBLISH;
  return envelope;
}
