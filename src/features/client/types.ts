import type { Address, JsonForm } from '../../base/address/index.js';
import type { OptionKeys } from '../../base/errors/index.js';

/** `open` means logged in, and with every consumer registered. */
export type BusState = 'connecting' | 'open' | 'reconnecting' | 'closed';

export interface ClientOptions {
  /** Gives the token to log in with, or nothing. Asked on each connection, and before a login expires. */
  token?: () => string | null | undefined | PromiseLike<string | null | undefined>;
  /** The class from sockjs-client, to use in place of a plain WebSocket. */
  SockJS?: new (
    url: string,
  ) => unknown;
  /** Milliseconds that a request waits, for the link too; 0 waits without end. Default 30000. */
  timeout?: number;
  /** Milliseconds between pings. A link that stays silent for four of these is dropped. Default 5000. */
  pingInterval?: number;
  /** Milliseconds before the first new attempt, at most. Each later one may wait twice as long. Default 250. */
  reconnectDelay?: number;
  /** Default 10000. */
  maxReconnectDelay?: number;
  /** Messages that may wait for the link. Default 1000. */
  maxQueued?: number;
}

/** @internal */
export const CLIENT_KEYS: OptionKeys<ClientOptions> = {
  token: true,
  SockJS: true,
  timeout: true,
  pingInterval: true,
  reconnectDelay: true,
  maxReconnectDelay: true,
  maxQueued: true,
};

export interface SendOptions {
  headers?: Record<string, string>;
}

export interface RequestOptions extends SendOptions {
  timeout?: number;
  signal?: AbortSignal | undefined;
}

export interface ConsumerOptions extends SendOptions {
  /** Whether what the handler returns is the reply. Default true. */
  autoReply?: boolean;
}

export interface Message<Body = unknown, Reply = unknown> {
  readonly address: string;
  readonly body: Body;
  readonly headers: Record<string, string>;
  /** Whether the sender waits for an answer that has not been given yet. */
  readonly expectsReply: boolean;
  /** Answers the sender. Only the first answer counts. */
  reply(body: Reply, options?: SendOptions): void;
  /** Answers the sender, and waits for its answer to that. */
  request<Answer = unknown>(body: unknown, options?: RequestOptions): Promise<Message<Answer>>;
  fail(failureCode: number, text: string): void;
}

export interface Consumer {
  readonly address: string;
  /** Resolves once the bridge has registered it, and rejects if the bridge refuses. */
  readonly ready: Promise<void>;
  unregister(): Promise<void>;
}

// biome-ignore lint/suspicious/noConfusingVoidType: a handler that calls `reply` returns nothing
type Outcome<Reply> = Reply | void;

export type MessageHandler<Body = unknown, Reply = unknown> = (
  message: Message<Body, Reply>,
) => Outcome<Reply> | PromiseLike<Outcome<Reply>>;

/** Schemas run on the server alone, so what they would make of a body does not count here. */
type Typed<Body, Reply = unknown> = Address<Body, Reply, unknown, unknown>;
type Sent<Body> = NoInfer<Body | JsonForm<Body>>;

/** The server's bus, through a bridge. Bodies arrive in their `JsonForm`. */
export interface BusClient {
  readonly state: BusState;

  consumer<Body = unknown, Reply = unknown>(
    address: string | Typed<Body, Reply>,
    handler: MessageHandler<JsonForm<Body>, NoInfer<Reply>>,
    options?: ConsumerOptions,
  ): Consumer;

  /** To one consumer. Resolves once the message is on the link. */
  send<Body = unknown>(
    address: string | Typed<Body>,
    body: Sent<Body>,
    options?: SendOptions,
  ): Promise<void>;

  /** To every consumer. Resolves once the message is on the link. */
  publish<Body = unknown>(
    address: string | Typed<Body>,
    body: Sent<Body>,
    options?: SendOptions,
  ): Promise<void>;

  request<Answer = unknown>(
    address: string,
    body?: unknown,
    options?: RequestOptions,
  ): Promise<Message<Answer>>;
  request<Body, Reply>(
    address: Typed<Body, Reply>,
    body: Sent<Body>,
    options?: RequestOptions,
  ): Promise<Message<JsonForm<Reply>>>;

  /** For when the user has signed in or out: asks `token` again, or without one reconnects. */
  login(): Promise<void>;
  /** Returns a function that removes the listener. */
  onState(listener: (state: BusState) => void): () => void;
  /** Gets the errors that no promise does, in place of the console. */
  onError(listener: (error: unknown) => void): () => void;
  close(): Promise<void>;
}

/** @internal A frame in either direction, with the fields of every kind. */
export interface Frame {
  type: string;
  address?: string;
  headers?: Record<string, string>;
  body?: unknown;
  replyAddress?: string;
  token?: string | null;
  movable?: boolean;
  expiresIn?: number;
  maxFrameBytes?: number;
  refused?: string;
  unregistered?: string[];
  failureType?: 'TIMEOUT' | 'NO_HANDLERS' | 'RECIPIENT_FAILURE' | 'ERROR';
  failureCode?: number;
  message?: string;
  code?: string;
  fields?: Record<string, string>;
}
