import { invalidArgument, VerticleError } from '../../base/errors/index.js';
import { identityOf } from '../../base/identity/index.js';
import { Deadlines } from '../../base/util/index.js';
import { copy, isRecord, Measure } from '../../base/values/index.js';
import { Ambient } from './ambient.js';
import { Scheduler } from './delivery/scheduler.js';
import { type Destination, Envelope, type Metadata } from './envelope.js';
import { busError } from './failures.js';
import { Probes } from './probes.js';
import { Dispatcher } from './routing/dispatcher.js';
import { type RegistryChange, RegistryFeed, type RegistrySetup } from './routing/registry.js';
import { Route } from './routing/route.js';
import { RouteTable } from './routing/route-table.js';
import type { HostId, PeerLink } from './transport/peer.js';
import { Transport } from './transport/transport.js';
import type { BusOptions, SendOptions } from './types.js';

export interface ThreadBusSetup {
  host: HostId;
  /** Absent on a thread that a reload keeps. */
  generation?: number;
  options: Required<BusOptions>;
  registry: RegistrySetup;
  /** The node's counters of `Losses`. */
  losses: Int32Array;
}

/** What the bus needs from the thread around it. */
export interface Surroundings {
  warn(message: string): void;
  linkToOtherNode(host: HostId): PeerLink;
  /** Resolves once the other nodes know of this thread's changes so far. */
  syncCluster(): Promise<void>;
}

/** A body takes one more place in a queue for each of these, so that a queue is bounded in bytes. */
const BYTES_PER_PLACE = 64 * 1024;
const SMALL_RECORD_BYTES = 1024;

/** One thread's end of the bus. It puts messages into envelopes, and joins the parts that carry them. */
export class ThreadBus {
  readonly ambient: Ambient = new Ambient();
  readonly probes: Probes = new Probes();
  readonly deadlines: Deadlines = new Deadlines();
  readonly scheduler: Scheduler = new Scheduler();
  readonly inboxes: Map<number, Destination & { address: string; queued: number }> = new Map();
  /** Told of each change after it has been applied. */
  readonly watchers: Set<(change: RegistryChange) => void> = new Set();
  readonly registry: RegistryFeed;
  readonly routes: RouteTable;
  readonly dispatcher: Dispatcher;
  readonly transport: Transport;
  readonly #measure = Measure.forReuse();
  #lastId = 0;
  #closed = false;

  constructor(
    readonly setup: ThreadBusSetup,
    readonly surroundings: Surroundings,
  ) {
    const { warn, linkToOtherNode } = surroundings;
    this.routes = new RouteTable(setup.generation);
    this.registry = new RegistryFeed(setup.registry, (change) => this.#apply(change));
    this.dispatcher = new Dispatcher(this.routes, this.registry, setup.losses, warn, this.probes);
    this.transport = new Transport(setup.host, this.dispatcher, this.inboxes, linkToOtherNode);
  }

  nextId(): number {
    return ++this.#lastId;
  }

  /** What a new thread must know. */
  snapshot(): RegistryChange[] {
    this.registry.catchUp();
    return this.routes.snapshot();
  }

  /** Copies a body, with its options, into an envelope. Throws if it cannot be sent. */
  wrap(address: string, body: unknown, options: SendOptions | undefined): Envelope {
    const metadata = options || this.ambient.active ? this.#metadata(options) : undefined;
    const copied = this.copyBody(address, body, options?.maxBytes);
    const { size, rich } = this.#measure;
    const weight = 1 + ((size / BYTES_PER_PLACE) | 0);
    const envelope = new Envelope(address, copied, rich, weight, metadata);
    envelope.smallRecord = !rich && size < SMALL_RECORD_BYTES && isRecord(copied);
    return envelope;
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

  close(): void {
    this.transport.close();
    this.#closed = true;
    this.registry.close();
    this.deadlines.close();
  }

  #metadata({ headers, user, localOnly, near }: SendOptions = {}): Metadata | undefined {
    const carried = this.ambient.current;
    if (!(headers || user || localOnly || near || carried)) return undefined;
    const metadata: Metadata = {};
    if (headers) metadata.headers = checkHeaders(headers);
    if (user) metadata.user = copy(identityOf(user), 'user');
    if (carried) metadata.carried = carried;
    if (localOnly) metadata.localOnly = true;
    if (near) metadata.near = true;
    return metadata;
  }

  #apply(change: RegistryChange): void {
    const { routes, dispatcher, transport } = this;
    if (change.type === 'add') {
      const { consumer } = change;
      const { host, id } = consumer;
      if (routes.get(host, id)) return;
      const destination = transport.destinationOf(host, id);
      routes.add(
        new Route(consumer, destination, host === this.setup.host, transport.onThisNode(host)),
      );
    } else if (change.type === 'remove') {
      const route = routes.get(change.host, change.id);
      if (route) dispatcher.retire([route]);
    } else if (change.type === 'lost') {
      // What a thread of another node held is failed later, behind its last replies.
      if (transport.onThisNode(change.host)) transport.lose(change.host);
      else dispatcher.retire(routes.onHost(change.host));
    } else if (change.type === 'link') {
      routes.linkUp = change.up;
      routes.stranded = new Set(change.stranded);
    } else if (change.type === 'promote') routes.promote(change.generation);
    else for (const part of change.changes) this.#apply(part);
    for (const watcher of this.watchers) watcher(change);
  }
}

/** Gives a refusal at the sender the class that callers of the bus expect. */
function asBusError(error: unknown): unknown {
  const refused = error instanceof VerticleError && error.code === 'UNSUPPORTED_VALUE';
  return refused ? busError(error.code, error.message) : error;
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
