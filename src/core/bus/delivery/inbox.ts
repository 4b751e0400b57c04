import { httpErrorOf } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { Ambient } from '../ambient.js';
import type { Letter } from '../envelope.js';
import { handlerFailed } from '../failures.js';
import type { Around, Delivered, Probes, Tally } from '../probes.js';
import { Kind } from '../transport/frame.js';
import type { Peer } from '../transport/peer.js';
import { BusMessage, type Owner } from './message.js';
import type { Runnable } from './scheduler.js';

export interface InboxOptions {
  address: string;
  autoReply: boolean;
  concurrency: number;
  maxQueued: number;
  handle(message: BusMessage): unknown;
}

/** One consumer's queue, and the running of its handler. */
export class Inbox implements Runnable {
  scheduled = false;
  readonly id: number;
  readonly #queue = new Fifo<Letter>();
  /** Credit goes back to other threads in lumps, not with each message. */
  readonly #owed = new WeakMap<Peer, { weight: number }>();
  readonly #ambient: Ambient;
  readonly #probes: Probes;
  #paused = false;
  #running = 0;
  /** Messages are numbered as they leave the queue. */
  #begun = 0;
  /** Each waits for the messages numbered up to `last`, of which `left` have not ended. */
  #watchers: { last: number; left: number; resolve(): void }[] = [];
  #tally: Tally | undefined;

  constructor(
    private readonly owner: Owner,
    readonly options: InboxOptions,
  ) {
    this.id = owner.thread.nextId();
    this.#ambient = owner.thread.ambient;
    this.#probes = owner.thread.probes;
  }

  get queued(): number {
    return this.#queue.length;
  }

  get paused(): boolean {
    return this.#paused;
  }

  set paused(paused: boolean) {
    this.#paused = paused;
    this.#wake();
    this.#notify();
  }

  push(letter: Letter): void {
    this.#queue.push(letter);
    this.#wake();
  }

  step(): boolean {
    if (!this.#ready()) return false;
    const letter = this.#queue.shift() as Letter;
    if (letter.from) this.#repay(letter.from, letter.weight);
    else letter.route?.credit(letter.weight);
    if (letter.envelope !== undefined || this.#ambient.active) this.#deliverInContext(letter);
    else this.#deliver(letter);
    return this.#ready();
  }

  /** Resolves when what is here now has been handled. A paused queue is not waited for. */
  settled(): Promise<void> {
    return new Promise((resolve) => {
      const { length } = this.#queue;
      this.#watchers.push({ last: this.#begun + length, left: this.#running + length, resolve });
      this.#notify();
    });
  }

  takeQueued(): Letter[] {
    const letters = this.#queue.takeAll();
    this.#notify();
    return letters;
  }

  #ready(): boolean {
    return this.#queue.length > 0 && !this.#paused && this.#running < this.options.concurrency;
  }

  #wake(): void {
    if (!this.scheduled && this.#ready()) this.owner.thread.scheduler.wake(this);
  }

  #repay(peer: Peer, weight: number): void {
    let owed = this.#owed.get(peer);
    if (!owed) {
      owed = { weight: 0 };
      this.#owed.set(peer, owed);
    }
    owed.weight += weight;
    if (owed.weight * 4 < this.options.maxQueued) return;
    peer.push(Kind.CREDIT, this.id, owed.weight);
    owed.weight = 0;
  }

  #deliverInContext(letter: Letter): void {
    const carried = letter.envelope?.carried;
    // Once storage is on, a handler would otherwise inherit the context of whoever woke the scheduler.
    // Bound, because a closure here would cost an allocation even with it off.
    if (carried || this.#ambient.active)
      this.#ambient.run(carried, this.#deliver.bind(this, letter));
    else this.#deliver(letter);
  }

  #deliver(letter: Letter): void {
    const message = new BusMessage(this.owner, letter.address, letter.body, letter);
    const number = ++this.#begun;
    this.#running++;
    this.#tally ??= this.owner.tallyOf(this.options.address);
    this.#tally?.delivered();
    let result: unknown;
    try {
      const { deliver } = this.#probes;
      result =
        deliver === undefined ? this.options.handle(message) : this.#probed(deliver, message);
    } catch (error) {
      this.#failed(message, number, error);
      return;
    }
    if (typeof (result as PromiseLike<unknown> | undefined)?.then === 'function') {
      this.#await(message, number, result as PromiseLike<unknown>);
    } else this.#succeeded(message, number, result);
  }

  #await(message: BusMessage, number: number, result: PromiseLike<unknown>): void {
    message.track();
    result.then(
      (value) => this.#succeeded(message, number, value),
      (error) => this.#failed(message, number, error),
    );
  }

  #probed(probe: Around<Delivered>, message: BusMessage): unknown {
    const subject = { verticle: this.owner.verticle, address: message.address };
    return probe(subject, () => this.options.handle(message));
  }

  #succeeded(message: BusMessage, number: number, result: unknown): void {
    if (this.options.autoReply) message.reply(result);
    else message.track();
    this.#done(number);
  }

  #failed(message: BusMessage, number: number, error: unknown): void {
    this.#tally?.handlerThrew();
    // An HttpError that reaches a caller is an answer, not a fault.
    if (!message.expectsReply || !httpErrorOf(error)) this.owner.report(error);
    if (message.expectsReply) message.reject(handlerFailed(error));
    this.#done(number);
  }

  #done(number: number): void {
    this.#running--;
    this.#wake();
    if (this.#watchers.length === 0) return;
    for (const watcher of this.#watchers) if (number <= watcher.last) watcher.left--;
    this.#notify();
  }

  #notify(): void {
    const idle = this.#running === 0 && !this.#ready();
    this.#watchers = this.#watchers.filter(({ left, resolve }) => {
      if (!idle && left > 0) return true;
      resolve();
      return false;
    });
  }
}
