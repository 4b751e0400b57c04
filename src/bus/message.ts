import { ReplyError } from '../errors/index.js';
import type { Exchange } from './exchange.js';
import { noHandlers } from './failures.js';
import type { Letter } from './letter.js';
import type { Message, MessageHeaders, ReplyOptions, RequestOptions } from './types.js';
import { createUser, type User } from './user.js';

/** The verticle that a message was handed to. */
export interface Owner {
  readonly exchange: Exchange;
  readonly verticle: string;
  /** Requests that it has yet to answer, to be failed if it stops first. */
  readonly unanswered: Set<BusMessage>;
  report(error: unknown): void;
}

/** A verticle that ignores more requests than this leaves the oldest to their timeouts. */
const MAX_TRACKED = 10_000;

export class BusMessage<Body = unknown> implements Message<Body> {
  readonly address: string;
  body: Body;
  readonly #owner: Owner;
  readonly #letter: Letter;
  #open: boolean;
  #tracked = false;
  #headers: MessageHeaders | undefined;

  constructor(owner: Owner, letter: Letter) {
    this.address = letter.address;
    this.body = letter.body as Body;
    this.#owner = owner;
    this.#letter = letter;
    this.#open = letter.expectsReply;
  }

  get headers(): MessageHeaders {
    this.#headers ??= { ...this.#letter.envelope?.headers };
    return this.#headers;
  }

  get user(): User | undefined {
    const envelope = this.#letter.envelope;
    const identity = envelope?.user ?? envelope?.carried?.user;
    return identity && createUser(identity);
  }

  get published(): boolean {
    return this.#letter.published;
  }

  get expectsReply(): boolean {
    return this.#open;
  }

  reply(body: unknown, options?: ReplyOptions): void {
    if (!this.#open) return;
    const { exchange } = this.#owner;
    let reply: Letter;
    try {
      reply = exchange.write(this.address, body, options);
    } catch (error) {
      this.reject(error as Error);
      this.#owner.report(error);
      return;
    }
    this.#close();
    exchange.reply(this.#letter, reply);
  }

  request<Answer>(body: unknown, options?: RequestOptions): Promise<Message<Answer>> {
    if (!this.#open) return Promise.reject(noHandlers(`${this.address} (nobody awaits a reply)`));
    const { exchange } = this.#owner;
    return exchange.ask(this.#owner, this.address, body, options, (reply) => {
      this.#close();
      exchange.reply(this.#letter, reply);
    });
  }

  fail(failureCode: number, text: string): void {
    this.reject(new ReplyError('RECIPIENT_FAILURE', text, { failureCode }));
  }

  reject(error: Error): void {
    if (!this.#open) return;
    this.#close();
    this.#owner.exchange.reject(this.#letter, error);
  }

  /** Called only when the answer is not given at once, so that the quick path pays nothing. */
  track(): void {
    if (!this.#open || this.#tracked) return;
    const { unanswered } = this.#owner;
    if (unanswered.size >= MAX_TRACKED) unanswered.delete(unanswered.keys().next().value as never);
    unanswered.add(this);
    this.#tracked = true;
  }

  #close(): void {
    this.#open = false;
    if (this.#tracked) this.#owner.unanswered.delete(this);
  }
}
