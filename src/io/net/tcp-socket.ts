import { randomUUID } from 'node:crypto';
import type { Socket } from 'node:net';
import type { PeerCertificate } from 'node:tls';
import { checkDuration, VerticleError } from '../../base/errors/index.js';
import { type AnyContext, reportError } from '../../core/runtime/index.js';
import { putOnBus, streamClosed } from '../streams/index.js';
import type { TcpOptions } from './tuning.js';

/** Node's socket. With `tls`, it is a `TLSSocket`. */
export interface TcpSocket extends Socket {
  /** On a server: the client's certificate, if it has shown one that `tls.ca` vouches for. */
  readonly clientCertificate?: PeerCertificate | undefined;
  /** An address of this socket's own, at which any verticle can write to it. */
  busAddress(): Promise<string>;
}

/** An error that it throws goes to `onError`, and closes the socket. */
export type TcpHandler = (socket: TcpSocket) => unknown;

/** How long a peer gets to read the last bytes and close its side. */
const FAREWELL = 1000;
/** How long a closing socket waits for a peer that takes none of its bytes. */
const MAX_STALL = 5000;

/** Gives a connected socket what both servers and clients promise of it. */
export function equip(ctx: AnyContext, socket: Socket, options: TcpOptions): TcpSocket {
  const idleTimeout = checkDuration('idleTimeout', options.idleTimeout ?? 0);
  socket.allowHalfOpen = options.allowHalfOpen ?? false;
  socket.on('error', (err: NodeJS.ErrnoException) => {
    const routine = err.code === 'IDLE_TIMEOUT' || err.code === 'ABORT_ERR';
    ctx.log[routine ? 'debug' : 'warn']({ err }, 'A TCP connection failed');
  });
  if (idleTimeout > 0) {
    const message = `The connection had no traffic for ${idleTimeout} ms, its idleTimeout.`;
    socket.setTimeout(idleTimeout, () =>
      socket.destroy(new VerticleError('IDLE_TIMEOUT', message)),
    );
  }
  let address: Promise<string> | undefined;
  const busAddress = (): Promise<string> => {
    address ??= giveAddress(ctx, socket);
    return address;
  };
  return Object.assign(socket, { busAddress });
}

async function giveAddress(ctx: AnyContext, socket: Socket): Promise<string> {
  const address = `tcp.${randomUUID()}`;
  const write = (payload: string | Uint8Array): Promise<boolean> | undefined => {
    if (!socket.writable) return Promise.resolve(false);
    let written: ((taken: boolean) => void) | undefined;
    if (socket.write(payload, (error) => written?.(!error && !socket.destroyed))) return undefined;
    return new Promise((resolve) => {
      written = resolve;
    });
  };
  const end = (error?: Error): unknown => (error ? socket.destroy(error) : socket.end());
  const open = !socket.destroyed;
  await putOnBus(ctx, address, { events: socket, open, write, end }, { concurrency: 1 });
  return address;
}

/** Resolves to whether the handler failed by a fault of its own. The socket's are logged already. */
export async function runHandler(
  ctx: AnyContext,
  handler: TcpHandler,
  socket: TcpSocket,
): Promise<boolean> {
  try {
    await handler(socket);
    return false;
  } catch (error) {
    const cutShort = socket.destroyed && Object(error).code === 'ERR_STREAM_PREMATURE_CLOSE';
    const { errored } = socket;
    socket.destroy();
    if (cutShort || (error === errored && isNetworkError(error))) return false;
    reportError(ctx, error);
    return true;
  }
}

/** `pipeline` also destroys a socket with the errors of the user's own streams. */
function isNetworkError(error: unknown): boolean {
  return /^(ECONNRESET|EPIPE|ETIMEDOUT|IDLE_TIMEOUT|ERR_SSL_.*)$/.test(Object(error).code);
}

/** Sends what was written, and resolves once closed. A peer that does not take it is cut off. */
export async function closeGently(socket: Socket): Promise<void> {
  if (socket.closed) return;
  let unsent = Number.POSITIVE_INFINITY;
  let stalled = 0;
  const timer = setInterval(() => {
    const left = socket.writableLength + (Reflect.get(socket, '_handle')?.writeQueueSize ?? 0);
    stalled = left < unsent ? 0 : stalled + FAREWELL;
    if (left === 0) socket.destroy();
    else if (stalled >= MAX_STALL)
      socket.destroy(streamClosed('A socket whose peer does not read'));
    unsent = left;
  }, FAREWELL);
  // Closing with input unread would reset the connection, and lose what the peer has yet to read.
  await new Promise((resolve) => socket.end().resume().once('close', resolve));
  clearInterval(timer);
}
