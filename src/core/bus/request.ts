import { ReplyError } from '../../base/errors/index.js';
import type { Expiring, TimeoutList } from '../../base/util/index.js';
import { clock } from '../../base/util/index.js';
import { BusMessage, type Owner } from './delivery/message.js';
import type { Letter } from './envelope.js';
import type { Tally } from './probes.js';
import type { Peer } from './transport/peer.js';
import type { Message } from './types.js';

/** A request that waits for its reply. It has no `#` members, which make an object slower to build. */
export class Pending implements Expiring {
  due = 0;
  timeoutList: TimeoutList | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;
  settled = false;
  /** The thread that holds it, and its number, once it has left this one. */
  peer: Peer | undefined = undefined;
  id = 0;
  private unwatch: (() => void) | undefined = undefined;
  private readonly sentAt: number;

  constructor(
    private readonly owner: Owner,
    readonly address: string,
    private readonly resolve: (reply: Message<never>) => void,
    private readonly reject: (error: unknown) => void,
    private readonly tally: Tally | undefined,
  ) {
    this.sentAt = tally ? clock() : 0;
  }

  abortOn(signal: AbortSignal): void {
    const abort = (): void => this.fail(signal.reason);
    signal.addEventListener('abort', abort);
    this.unwatch = () => signal.removeEventListener('abort', abort);
  }

  answer(address: string, body: unknown, letter?: Letter): void {
    this.settle();
    const message = new BusMessage<never>(this.owner, address, body, letter);
    if (letter) message.track();
    this.resolve(message);
  }

  fail(error: unknown): void {
    if (this.settled) return;
    this.settle();
    this.tally?.failed(error);
    this.reject(error);
  }

  expire(timeout: number): void {
    const replyAddress = `__vertx.reply.${this.id}`;
    this.fail(
      new ReplyError(
        'TIMEOUT',
        `Timed out after waiting ${timeout}(ms) for a reply. address: ${replyAddress}, repliedAddress: ${this.address}`,
      ),
    );
  }

  private settle(): void {
    this.settled = true;
    this.timeoutList?.remove(this);
    this.unwatch?.();
    this.tally?.settled(clock() - this.sentAt);
    if (this.peer) this.owner.thread.transport.forget(this);
  }
}
