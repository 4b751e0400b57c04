import { checkDuration, ReplyError } from '../../base/errors/index.js';
import { deadline, type Expiring, type TimeoutList } from '../../base/util/index.js';
import { BusMessage, type Recipient } from './delivery/message.js';
import type { Envelope, OpenRequest } from './envelope.js';
import type { BusMeter } from './probes.js';
import type { Peer } from './transport/peer.js';
import type { Message, RequestOptions } from './types.js';

/** Waits for a reply, a timeout or an abort. It has no `#` members, which make an object slower to build. */
export class PendingRequest implements OpenRequest, Expiring {
  due = 0;
  timeoutList: TimeoutList | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;
  settled = false;
  peer: Peer | undefined = undefined;
  id = 0;
  private unwatch: (() => void) | undefined = undefined;
  private readonly sentAt: number;

  constructor(
    private readonly asker: Recipient,
    readonly address: string,
    private readonly resolve: (reply: Message<never>) => void,
    private readonly reject: (error: unknown) => void,
    private readonly meter: BusMeter | undefined,
  ) {
    this.sentAt = meter ? meter.now() : 0;
  }

  /** It goes to a consumer, or with `post` elsewhere, as a dialogue's turn does. */
  send(body: unknown, options?: RequestOptions, post?: (envelope: Envelope) => void): void {
    const { thread } = this.asker;
    try {
      const signal = options?.signal;
      signal?.throwIfAborted();
      const given = options?.timeout;
      const timeout =
        given === undefined ? thread.setup.options.timeout : checkDuration('timeout', given);
      const envelope = thread.wrap(this.address, body, options);
      envelope.request = this;
      if (timeout > 0) thread.deadlines.start(this, timeout);
      if (signal) this.unwatch = deadline({ signal }, this.fail.bind(this));
      if (post) post(envelope);
      else thread.dispatcher.send(envelope);
    } catch (error) {
      this.fail(error);
    }
  }

  answer(address: string, body: unknown, envelope?: Envelope): void {
    this.settle();
    const message = new BusMessage<never>(this.asker, address, body, envelope);
    if (envelope) message.track();
    this.resolve(message);
  }

  fail(error: unknown): void {
    if (this.settled) return;
    this.settle();
    this.meter?.failed(error);
    this.reject(error);
  }

  expire(timeout: number): void {
    const addresses = `address: __vertx.reply.${this.id}, repliedAddress: ${this.address}`;
    const text = `Timed out after waiting ${timeout}(ms) for a reply. ${addresses}`;
    this.fail(new ReplyError('TIMEOUT', text));
  }

  private settle(): void {
    this.settled = true;
    this.timeoutList?.remove(this);
    this.unwatch?.();
    this.meter?.settled(this.sentAt);
    if (this.peer) this.asker.thread.transport.away.delete(this);
  }
}
