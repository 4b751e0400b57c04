import { warningLimiter } from '../../../base/util/index.js';
import { copy } from '../../../base/values/index.js';
import { Letter } from '../envelope.js';
import { busError, noHandlers, stranded } from '../failures.js';
import type { Lost, Probes } from '../probes.js';
import type { Losses } from '../types.js';
import type { RegistryFeed } from './registry.js';
import { MAX_WAITING, type Route } from './route.js';
import type { RouteTable } from './route-table.js';

const NO_CONSUMER = 0;
const QUEUE_FULL = 1;
const QUEUED = Promise.resolve();

/** Chooses where a letter goes, holds it while there is no room, and counts what is lost. */
export class Dispatcher {
  readonly #mayWarn = warningLimiter();

  constructor(
    private readonly routes: RouteTable,
    private readonly registry: RegistryFeed,
    private readonly counters: Int32Array,
    private readonly warn: (message: string) => void,
    private readonly probes: Probes,
  ) {}

  /** A request's fate goes to its `Pending`; a send's, to the promise. */
  send(letter: Letter): Promise<void> {
    this.registry.catchUp();
    const route = this.routes.next(letter.address, letter.envelope);
    if (route) return this.#offer(route, letter);
    const error = this.lose(letter);
    return error && !letter.pending ? tolerated(Promise.reject(error)) : QUEUED;
  }

  publish(letter: Letter): Promise<void> {
    this.registry.catchUp();
    const routes = this.routes.everyone(letter.address, letter.envelope);
    if (routes.length === 0) this.lose(letter);
    let waits: Promise<void>[] | undefined;
    for (const route of routes) {
      const body = route.peer || routes.length === 1 ? letter.body : copy(letter.body);
      const own = new Letter(letter.address, body, letter.rich, letter.weight, letter.envelope);
      own.published = true;
      if (route.peer) own.packed = letter.pack();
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

  /** Finds another consumer for a letter that was accepted once, and so is never refused. */
  reroute(letter: Letter): void {
    if (letter.pending?.settled) return;
    this.registry.catchUp();
    this.#reroute(letter);
  }

  /** Takes consumers out of turn, and moves on what waited for them. */
  retire(gone: Route[]): void {
    for (const route of gone) this.routes.remove(route);
    for (const letter of gone.flatMap((route) => route.takeWaiting())) this.#reroute(letter);
  }

  /** Returns an error if there may be a consumer, but beyond a link that is down. */
  lose(letter: Letter): Error | undefined {
    const { address, pending, published, envelope, waiter } = letter;
    const cutOff = this.routes.stranded.has(address) && !published && !envelope?.localOnly;
    const error = cutOff ? stranded(address) : undefined;
    if (pending) pending.fail(error ?? noHandlers(address));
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

  #reroute(letter: Letter): void {
    const route = letter.published ? undefined : this.routes.next(letter.address, letter.envelope);
    if (!route) this.lose(letter);
    else if (route.hasRoom) route.send(letter);
    else route.wait(letter);
  }

  #offer(route: Route, letter: Letter): Promise<void> {
    if (route.hasRoom) {
      route.send(letter);
      return QUEUED;
    }
    if (!route.canWait) return this.#refuse(letter);
    route.wait(letter);
    if (letter.pending) return QUEUED;
    return tolerated(
      new Promise((resolve, reject) => {
        letter.waiter = { resolve, reject };
      }),
    );
  }

  #refuse(letter: Letter): Promise<void> {
    const error = busError(
      'QUEUE_FULL',
      `The consumer of ${letter.address} is full, and ${MAX_WAITING} more messages wait for it. Await each send, or add consumers.`,
    );
    this.#count({ address: letter.address, cause: 'queue_full' }, QUEUE_FULL);
    if (this.#mayWarn()) this.warn(error.message);
    if (!letter.pending) return tolerated(Promise.reject(error));
    letter.pending.fail(error);
    return QUEUED;
  }
}

/** A refused sender is one that does not await. The refusal is logged, and must not crash it too. */
function tolerated(promise: Promise<void>): Promise<void> {
  promise.catch(() => undefined);
  return promise;
}
