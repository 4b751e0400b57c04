import type { User } from '../../base/identity/index.js';
import type { Parcel } from './parcel.js';

/** Who is at the other end, as of the request or connection that opened it. */
export interface Peer {
  readonly transport: string;
  readonly url: string;
  readonly headers: Readonly<Record<string, string | undefined>>;
  readonly remoteAddress: string | undefined;
  readonly user: User | undefined;
}

export interface ChannelListener {
  onMessage(data: string | Buffer): void;
  /** The client has answered the transport's own heartbeat. */
  onAlive?(): void;
  /** Some of what was waiting has gone out. */
  onDrain?(): void;
  /** The verticle is stopping. The channel closes when this resolves, or at the deadline. */
  onStopping?(): unknown;
  /** The client will send no more, but may still read. The channel closes when this resolves. */
  onEnd?(): unknown;
  /** Called once, with the error if the client broke a limit or the protocol. */
  onClose(error: Error | undefined): void;
}

/** Messages to and from one client, over any transport. Far lighter than a stream. */
export interface Channel {
  readonly peer: Peer;
  /** Whoever accepts the channel sets this at once. */
  listener: ChannelListener;
  /** Bytes that wait for the client to read. */
  readonly unsent: number;
  /** Closes the channel instead if the client is too far behind. */
  send(parcel: Parcel): void;
  /** Asks for a sign of life that needs no timer in the client. */
  probe(): void;
  pause(): void;
  resume(): void;
  /** What was sent before still goes out. */
  close(code: number, reason: string): void;
  /** Lets go at once. */
  destroy(error?: Error): void;
}
