import { randomUUID } from 'node:crypto';
import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { ReplyError } from '../../base/errors/index.js';
import { type BusMessage, busError, receiverLost } from '../../core/bus/index.js';

/** Internal, so that no rule lets a send to one pass once it is used up, or from another socket. */
const REPLY_PREFIX = `${INTERNAL_PREFIX}reply.`;

/** The messages that one client has yet to answer, by the reply address that it was given. */
export class PendingReplies {
  readonly #open = new Map<string, { message: BusMessage; timer: NodeJS.Timeout }>();

  constructor(private readonly limits: { maxHandlersPerSocket: number; replyTimeout: number }) {}

  /** Gives the reply address, or fails the message if the client has too many. */
  add(message: BusMessage): string | undefined {
    const { maxHandlersPerSocket: limit, replyTimeout } = this.limits;
    if (this.#open.size >= limit) {
      const text = `A client of ${message.address} has ${limit} requests unanswered. Retry later.`;
      message.reject(busError('QUEUE_FULL', text));
      return undefined;
    }
    const address = REPLY_PREFIX + randomUUID();
    const expire = (): void => {
      const text = `Timed out after waiting ${replyTimeout}(ms) for a reply. repliedAddress: ${message.address}`;
      this.take(address)?.reject(new ReplyError('TIMEOUT', text));
    };
    this.#open.set(address, { message, timer: setTimeout(expire, replyTimeout) });
    return address;
  }

  has(address: string): boolean {
    return this.#open.has(address);
  }

  take(address: string): BusMessage | undefined {
    const pending = this.#open.get(address);
    this.#open.delete(address);
    clearTimeout(pending?.timer);
    return pending?.message;
  }

  close(): void {
    for (const [address, { message }] of this.#open) {
      this.take(address);
      message.reject(receiverLost(message.address, 'disconnected'));
    }
  }
}
