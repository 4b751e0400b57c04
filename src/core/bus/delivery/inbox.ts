import { checkInteger, httpErrorOf } from '../../../base/errors/index.js';
import { Fifo } from '../../../base/util/index.js';
import type { Ambient } from '../ambient.js';
import type { Destination, Envelope } from '../envelope.js';
import { handlerFailed } from '../failures.js';
import type { Around, BusMeter, Delivered, Probes } from '../probes.js';
import { Kind } from '../transport/frame.js';
import type { Peer } from '../transport/peer.js';
import type { ConsumerOptions } from '../types.js';
import { BusMessage, type Recipient } from './message.js';
import type { Runnable } from './scheduler.js';

export type Handle = (message: BusMessage) => unknown;

/** One consumer's queue, and the running of its handler. */
export class Inbox implements Destination, Runnable {
  scheduled = false;
  readonly #queue = new Fifo<Envelope>();
  /** Credit goes back to other threads in lumps, not with each message. */
  readonly #owed = new WeakMap<Peer, { weight: number }>();
  readonly #recipient: Recipient;
  readonly #ambient: Ambient;
  readonly #probes: Probes;
  readonly #handle: Handle;
  readonly #autoReply: boolean;
  readonly #concurrency: number;
  protected readonly maxQueued: number;
  protected readonly id: number;
  #paused = false;
  /** A loop holds its messages back until it reads. */
  #held = false;
  #running = 0;
  /** Messages are numbered as they leave the queue. */
  #begun = 0;
  /** Each waits for the messages numbered up to `last`, of which `left` have not ended. */
  #watchers: { last: number; left: number; resolve(): void }[] = [];
  #meter: BusMeter | undefined;

  constructor(
    recipient: Recipient,
    readonly address: string,
    handle: Handle,
    { autoReply, concurrency = 1000, maxQueued = 1000 }: ConsumerOptions,
  ) {
    this.#recipient = recipient;
    this.#ambient = recipient.thread.ambient;
    this.#probes = recipient.thread.probes;
    this.#handle = handle;
    this.#autoReply = autoReply ?? true;
    this.#concurrency = checkInteger('concurrency', concurrency, 1);
    this.maxQueued = checkInteger('maxQueued', maxQueued, 1);
    this.id = recipient.thread.nextId();
  }

  get queued(): number {
    return this.#queue.length;
  }

  pause(): void {
    this.#paused = true;
    this.#notify();
  }

  resume(): void {
    this.#paused = false;
    this.#wake();
  }

  push(envelope: Envelope): void {
    this.#queue.push(envelope);
    this.#wake();
  }

  step(): boolean {
    if (!this.#ready()) return false;
    const envelope = this.#queue.shift() as Envelope;
    if (envelope.from) this.#repay(envelope.from, envelope.weight);
    else envelope.route?.credit(envelope.weight);
    if (envelope.metadata !== undefined || this.#ambient.active) this.#deliverInContext(envelope);
    else this.#deliver(envelope);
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

  protected hold(held: boolean): void {
    this.#held = held;
    this.#wake();
    this.#notify();
  }

  /** For other consumers to get. */
  protected giveQueueBack(): void {
    for (const envelope of this.#queue.takeAll())
      this.#recipient.thread.transport.giveBack(envelope);
    this.#notify();
  }

  #ready(): boolean {
    const stopped = this.#paused || this.#held;
    return this.#queue.length > 0 && !stopped && this.#running < this.#concurrency;
  }

  #wake(): void {
    if (!this.scheduled && this.#ready()) this.#recipient.thread.scheduler.wake(this);
  }

  #repay(peer: Peer, weight: number): void {
    const owed = this.#owed.get(peer) ?? { weight: 0 };
    if (owed.weight === 0) this.#owed.set(peer, owed);
    owed.weight += weight;
    if (owed.weight * 4 < this.maxQueued) return;
    peer.push(Kind.CREDIT, this.id, owed.weight);
    owed.weight = 0;
  }

  #deliverInContext(envelope: Envelope): void {
    const carried = envelope.metadata?.carried;
    // Once storage is on, a handler would otherwise inherit the context of whoever woke the scheduler.
    // Bound, because a closure here would cost an allocation even with it off.
    if (carried || this.#ambient.active)
      this.#ambient.run(carried, this.#deliver.bind(this, envelope));
    else this.#deliver(envelope);
  }

  #deliver(envelope: Envelope): void {
    const message = new BusMessage(this.#recipient, envelope.address, envelope.body, envelope);
    const number = ++this.#begun;
    this.#running++;
    this.#meter ??= this.#recipient.meterOf(this.address);
    this.#meter?.delivered();
    let result: unknown;
    try {
      const { deliver } = this.#probes;
      result = deliver === undefined ? this.#handle(message) : this.#probed(deliver, message);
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
    const subject = { verticle: this.#recipient.verticle, address: message.address };
    return probe(subject, () => this.#handle(message));
  }

  #succeeded(message: BusMessage, number: number, result: unknown): void {
    if (this.#autoReply) message.reply(result);
    else message.track();
    this.#done(number);
  }

  #failed(message: BusMessage, number: number, error: unknown): void {
    this.#meter?.handlerThrew();
    // An HttpError that reaches a caller is an answer, not a fault.
    if (!message.expectsReply || !httpErrorOf(error)) this.#recipient.report(error);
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
