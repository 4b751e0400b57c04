import { VerticleError } from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import { within } from '../../base/util/index.js';
import type { DrainNotice } from '../../core/runtime/index.js';
import type { EncodedMessage } from './encoded-message.js';

/** Who is at the other end, as of the request or connection that opened it. */
export interface ClientInfo {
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
export interface ClientChannel {
  readonly client: ClientInfo;
  /** Whoever accepts the channel sets this at once. */
  listener: ChannelListener;
  /** Bytes that wait for the client to read. */
  readonly unsent: number;
  /** Closes the channel instead if the client is too far behind. */
  send(encoded: EncodedMessage): void;
  /** Asks for a sign of life that needs no timer in the client. */
  probe(): void;
  pause(): void;
  resume(): void;
  /** What was sent before still goes out. */
  close(code: number, reason: string): void;
  /** Lets go at once. */
  destroy(error?: Error): void;
}

export function clientTooSlow(limit: number): VerticleError {
  return new VerticleError(
    'CLIENT_TOO_SLOW',
    `More than ${limit} bytes wait for a client, so it was closed. Send less, or raise maxBufferedBytes.`,
  );
}

export function frameTooLarge(limit: number): VerticleError {
  return new VerticleError(
    'FRAME_TOO_LARGE',
    `A client sent a frame of more than ${limit} bytes, so it was closed. Split it, or raise maxFrameBytes.`,
  );
}

/** Of the time until the deadline, the share that running work gets before its channel closes. */
const WORK_SHARE = 0.8;

/** Closes each channel once its running work is done, with a code that invites its client back. */
export async function closeAfterWork(
  channels: readonly ClientChannel[],
  { reason, deadline }: DrainNotice,
): Promise<void> {
  const workTime = (deadline - Date.now()) * WORK_SHARE;
  await Promise.all(
    channels.map(async (channel) => {
      await within(workTime, Promise.resolve(channel.listener.onStopping?.()));
      if (reason === 'reload') channel.close(1012, 'Service restart');
      else channel.close(1001, 'Server is stopping');
    }),
  );
}
