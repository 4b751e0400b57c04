import type { Address } from '../../base/address/index.js';
import type { User } from '../../base/identity/index.js';

export type MessageHeaders = Record<string, string>;

export interface ReplyOptions {
  headers?: MessageHeaders;
}

export interface SendOptions extends ReplyOptions {
  /** Arrives as `message.user`. */
  user?: User | undefined;
  /** Stays on this node. */
  localOnly?: boolean;
  /** Goes to a consumer on this node if there is one. A publish ignores it. */
  near?: boolean;
  /** @internal In place of `maxBodyBytes`, for a lease that has a limit of its own. */
  maxBytes?: number;
}

export interface RequestOptions extends SendOptions {
  /** Milliseconds to wait for the reply; 0 waits without end. */
  timeout?: number;
  signal?: AbortSignal | undefined;
}

export interface Message<Body = unknown, Reply = unknown> {
  readonly address: string;
  readonly body: Body;
  readonly headers: MessageHeaders;
  /** Who it was sent for. Only code inside the system can set this. */
  readonly user: User | undefined;
  readonly published: boolean;
  /** Whether the sender waits for an answer that has not been given yet. */
  readonly expectsReply: boolean;
  /** Answers the sender. Only the first answer counts. */
  reply(body: Reply, options?: ReplyOptions): void;
  /** Answers the sender, and waits for its answer to that. */
  request<Answer = unknown>(body: unknown, options?: RequestOptions): Promise<Message<Answer>>;
  fail(failureCode: number, text: string): void;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler that calls `reply` returns nothing
type Outcome<Reply> = Reply | void;

export type MessageHandler<Body = unknown, Reply = unknown> = (
  message: Message<Body, Reply>,
) => Outcome<Reply> | PromiseLike<Outcome<Reply>>;

export interface ConsumerOptions {
  /** Whether what the handler returns is the reply. Default true. */
  autoReply?: boolean;
  /** Handlers that may run at once. Default 1000. */
  concurrency?: number;
  /** Messages that each sending thread may queue here before it must wait. Default 1000. */
  maxQueued?: number;
  /** Unseen by other nodes. */
  localOnly?: boolean;
  /** @internal Text for `consumerLookup(ctx).notes`. */
  note?: string;
  /** @internal Reached from every thread, also while its generation is still starting. */
  everyGeneration?: boolean;
}

export interface Consumer {
  readonly address: string;
  /** Resolves once later sends, from anywhere, see this consumer. */
  readonly ready: Promise<void>;
  /** Messages that wait in its queue. */
  readonly queued: number;
  /** Resolves once later sends no longer see it. What is queued is still handled, unless paused. */
  unregister(): Promise<void>;
  pause(): void;
  resume(): void;
}

/** A consumer without a handler. Leaving the `for await` loop unregisters it. */
export interface MessageStream<Body = unknown, Reply = unknown>
  extends Consumer,
    AsyncIterable<Message<Body, Reply>> {}

/** A message on its way out, for an interceptor to read or change. */
export interface Outgoing {
  readonly kind: 'send' | 'publish' | 'request';
  address: string;
  body: unknown;
  headers: MessageHeaders;
}

/** `next` resolves to the reply of a request. What the interceptor returns or throws, the sender gets. */
export type OutboundInterceptor = (message: Outgoing, next: () => Promise<unknown>) => unknown;
/** `next` resolves to what the handler returned. The interceptor's result takes its place. */
export type InboundInterceptor = (message: Message, next: () => Promise<unknown>) => unknown;

/** Messages that reached no queue, summed over this node's threads. */
export interface Losses {
  noConsumer: number;
  queueFull: number;
}

/** Any typed address that takes `Request`, whatever its consumer reads and answers. */
type Accepting<Request, Answer = unknown> = Address<Request, unknown, unknown, Answer>;

/**
 * Messages between verticles, on any thread or node. Each body is copied.
 *
 * @example
 * ```ts
 * ctx.bus.consumer<string>('greet', ({ body }) => `Hello ${body}`);
 * const { body } = await ctx.bus.request<string>('greet', 'world');
 * ```
 */
export interface Bus {
  /** Takes the messages of an address. What the handler returns is the reply. */
  consumer<Body = unknown, Reply = unknown>(
    address: string | Address<unknown, Reply, Body, unknown>,
    handler: MessageHandler<Body, NoInfer<Reply>>,
    options?: ConsumerOptions,
  ): Consumer;
  consumer<Body = unknown, Reply = unknown>(
    address: string | Address<unknown, Reply, Body, unknown>,
    options?: Pick<ConsumerOptions, 'maxQueued' | 'localOnly'>,
  ): MessageStream<Body, Reply>;

  /** To one consumer, in turn. Resolves once the message is queued. */
  send<Body = unknown>(
    address: string | Accepting<Body>,
    body: NoInfer<Body>,
    options?: SendOptions,
  ): Promise<void>;

  /** To every consumer. Resolves once the message is queued at all of them. */
  publish<Body = unknown>(
    address: string | Accepting<Body>,
    body: NoInfer<Body>,
    options?: SendOptions,
  ): Promise<void>;

  request<Answer = unknown>(
    address: string,
    body?: unknown,
    options?: RequestOptions,
  ): Promise<Message<Answer>>;
  request<Body, Answer>(
    address: Accepting<Body, Answer>,
    body: NoInfer<Body>,
    options?: RequestOptions,
  ): Promise<Message<Answer>>;

  /** Sees what this verticle sends or receives, in the order added. Returns a function that removes it. */
  intercept(direction: 'outbound', interceptor: OutboundInterceptor): () => void;
  intercept(direction: 'inbound', interceptor: InboundInterceptor): () => void;

  losses(): Losses;
}

export interface BusOptions {
  /** The default for requests, in milliseconds; 0 turns it off. Default 30000. */
  timeout?: number;
  /** In bytes, roughly as JSON would count them. Default 16 MiB. */
  maxBodyBytes?: number;
}
