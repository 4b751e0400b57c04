import { checkDuration, invalidArgument } from '../../base/errors/index.js';
import { identityOf } from '../../base/identity/index.js';
import { Deadlines } from '../../base/util/index.js';
import { copy, describeThrown, isRecord, Measure, pack } from '../../base/values/index.js';
import { Ambient } from './ambient.js';
import type { Inbox } from './delivery/inbox.js';
import type { Owner } from './delivery/message.js';
import { Scheduler } from './delivery/scheduler.js';
import { type Envelope, Letter } from './envelope.js';
import { asBusError, busError, noHandlers } from './failures.js';
import { Probes, type Tally } from './probes.js';
import { Pending } from './request.js';
import { Dispatcher } from './routing/dispatcher.js';
import { type RegistryChange, RegistryFeed, type RegistrySetup } from './routing/registry.js';
import { Route } from './routing/route.js';
import { RouteTable } from './routing/route-table.js';
import { Kind } from './transport/frame.js';
import type { HostId, Link } from './transport/peer.js';
import { Links } from './transport/transport.js';
import type { BusOptions, Message, RequestOptions, SendOptions } from './types.js';

export interface ThreadBusSetup {
  host: HostId;
  /** Absent on a thread that a reload keeps. */
  generation?: number;
  options: Required<BusOptions>;
  registry: RegistrySetup;
  /** The node's counters of `Losses`. */
  losses: Int32Array;
}

/** What the thread needs from the thread around it. */
export interface Surroundings {
  warn(message: string): void;
  linkToOtherNode(host: HostId): Link;
  /** Resolves once the other nodes know of this thread's changes so far. */
  syncCluster(): Promise<void>;
}

/** A body takes one more place in a queue for each of these, so that a queue is bounded in bytes. */
const BYTES_PER_PLACE = 64 * 1024;
const BRIEF_SIZE = 1024;

/** One thread's end of the bus: its consumers, its open requests, and its links to other threads. */
export class ThreadBus {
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
  readonly transport: Links = new Links(this);
  readonly #measure = Measure.forReuse();
  #lastId = 0;
  #closed = false;

  constructor(
    readonly setup: ThreadBusSetup,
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

  /** What a new thread must know. */
  snapshot(): RegistryChange[] {
    this.registry.catchUp();
    return this.routes.snapshot();
  }

  /** Copies a body, with its options, into a letter. Throws if it cannot be sent. */
  write(address: string, body: unknown, options: SendOptions | undefined): Letter {
    const envelope = options || this.ambient.active ? this.#envelope(options) : undefined;
    const copied = this.copyBody(address, body, options?.maxBytes);
    const { size, rich } = this.#measure;
    const letter = new Letter(address, copied, rich, 1 + ((size / BYTES_PER_PLACE) | 0), envelope);
    letter.brief = !rich && size < BRIEF_SIZE && isRecord(copied);
    return letter;
  }

  copyBody(address: string, body: unknown, maxBytes = this.setup.options.maxBodyBytes): unknown {
    if (this.#closed) throw busError('CLOSED', 'The runtime is closed, so nothing can be sent.');
    const measure = this.#measure;
    let copied: unknown;
    try {
      copied = copy(body, 'body', measure);
    } catch (error) {
      throw asBusError(error);
    }
    if (measure.size > maxBytes) throw bodyTooLarge(address, measure.size, maxBytes);
    return copied;
  }

  /** Makes a request. It goes to a consumer, or with `post` elsewhere, as a dialogue's turn does. */
  ask<Answer>(
    owner: Owner,
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
    tally: Tally | undefined,
    post?: (letter: Letter) => void,
  ): Promise<Message<Answer>> {
    return new Promise((resolve, reject) => {
      this.#ask(new Pending(owner, address, resolve, reject, tally), body, options, post);
    });
  }

  reply(request: Letter, reply: Letter): void {
    if (request.from) this.transport.transmit(request.from, Kind.REPLY, request.replyId, reply);
    else this.answer(request.pending, reply);
  }

  /** Hands a reply to its request, if that still waits. */
  answer(pending: Pending | undefined, reply: Letter): void {
    if (pending && !pending.settled) pending.answer(reply.address, reply.body, reply);
    else if (reply.expectsReply) this.reject(reply, noHandlers(`${reply.address} (asker gone)`));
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

  close(): void {
    this.transport.close();
    this.#closed = true;
    this.registry.close();
    this.deadlines.close();
  }

  #ask(
    pending: Pending,
    body: unknown,
    options: RequestOptions | undefined,
    post: ((letter: Letter) => void) | undefined,
  ): void {
    try {
      const signal = options?.signal;
      signal?.throwIfAborted();
      const given = options?.timeout;
      const timeout =
        given === undefined ? this.setup.options.timeout : checkDuration('timeout', given);
      const letter = this.write(pending.address, body, options);
      letter.pending = pending;
      if (timeout > 0) this.deadlines.start(pending, timeout);
      if (signal) pending.abortOn(signal);
      if (post) post(letter);
      else this.dispatcher.send(letter);
    } catch (error) {
      pending.fail(error);
    }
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

  /** Routes a send whose sender has gone. Nobody is left to await the answer to a request. */
  #adopt(letter: Letter): void {
    if (letter.replyId !== 0) return;
    letter.from = undefined;
    this.dispatcher.reroute(letter);
  }

  readonly #deliver = (route: Route, letter: Letter): void => {
    const { id } = route.consumer;
    letter.waiter?.resolve();
    if (route.peer) {
      this.transport.transmit(route.peer, letter.published ? Kind.PUBLISH : Kind.SEND, id, letter);
    } else {
      letter.route = route;
      route.inbox ??= this.inboxes.get(id) as Inbox;
      route.inbox.push(letter);
    }
  };

  #apply(change: RegistryChange): void {
    if (change.type === 'add') {
      const { host, id } = change.consumer;
      if (this.routes.get(host, id)) return;
      const peer = host === this.setup.host ? undefined : this.transport.peer(host);
      this.routes.add(
        new Route(change.consumer, peer, this.transport.onThisNode(host), this.#deliver),
      );
    } else if (change.type === 'remove') {
      const route = this.routes.get(change.host, change.id);
      if (route) this.dispatcher.retire([route]);
    } else if (change.type === 'lost') {
      // What a thread of another node held is failed later, behind its last replies.
      if (this.transport.onThisNode(change.host)) this.transport.lose(change.host);
      else this.dispatcher.retire(this.routes.onHost(change.host));
    } else if (change.type === 'link') {
      this.routes.linkUp = change.up;
      this.routes.stranded = new Set(change.stranded);
    } else if (change.type === 'promote') this.routes.promote(change.generation);
    else for (const part of change.changes) this.#apply(part);
    for (const watcher of this.watchers) watcher(change);
  }
}

function bodyTooLarge(address: string, size: number, limit: number): Error {
  return busError(
    'BODY_TOO_LARGE',
    `A body for ${address} has ${size} bytes; the limit is ${limit}. Split it, or raise bus.maxBodyBytes.`,
  );
}

function checkHeaders(headers: Record<string, string>): Record<string, string> {
  for (const [name, value] of Object.entries(headers)) {
    if (typeof value !== 'string') throw invalidArgument(`The header ${name} must be text.`);
  }
  return { ...headers };
}
