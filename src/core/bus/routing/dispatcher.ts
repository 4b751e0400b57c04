import { warningLimiter } from '../../../base/util/index.js';
import { copy } from '../../../base/values/index.js';
import { Envelope } from '../envelope.js';
import { busError, noHandlers, stranded } from '../failures.js';
import type { Lost, Probes } from '../probes.js';
import type { Losses } from '../types.js';
import type { RegistryFeed } from './registry.js';
import { MAX_WAITING, type Route } from './route.js';
import type { RouteTable } from './route-table.js';

const NO_CONSUMER = 0;
const QUEUE_FULL = 1;
const QUEUED = Promise.resolve();

/** Chooses where an envelope goes, holds it while there is no room, and counts what is lost. */
export class Dispatcher {
  readonly #mayWarn = warningLimiter();

  constructor(
    readonly routes: RouteTable,
    private readonly registry: RegistryFeed,
    private readonly counters: Int32Array,
    private readonly warn: (message: string) => void,
    private readonly probes: Probes,
  ) {}

  /** A request's fate goes to its `request`; a send's, to the promise. */
  send(envelope: Envelope): Promise<void> {
    this.registry.catchUp();
    const route = this.routes.next(envelope.address, envelope.metadata);
    if (route) return this.#offer(route, envelope);
    const error = this.lose(envelope);
    return error && !envelope.request ? tolerated(Promise.reject(error)) : QUEUED;
  }

  publish(envelope: Envelope): Promise<void> {
    this.registry.catchUp();
    const { address, body, rich, weight, metadata } = envelope;
    const routes = this.routes.everyone(address, metadata);
    if (routes.length === 0) this.lose(envelope);
    let waits: Promise<void>[] | undefined;
    for (const route of routes) {
      const shares = route.onThisThread && routes.length > 1;
      const own = new Envelope(address, shares ? copy(body) : body, rich, weight, metadata);
      own.published = true;
      if (!route.onThisThread) own.packed = envelope.pack();
      const queued = this.#offer(route, own);
      if (queued === QUEUED) continue;
      waits ??= [];
      waits.push(queued);
    }
    return waits ? tolerated(Promise.all(waits).then(() => undefined)) : QUEUED;
  }

  hasConsumer(address: string, localOnly: boolean): boolean {
    this.registry.catchUp();
    return this.routes.everyone(address, { localOnly }).length > 0;
  }

  /** Finds another consumer for an envelope that was accepted once, and so is never refused. */
  reroute(envelope: Envelope): void {
    if (envelope.request?.settled) return;
    this.registry.catchUp();
    this.#reroute(envelope);
  }

  /** Takes consumers out of turn, and moves on what waited for them. */
  retire(gone: Route[]): void {
    for (const route of gone) this.routes.remove(route);
    for (const envelope of gone.flatMap((route) => route.takeWaiting())) this.#reroute(envelope);
  }

  /** Returns an error if there may be a consumer, but beyond a link that is down. */
  lose(envelope: Envelope): Error | undefined {
    const { address, request, published, metadata, waiter } = envelope;
    const cutOff = this.routes.stranded.has(address) && !published && !metadata?.localOnly;
    const error = cutOff ? stranded(address) : undefined;
    if (request) request.fail(error ?? noHandlers(address));
    else this.#count({ address, cause: 'no_consumer' }, NO_CONSUMER);
    if (error) waiter?.reject(error);
    else waiter?.resolve();
    return error;
  }

  losses(): Losses {
    return {
      noConsumer: Atomics.load(this.counters, NO_CONSUMER) >>> 0,
      queueFull: Atomics.load(this.counters, QUEUE_FULL) >>> 0,
    };
  }

  #count(lost: Lost, counter: number): void {
    Atomics.add(this.counters, counter, 1);
    this.probes.lose?.(lost, () => undefined);
  }

  #reroute(envelope: Envelope): void {
    const route = envelope.published
      ? undefined
      : this.routes.next(envelope.address, envelope.metadata);
    if (!route) this.lose(envelope);
    else if (route.hasRoom) route.send(envelope);
    else route.wait(envelope);
  }

  #offer(route: Route, envelope: Envelope): Promise<void> {
    if (route.hasRoom) {
      route.send(envelope);
      return QUEUED;
    }
    if (!route.canWait) return this.#refuse(envelope);
    route.wait(envelope);
    if (envelope.request) return QUEUED;
    return tolerated(
      new Promise((resolve, reject) => {
        envelope.waiter = { resolve, reject };
      }),
    );
  }

  #refuse(envelope: Envelope): Promise<void> {
    const error = busError(
      'QUEUE_FULL',
      `The consumer of ${envelope.address} is full, and ${MAX_WAITING} more messages wait for it. Await each send, or add consumers.`,
    );
    this.#count({ address: envelope.address, cause: 'queue_full' }, QUEUE_FULL);
    if (this.#mayWarn()) this.warn(error.message);
    if (!envelope.request) return tolerated(Promise.reject(error));
    envelope.request.fail(error);
    return QUEUED;
  }
}

/** A refused sender is one that does not await. The refusal is logged, and must not crash it too. */
function tolerated(promise: Promise<void>): Promise<void> {
  promise.catch(() => undefined);
  return promise;
}
