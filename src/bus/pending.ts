import { ReplyError } from '../errors/index.js';
import type { Expiring, Line } from './deadlines.js';
import type { Letter } from './letter.js';
import { BusMessage, type Owner } from './message.js';
import type { Peer } from './peer.js';
import type { Message } from './types.js';

/** A request that waits for its reply. */
export class Pending implements Expiring {
  due = 0;
  line: Line | undefined = undefined;
  before: Expiring | undefined = undefined;
  after: Expiring | undefined = undefined;
  settled = false;
  /** The thread that holds it, and its number, once it has left this one. */
  peer: Peer | undefined = undefined;
  id = 0;
  #unwatch: (() => void) | undefined;

  constructor(
    private readonly owner: Owner,
    readonly address: string,
    private readonly timeout: number,
    private readonly resolve: (reply: Message<never>) => void,
    private readonly reject: (error: unknown) => void,
  ) {
    if (timeout > 0) owner.exchange.deadlines.start(this, timeout);
  }

  abortOn(signal: AbortSignal): void {
    const abort = (): void => this.fail(signal.reason);
    signal.addEventListener('abort', abort);
    this.#unwatch = () => signal.removeEventListener('abort', abort);
  }

  answer(reply: Letter): void {
    this.#settle();
    const message = new BusMessage<never>(this.owner, reply);
    message.track();
    this.resolve(message);
  }

  fail(error: unknown): void {
    if (this.settled) return;
    this.#settle();
    this.reject(error);
  }

  expire(): void {
    const replyAddress = `__vertx.reply.${this.id}`;
    this.fail(
      new ReplyError(
        'TIMEOUT',
        `Timed out after waiting ${this.timeout}(ms) for a reply. address: ${replyAddress}, repliedAddress: ${this.address}`,
      ),
    );
  }

  #settle(): void {
    this.settled = true;
    this.line?.remove(this);
    this.#unwatch?.();
    if (this.peer) this.owner.exchange.links.forget(this);
  }
}
