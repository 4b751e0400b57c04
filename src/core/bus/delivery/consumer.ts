import { checkInteger, VerticleError } from '../../../base/errors/index.js';
import type { Consumer, ConsumerOptions, Message, MessageStream } from '../types.js';
import { Inbox } from './inbox.js';
import type { BusMessage, Owner } from './message.js';

const DEFAULT_CONCURRENCY = 1000;
const DEFAULT_MAX_QUEUED = 1000;

export interface ConsumerOwner extends Owner {
  readonly consumers: Set<BusConsumer>;
}

/** A consumer's registration, from its announcement until its queue has run empty. */
export class BusConsumer implements Consumer {
  readonly #owner: ConsumerOwner;
  readonly #inbox: Inbox;
  readonly #local: boolean;
  #ready: Promise<void> | undefined;
  #withdrawn = false;
  #paused = false;

  constructor(
    owner: ConsumerOwner,
    readonly address: string,
    handle: (message: BusMessage) => unknown,
    options: ConsumerOptions,
  ) {
    const { thread } = owner;
    const { concurrency = DEFAULT_CONCURRENCY, maxQueued = DEFAULT_MAX_QUEUED } = options;
    this.#owner = owner;
    this.#local = options.localOnly ?? false;
    this.#inbox = new Inbox(owner, {
      address,
      handle,
      autoReply: options.autoReply ?? true,
      concurrency: checkInteger('concurrency', concurrency, 1),
      maxQueued: checkInteger('maxQueued', maxQueued, 1),
    });
    const { id } = this.#inbox;
    const { host, generation } = thread.setup;
    thread.inboxes.set(id, this.#inbox);
    owner.consumers.add(this);
    thread.registry.announce({
      type: 'add',
      consumer: {
        host,
        id,
        address,
        maxQueued,
        local: this.#local,
        generation: options.everyGeneration ? undefined : generation,
        note: options.note,
      },
    });
  }

  get ready(): Promise<void> {
    this.#ready ??= this.#everyoneKnows();
    return this.#ready;
  }

  get queued(): number {
    return this.#inbox.queued;
  }

  pause(): void {
    this.#paused = true;
    this.updateFlow();
  }

  resume(): void {
    this.#paused = false;
    this.updateFlow();
  }

  unregister(): Promise<void> {
    if (this.withdraw()) {
      this.#owner.thread.inboxes.delete(this.#inbox.id);
      void this.settled().then(() => this.close());
    }
    return this.#everyoneKnows();
  }

  /** Stops new messages from being routed here; those on their way are still taken in. */
  withdraw(): boolean {
    if (this.#withdrawn) return false;
    this.#withdrawn = true;
    const { registry, setup } = this.#owner.thread;
    registry.announce({ type: 'remove', host: setup.host, id: this.#inbox.id });
    return true;
  }

  settled(): Promise<void> {
    return this.#inbox.settled();
  }

  close(): void {
    this.withdraw();
    const { thread, consumers } = this.#owner;
    thread.inboxes.delete(this.#inbox.id);
    consumers.delete(this);
    for (const letter of this.#inbox.takeQueued()) thread.giveBack(letter);
  }

  protected updateFlow(): void {
    this.#inbox.paused = this.#paused || !this.wantsMore();
  }

  protected wantsMore(): boolean {
    return true;
  }

  #everyoneKnows(): Promise<void> {
    return this.#local ? Promise.resolve() : this.#owner.thread.surroundings.syncCluster();
  }
}

/** A consumer that is read with `for await`. The loop's body counts as its running handler. */
export class StreamConsumer extends BusConsumer implements MessageStream {
  #reader: ((delivery?: { message: Message; finish(): void }) => void) | undefined;
  #reading = false;
  #ended = false;

  constructor(
    owner: ConsumerOwner,
    address: string,
    /** Puts schemas and interceptors in front of the hand-over to the loop. */
    guard: (handle: (message: BusMessage) => unknown) => (message: BusMessage) => unknown,
    options: ConsumerOptions,
  ) {
    const handle = guard((message) => {
      return new Promise<void>((finish) => {
        if (this.#reader) this.#reader({ message, finish });
        else finish();
      });
    });
    super(owner, address, handle, { ...options, autoReply: false, concurrency: 1 });
    this.updateFlow();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message> {
    if (this.#reading) {
      throw new VerticleError('ALREADY_READ', `One loop alone can read ${this.address}.`);
    }
    this.#reading = true;
    let finish: (() => void) | undefined;
    try {
      while (!this.#ended) {
        const delivery = await new Promise<{ message: Message; finish(): void } | undefined>(
          (resolve) => {
            this.#reader = resolve;
            this.updateFlow();
            finish?.();
          },
        );
        if (!delivery) return;
        finish = delivery.finish;
        yield delivery.message;
      }
    } finally {
      this.#reading = false;
      this.updateFlow();
      finish?.();
      await this.unregister();
    }
  }

  override close(): void {
    super.close();
    this.#ended = true;
    this.#reader?.();
  }

  protected override wantsMore(): boolean {
    return this.#reading;
  }
}
