import { VerticleError } from '../../../base/errors/index.js';
import type { Consumer, ConsumerOptions, Message, MessageStream } from '../types.js';
import { type Handle, Inbox } from './inbox.js';
import type { Recipient } from './message.js';

type ConsumerOwner = Recipient & { readonly consumers: Set<BusConsumer> };

/** An inbox that senders know of, from its announcement until it has run empty. */
export class BusConsumer extends Inbox implements Consumer {
  readonly #owner: ConsumerOwner;
  readonly #local: boolean;
  #ready: Promise<void> | undefined;
  #withdrawn = false;

  constructor(owner: ConsumerOwner, address: string, handle: Handle, options: ConsumerOptions) {
    super(owner, address, handle, options);
    const { inboxes, registry, setup } = owner.thread;
    const { id, maxQueued } = this;
    const { host } = setup;
    const generation = options.everyGeneration ? undefined : setup.generation;
    const local = options.localOnly ?? false;
    this.#owner = owner;
    this.#local = local;
    inboxes.set(id, this);
    owner.consumers.add(this);
    const consumer = { host, id, address, maxQueued, local, generation, note: options.note };
    registry.announce({ type: 'add', consumer });
  }

  get ready(): Promise<void> {
    this.#ready ??= this.#everyoneKnows();
    return this.#ready;
  }

  unregister(): Promise<void> {
    if (this.withdraw()) {
      this.#owner.thread.inboxes.delete(this.id);
      void this.settled().then(() => this.close());
    }
    return this.#everyoneKnows();
  }

  /** Stops new messages from being routed here; those on their way are still taken in. */
  withdraw(): boolean {
    if (this.#withdrawn) return false;
    this.#withdrawn = true;
    const { registry, setup } = this.#owner.thread;
    registry.announce({ type: 'remove', host: setup.host, id: this.id });
    return true;
  }

  close(): void {
    this.withdraw();
    this.#owner.thread.inboxes.delete(this.id);
    this.#owner.consumers.delete(this);
    this.giveQueueBack();
  }

  #everyoneKnows(): Promise<void> {
    return this.#local ? Promise.resolve() : this.#owner.thread.surroundings.syncCluster();
  }
}

/** A message for the loop, and what tells the inbox that the loop is done with it. */
type Turn = { message: Message; finish(): void };

/** A consumer that is read with `for await`. The loop's body counts as its running handler. */
export class StreamConsumer extends BusConsumer implements MessageStream {
  #reader: ((turn?: Turn) => void) | undefined;
  #reading = false;
  #ended = false;

  constructor(
    owner: ConsumerOwner,
    address: string,
    /** Puts schemas and interceptors in front of the hand-over to the loop. */
    guard: (handle: Handle) => Handle,
    options: ConsumerOptions,
  ) {
    const handOver: Handle = (message) =>
      new Promise<void>((finish) => (this.#reader ? this.#reader({ message, finish }) : finish()));
    super(owner, address, guard(handOver), { ...options, autoReply: false, concurrency: 1 });
    this.hold(true);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message> {
    if (this.#reading) {
      throw new VerticleError('ALREADY_READ', `One loop alone can read ${this.address}.`);
    }
    this.#reading = true;
    this.hold(false);
    let turn: Turn | undefined;
    try {
      while (!this.#ended) {
        turn = await new Promise<Turn | undefined>((resolve) => {
          this.#reader = resolve;
          turn?.finish();
        });
        if (turn) yield turn.message;
      }
    } finally {
      this.#reading = false;
      this.hold(true);
      turn?.finish();
      await this.unregister();
    }
  }

  override close(): void {
    super.close();
    this.#ended = true;
    this.#reader?.();
  }
}
