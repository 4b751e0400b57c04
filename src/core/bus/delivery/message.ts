import { ReplyError } from '../../../base/errors/index.js';
import { createUser, type User } from '../../../base/identity/index.js';
import type { Letter } from '../envelope.js';
import { noHandlers } from '../failures.js';
import type { Tally } from '../probes.js';
import type { ThreadBus } from '../thread-bus.js';
import type { Message, MessageHeaders, ReplyOptions, RequestOptions } from '../types.js';

/** The verticle that a message was handed to. */
export interface Owner {
  readonly thread: ThreadBus;
  readonly verticle: string;
  /** Requests that it has yet to answer, to be failed if it stops first. */
  readonly unanswered: Set<BusMessage>;
  report(error: unknown): void;
  /** Where its traffic at an address is counted, while metrics are on. */
  tallyOf(address: string): Tally | undefined;
}

/** A verticle that ignores more requests than this leaves the oldest to their timeouts. */
const MAX_TRACKED = 10_000;

export class BusMessage<Body = unknown> implements Message<Body> {
  readonly address: string;
  body: Body;
  readonly #owner: Owner;
  /** Absent for a reply from this thread that is only a body. */
  readonly #letter: Letter | undefined;
  #open: boolean;
  #tracked = false;
  #headers: MessageHeaders | undefined;

  constructor(owner: Owner, address: string, body: unknown, letter: Letter | undefined) {
    this.address = address;
    this.body = body as Body;
    this.#owner = owner;
    this.#letter = letter;
    this.#open = letter?.expectsReply === true;
  }

  get headers(): MessageHeaders {
    this.#headers ??= { ...this.#letter?.envelope?.headers };
    return this.#headers;
  }

  get user(): User | undefined {
    const envelope = this.#letter?.envelope;
    const identity = envelope?.user ?? envelope?.carried?.user;
    return identity && createUser(identity);
  }

  get published(): boolean {
    return this.#letter?.published === true;
  }

  get expectsReply(): boolean {
    return this.#open;
  }

  reply(body: unknown, options?: ReplyOptions): void {
    if (!this.#open) return;
    const { thread } = this.#owner;
    const request = this.#letter as Letter;
    // A bare body for this thread needs no letter.
    const bare = !(request.from || options || thread.ambient.current?.user);
    const asker = bare ? request.pending : undefined;
    let reply: unknown;
    try {
      reply = asker
        ? thread.copyBody(this.address, body)
        : thread.write(this.address, body, options);
    } catch (error) {
      this.reject(error as Error);
      this.#owner.report(error);
      return;
    }
    BusMessage.#close(this);
    if (!asker) thread.reply(request, reply as Letter);
    else if (!asker.settled) asker.answer(this.address, reply);
  }

  request<Answer>(body: unknown, options?: RequestOptions): Promise<Message<Answer>> {
    if (!this.#open) return Promise.reject(noHandlers(`${this.address} (nobody awaits a reply)`));
    const { thread } = this.#owner;
    return thread.ask(this.#owner, this.address, body, options, undefined, (reply) => {
      BusMessage.#close(this);
      thread.reply(this.#letter as Letter, reply);
    });
  }

  fail(failureCode: number, text: string): void {
    this.reject(new ReplyError('RECIPIENT_FAILURE', text, { failureCode }));
  }

  reject(error: Error): void {
    if (!this.#open) return;
    BusMessage.#close(this);
    this.#owner.thread.reject(this.#letter as Letter, error);
  }

  /** Called only when the answer is not given at once, so that the quick path pays nothing. */
  track(): void {
    if (!this.#open || this.#tracked) return;
    const { unanswered } = this.#owner;
    if (unanswered.size >= MAX_TRACKED) unanswered.delete(unanswered.keys().next().value as never);
    unanswered.add(this);
    this.#tracked = true;
  }

  /** Static, because a private method would give each message one more field to set. */
  static #close(message: BusMessage): void {
    message.#open = false;
    if (message.#tracked) message.#owner.unanswered.delete(message);
  }
}
