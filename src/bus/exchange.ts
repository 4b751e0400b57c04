import { checkDuration, invalidArgument } from '../errors/index.js';
import { Ambient } from './ambient.js';
import { Deadlines } from './deadlines.js';
import { Dispatcher } from './dispatcher.js';
import { asBusError, busError, noHandlers, receiverLost } from './failures.js';
import type { Inbox } from './inbox.js';
import { type Envelope, Letter } from './letter.js';
import type { Owner } from './message.js';
import { OpenRequests } from './open-requests.js';
import {
  type Batch,
  FRAME_LENGTH,
  type FrameBody,
  type HostId,
  Kind,
  type Link,
  nodeOf,
  Peer,
} from './peer.js';
import { Pending } from './pending.js';
import { Probes } from './probes.js';
import { type RegistryChange, RegistryFeed, type RegistrySetup } from './registry.js';
import { Route } from './route.js';
import { RouteTable } from './route-table.js';
import { Scheduler } from './scheduler.js';
import { describeThrown, reviveThrown, type Thrown } from './thrown.js';
import type { BusOptions, Message, RequestOptions, SendOptions } from './types.js';
import { identityOf } from './user.js';
import { copy, isRecord, Measure, type Packed, pack, unpack } from './values.js';

export interface ExchangeSetup {
  host: HostId;
  /** Absent on a thread that a reload keeps. */
  generation?: number;
  options: Required<BusOptions>;
  registry: RegistrySetup;
  /** The node's counters of `Losses`. */
  losses: Int32Array;
}

/** What the exchange needs from the thread around it. */
export interface Surroundings {
  warn(message: string): void;
  linkToOtherNode(host: HostId): Link;
  /** Resolves once the other nodes know of this thread's changes so far. */
  syncCluster(): Promise<void>;
}

/** A body takes one more place in a queue for each of these, so that a queue is bounded in bytes. */
const BYTES_PER_PLACE = 64 * 1024;
const BRIEF_SIZE = 1024;
/** How long a stop waits to hear that another thread has nothing more on its way here. */
const BARRIER_TIMEOUT = 1000;

/** One thread's end of the bus: its consumers, its open requests, and its links to other threads. */
export class Exchange {
  readonly ambient: Ambient = new Ambient();
  readonly probes: Probes = new Probes();
  readonly deadlines: Deadlines = new Deadlines();
  readonly scheduler: Scheduler = new Scheduler();
  readonly registry: RegistryFeed;
  readonly dispatcher: Dispatcher;
  readonly inboxes: Map<number, Inbox> = new Map();
  /** Told of each change after it has been applied. */
  readonly watchers: Set<(change: RegistryChange) => void> = new Set();
  readonly routes: RouteTable;
  readonly #peers = new Map<HostId, Peer>();
  readonly #away = new OpenRequests();
  readonly #pings = new Map<number, { peer: Peer; done(): void }>();
  readonly #measure = new Measure();
  #lastId = 0;
  #closed = false;

  constructor(
    readonly setup: ExchangeSetup,
    readonly surroundings: Surroundings,
  ) {
    this.routes = new RouteTable(setup.generation);
    this.registry = new RegistryFeed(setup.registry, (change) => this.#apply(change));
    this.dispatcher = new Dispatcher(
      this.routes,
      this.registry,
      setup.losses,
      surroundings.warn,
      this.probes,
    );
  }

  nextId(): number {
    return ++this.#lastId;
  }

  peer(host: HostId): Peer {
    let peer = this.#peers.get(host);
    if (!peer) {
      peer = new Peer(host, this.#onThisNode(host));
      this.#peers.set(host, peer);
      if (!peer.onThisNode) peer.attach(this.surroundings.linkToOtherNode(host));
    }
    return peer;
  }

  /** What a new thread must know. */
  snapshot(): RegistryChange[] {
    this.registry.catchUp();
    return this.routes.snapshot();
  }

  /** Copies a body, with its options, into a letter. Throws if it cannot be sent. */
  write(address: string, body: unknown, options: SendOptions | undefined): Letter {
    if (this.#closed) throw busError('CLOSED', 'The runtime is closed, so nothing can be sent.');
    const envelope = options || this.ambient.active ? this.#envelope(options) : undefined;
    const measure = this.#measure;
    let copied: unknown;
    try {
      copied = copy(body, 'body', measure);
    } catch (error) {
      throw asBusError(error);
    }
    const { maxBodyBytes } = this.setup.options;
    if (measure.size > maxBodyBytes) {
      throw busError(
        'BODY_TOO_LARGE',
        `A body for ${address} has ${measure.size} bytes; the limit is ${maxBodyBytes}. Split it, or raise bus.maxBodyBytes.`,
      );
    }
    const weight = 1 + ((measure.size / BYTES_PER_PLACE) | 0);
    const letter = new Letter(address, copied, measure.rich, weight, envelope);
    letter.brief = !measure.rich && measure.size < BRIEF_SIZE && isRecord(copied);
    return letter;
  }

  /** Makes a request. It goes to a consumer, or with `post` elsewhere, as a dialogue's turn does. */
  ask<Answer>(
    owner: Owner,
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
    post?: (letter: Letter) => void,
  ): Promise<Message<Answer>> {
    return new Promise((resolve, reject) => {
      const signal = options?.signal;
      signal?.throwIfAborted();
      const given = options?.timeout;
      const timeout =
        given === undefined ? this.setup.options.timeout : checkDuration('timeout', given);
      const letter = this.write(address, body, options);
      letter.pending = new Pending(owner, address, timeout, resolve, reject);
      if (signal) letter.pending.abortOn(signal);
      if (post) post(letter);
      else this.dispatcher.send(letter);
    });
  }

  reply(request: Letter, reply: Letter): void {
    if (request.from) this.#transmit(request.from, Kind.REPLY, request.replyId, reply);
    else this.#answer(request.pending, reply);
  }

  reject(request: Letter, error: Error): void {
    if (!request.from) request.pending?.fail(error);
    else if (request.replyId !== 0) {
      request.from.push(Kind.FAILURE, request.replyId, 0, '', pack(describeThrown(error)));
    }
  }

  /** Gives back a letter that its consumer will not handle, for another consumer to get. */
  giveBack(letter: Letter): void {
    if (letter.published) this.dispatcher.lose(letter);
    else if (!letter.from) this.dispatcher.reroute(letter);
    else if (letter.from.closed) this.#adopt(letter);
    else {
      const { replyId, address, envelope, weight } = letter;
      letter.from.push(Kind.RETURNED, 0, replyId, address, letter.pack(), envelope, weight);
    }
  }

  forget(pending: Pending): void {
    this.#away.delete(pending);
    pending.peer = undefined;
  }

  receive(from: Peer, batch: Batch): void {
    for (let at = 0; at < batch.length; at += FRAME_LENGTH) {
      const kind = batch[at] as number;
      const target = batch[at + 1] as number;
      if (kind <= Kind.PUBLISH) {
        const letter = arrived(from, batch, at);
        const inbox = this.inboxes.get(target);
        if (inbox) inbox.push(letter);
        else this.giveBack(letter);
      } else if (kind === Kind.REPLY) {
        this.#answer(this.#away.get(target), arrived(from, batch, at));
      } else if (kind === Kind.FAILURE) {
        this.#away.get(target)?.fail(reviveThrown(unpack<Thrown>(batch[at + 4] as Packed)));
      } else if (kind === Kind.CREDIT) {
        this.routes.get(from.id, target)?.credit(batch[at + 2] as number);
      } else if (kind === Kind.RETURNED) this.#takeBack(arrived(from, batch, at));
      else if (kind === Kind.PING) from.push(Kind.PONG, target);
      else if (kind === Kind.PONG) this.#pings.get(target)?.done();
    }
  }

  /** Resolves once all that was sent so far, to or by this thread, has arrived. */
  async barrier(): Promise<void> {
    const peers = [...this.#peers.values()].filter((peer) => peer.onThisNode || this.routes.linkUp);
    const pings = peers.map((peer) => {
      return new Promise<void>((resolve) => {
        const id = this.nextId();
        const done = (): void => {
          clearTimeout(timer);
          this.#pings.delete(id);
          resolve();
        };
        const timer = setTimeout(done, BARRIER_TIMEOUT);
        this.#pings.set(id, { peer, done });
        peer.push(Kind.PING, id);
      });
    });
    await Promise.all(pings);
  }

  flush(): void {
    for (const peer of this.#peers.values()) peer.flush();
  }

  close(): void {
    for (const host of [...this.#peers.keys()]) this.lose(host);
    this.#closed = true;
    this.registry.close();
    this.deadlines.close();
  }

  #envelope(options: SendOptions = {}): Envelope | undefined {
    const { headers, user, localOnly, near } = options;
    const carried = this.ambient.current;
    if (!(headers || user || localOnly || near || carried)) return undefined;
    const envelope: Envelope = {};
    if (headers) envelope.headers = checkHeaders(headers);
    if (user) envelope.user = copy(identityOf(user), 'user');
    if (carried) envelope.carried = carried;
    if (localOnly) envelope.localOnly = true;
    if (near) envelope.near = true;
    return envelope;
  }

  #answer(pending: Pending | undefined, reply: Letter): void {
    if (pending && !pending.settled) pending.answer(reply);
    else if (reply.expectsReply) this.reject(reply, noHandlers(`${reply.address} (asker gone)`));
  }

  #takeBack(letter: Letter): void {
    const pending = this.#away.get(letter.replyId);
    if (letter.replyId !== 0 && !pending) return;
    if (pending) this.forget(pending);
    letter.pending = pending;
    letter.from = undefined;
    letter.replyId = 0;
    this.dispatcher.reroute(letter);
  }

  /** Routes a send whose sender has gone. Nobody is left to await the answer to a request. */
  #adopt(letter: Letter): void {
    if (letter.replyId !== 0) return;
    letter.from = undefined;
    this.dispatcher.reroute(letter);
  }

  #transmit(peer: Peer, kind: number, target: number, letter: Letter): void {
    const { pending, address, envelope, weight } = letter;
    if (pending) {
      pending.id = this.nextId();
      pending.peer = peer;
      this.#away.add(pending);
    }
    const body = letter.brief ? (letter.body as FrameBody) : letter.pack();
    peer.push(kind, target, pending ? pending.id : 0, address, body, envelope, weight);
    if (peer.closed) pending?.fail(receiverLost(address, 'went away'));
  }

  readonly #deliver = (route: Route, letter: Letter): void => {
    const { id } = route.consumer;
    letter.waiter?.resolve();
    if (route.peer) {
      this.#transmit(route.peer, letter.published ? Kind.PUBLISH : Kind.SEND, id, letter);
    } else {
      letter.route = route;
      (this.inboxes.get(id) as Inbox).push(letter);
    }
  };

  #apply(change: RegistryChange): void {
    if (change.type === 'add') {
      const { host, id } = change.consumer;
      if (this.routes.get(host, id)) return;
      const peer = host === this.setup.host ? undefined : this.peer(host);
      this.routes.add(new Route(change.consumer, peer, this.#onThisNode(host), this.#deliver));
    } else if (change.type === 'remove') {
      const route = this.routes.get(change.host, change.id);
      if (route) this.dispatcher.retire([route]);
    } else if (change.type === 'lost') {
      // What a thread of another node held is failed later, behind its last replies.
      if (this.#onThisNode(change.host)) this.lose(change.host);
      else this.dispatcher.retire(this.routes.onHost(change.host));
    } else if (change.type === 'link') {
      this.routes.linkUp = change.up;
      this.routes.stranded = new Set(change.stranded);
    } else if (change.type === 'promote') this.routes.promote(change.generation);
    else for (const part of change.changes) this.#apply(part);
    for (const watcher of this.watchers) watcher(change);
  }

  /** Forgets a thread that has gone, and fails the requests that it held. */
  lose(host: HostId): void {
    this.dispatcher.retire(this.routes.onHost(host));
    const peer = this.#peers.get(host);
    if (!peer) return;
    this.#peers.delete(host);
    peer.close();
    for (const pending of this.#away.values()) {
      if (pending.peer === peer) pending.fail(receiverLost(pending.address, 'went away'));
    }
    for (const ping of this.#pings.values()) if (ping.peer === peer) ping.done();
  }

  #onThisNode(host: HostId): boolean {
    return nodeOf(host) === nodeOf(this.setup.host);
  }
}

function arrived(from: Peer, batch: Batch, at: number): Letter {
  const body = batch[at + 4] as FrameBody;
  const letter = new Letter(
    batch[at + 3] as string,
    isRecord(body) ? body : unpack(body),
    Array.isArray(body),
    batch[at + 6] as number,
    batch[at + 5] as Envelope | undefined,
  );
  letter.from = from;
  letter.replyId = batch[at + 2] as number;
  letter.published = batch[at] === Kind.PUBLISH;
  return letter;
}

function checkHeaders(headers: Record<string, string>): Record<string, string> {
  for (const [name, value] of Object.entries(headers)) {
    if (typeof value !== 'string') throw invalidArgument(`The header ${name} must be text.`);
  }
  return { ...headers };
}
