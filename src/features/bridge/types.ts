import type { OptionKeys } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import type { Rule } from './rules.js';

/** A message between a client and a bridge, as JSON. */
export interface Frame {
  type: string;
  address?: string;
  headers?: Record<string, unknown>;
  body?: unknown;
  replyAddress?: string;
  [field: string]: unknown;
}

/** One client of a bridge. It is the same object in all of that client's events. */
export interface BridgeSocket {
  /** `tcp`, or that of SockJS, such as `websocket`. */
  readonly transport: string;
  /** Of the request that opened the session. Empty on TCP. */
  readonly url: string;
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly remoteAddress: string | undefined;
  /** Who is logged in now. */
  readonly user: User | undefined;
  /** Sends a frame of your own, past the rules and the hook. */
  write(frame: object): void;
  close(): void;
}

export type BridgeEvent = { readonly socket: BridgeSocket } & (
  | { readonly type: 'SOCKET_CREATED' | 'SOCKET_CLOSED' | 'SOCKET_IDLE' | 'SOCKET_PING' }
  | { readonly type: 'SOCKET_ERROR'; readonly error: Error }
  | {
      readonly type: 'SEND' | 'PUBLISH' | 'RECEIVE' | 'REGISTER' | 'REGISTERED' | 'UNREGISTER';
      /** Change it, or put another in its place. */
      frame: Frame;
    }
);

// biome-ignore lint/suspicious/noConfusingVoidType: a hook that only watches returns nothing
type Verdict = boolean | void;

/** `false` refuses the event. The socket's later frames wait for the answer. */
export type BridgeHook = (event: BridgeEvent) => Verdict | PromiseLike<Verdict>;

export interface BridgeOptions {
  /** What clients may send and publish. Default: nothing. */
  inbound?: readonly Rule[];
  /** What clients may register for. Default: nothing. */
  outbound?: readonly Rule[];
  hook?: BridgeHook;
  /** Turns a token that a client sends into its user, and throws for a bad one. Default: no token is taken. */
  verifyToken?: (token: string) => User | undefined | PromiseLike<User | undefined>;
  /** Closes a socket whose login ends, where it would stay open with no user. Default false. */
  closeOnLoginEnd?: boolean;
  /** Default 200. */
  maxAddressLength?: number;
  /** A socket's registrations and open requests together. Default 1000. */
  maxHandlersPerSocket?: number;
  /** Milliseconds that a request waits for its reply, in either direction. Default 30000. */
  replyTimeout?: number;
}

export const BRIDGE_KEYS: OptionKeys<BridgeOptions> = {
  inbound: true,
  outbound: true,
  hook: true,
  verifyToken: true,
  closeOnLoginEnd: true,
  maxAddressLength: true,
  maxHandlersPerSocket: true,
  replyTimeout: true,
};
