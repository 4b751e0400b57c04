import { ReplyError } from '../../../base/errors/index.js';
import { restoreUser, type User } from '../../../base/identity/index.js';
import type { Envelope } from '../envelope.js';
import { noHandlers } from '../failures.js';
import type { BusMeter } from '../probes.js';
import type { ThreadBus } from '../thread-bus.js';
import type { Message, MessageHeaders, ReplyOptions, RequestOptions } from '../types.js';

/** The verticle that a message was handed to. */
export interface Recipient {
  readonly thread: ThreadBus;
  readonly verticle: string;
  /** Requests that it has yet to answer, to be failed if it stops first. */
  readonly unanswered: Set<BusMessage>;
  report(error: unknown): void;
  /** Makes a request. See `PendingRequest.send`. */
  ask(
    address: string,
    body: unknown,
    options: RequestOptions | undefined,
    meter: BusMeter | undefined,
    post?: (envelope: Envelope) => void,
  ): Promise<Message<never>>;
  /** Where its traffic at an address is counted, while metrics are on. */
  meterOf(address: string): BusMeter | undefined;
}

/** A verticle that ignores more requests than this leaves the oldest to their timeouts. */
const MAX_TRACKED = 10_000;

export class BusMessage<Body = unknown> implements Message<Body> {
  readonly address: string;
  body: Body;
  readonly #recipient: Recipient;
  /** Absent for a reply from this thread that is only a body. */
  readonly #envelope: Envelope | undefined;
  #open: boolean;
  #tracked = false;
  #headers: MessageHeaders | undefined;

  constructor(
    recipient: Recipient,
    address: string,
    body: unknown,
    envelope: Envelope | undefined,
  ) {
    this.address = address;
    this.body = body as Body;
    this.#recipient = recipient;
    this.#envelope = envelope;
    this.#open = envelope?.expectsReply === true;
  }

  get headers(): MessageHeaders {
    this.#headers ??= { ...this.#envelope?.metadata?.headers };
    return this.#headers;
  }

  get user(): User | undefined {
    const metadata = this.#envelope?.metadata;
    const identity = metadata?.user ?? metadata?.carried?.user;
    return identity && restoreUser(identity);
  }

  get published(): boolean {
    return this.#envelope?.published === true;
  }

  get expectsReply(): boolean {
    return this.#open;
  }

  reply(body: unknown, options?: ReplyOptions): void {
    if (!this.#open) return;
    const { thread } = this.#recipient;
    const envelope = this.#envelope as Envelope;
    // A bare body for this thread needs no envelope.
    const bare = !(envelope.from || options || thread.ambient.current?.user);
    const asker = bare ? envelope.request : undefined;
    let reply: unknown;
    try {
      reply = asker
        ? thread.copyBody(this.address, body)
        : thread.wrap(this.address, body, options);
    } catch (error) {
      this.reject(error as Error);
      this.#recipient.report(error);
      return;
    }
    BusMessage.#close(this);
    if (!asker) thread.transport.reply(envelope, reply as Envelope);
    else if (!asker.settled) asker.answer(this.address, reply);
  }

  request<Answer>(body: unknown, options?: RequestOptions): Promise<Message<Answer>> {
    if (!this.#open) return Promise.reject(noHandlers(`${this.address} (nobody awaits a reply)`));
    const { transport } = this.#recipient.thread;
    return this.#recipient.ask(this.address, body, options, undefined, (reply) => {
      BusMessage.#close(this);
      transport.reply(this.#envelope as Envelope, reply);
    });
  }

  fail(failureCode: number, text: string): void {
    this.reject(new ReplyError('RECIPIENT_FAILURE', text, { failureCode }));
  }

  reject(error: Error): void {
    if (!this.#open) return;
    BusMessage.#close(this);
    this.#recipient.thread.transport.reject(this.#envelope as Envelope, error);
  }

  /** Called only when the answer is not given at once, so that the quick path pays nothing. */
  track(): void {
    if (!this.#open || this.#tracked) return;
    const { unanswered } = this.#recipient;
    if (unanswered.size >= MAX_TRACKED) unanswered.delete(unanswered.keys().next().value as never);
    unanswered.add(this);
    this.#tracked = true;
  }

  /** Static, because a private method would give each message one more field to set. */
  static #close(message: BusMessage): void {
    message.#open = false;
    if (message.#tracked) message.#recipient.unanswered.delete(message);
  }
}
