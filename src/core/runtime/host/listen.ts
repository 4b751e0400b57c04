import { connect, Socket, type SocketConstructorOpts } from 'node:net';
import { checkInteger, invalidArgument, type OptionKeys } from '../../../base/errors/index.js';
import type { Connection } from '../protocol.js';
import type { AnyContext } from '../types.js';
import { LocalInstance } from './instance.js';

/** Where a server of any kind listens. */
export interface ListenOptions {
  /** 0 takes a free port, the same one for every instance. */
  port?: number | undefined;
  /** Default: the variable `HOST`, else 127.0.0.1. */
  host?: string | undefined;
  /** A Unix socket, in place of host and port. */
  path?: string | undefined;
  /** Lets another deployment that also sets this serve the same port. */
  share?: boolean | undefined;
  /** Connections that the system holds until they are accepted. Default 4096. */
  backlog?: number | undefined;
  /** @internal Default true. */
  reuseAddress?: boolean | undefined;
  /** @internal Only this user may open the Unix socket. */
  ownerOnly?: boolean | undefined;
  /** @internal Leaves the port out of the log. */
  quiet?: boolean;
}

/** Gets what a socket reads. The buffer is lent, for this call only. False pauses the socket. */
export type Reader = (buffer: Buffer, length: number) => boolean;

export type Acceptor = { protocol: string } & (
  | { accept(socket: Socket): void }
  /** Reads past Node's streams, which is much faster, where the connection allows it. */
  | { acceptRaw(socket: Socket): Reader }
);

export interface Server {
  readonly host: string;
  readonly port: number;
  /** Takes no new connection, lets running work finish, then closes the rest. */
  close(): Promise<void>;
}

const READ_BUFFER_SIZE = 64 * 1024;

/**
 * Takes this instance's share of a port's connections. Sockets arrive half-open, with no delay, and
 * with no error listener. `close` resolves once no further one will arrive, and closes none that did.
 */
export async function listen(
  ctx: AnyContext,
  options: ListenOptions,
  acceptor: Acceptor,
): Promise<Server> {
  const { host, spec, scope } = LocalInstance.of(ctx);
  const request = {
    protocol: acceptor.protocol,
    host: options.host ?? (process.env.HOST || '127.0.0.1'),
    port: options.path ? 0 : checkInteger('port', options.port as number, 0, 65_535),
    path: options.path,
    share: options.share ?? false,
    backlog: options.backlog,
    reuseAddress: options.reuseAddress,
    ownerOnly: options.ownerOnly,
    quiet: options.quiet,
  };
  if (!request.host) throw invalidArgument('host is empty. For every interface, give "0.0.0.0".');
  const id = host.bus.nextId();
  const buffer = 'acceptRaw' in acceptor ? Buffer.allocUnsafeSlow(READ_BUFFER_SIZE) : undefined;
  const opening = new Set<Promise<void>>();

  const adopt = (socket: Socket, lent: boolean): Reader | undefined => {
    try {
      if ('accept' in acceptor) return void acceptor.accept(socket);
      const read = acceptor.acceptRaw(socket);
      return lent ? read : lendReads(socket, read);
    } catch (error) {
      socket.destroy();
      scope.report(error);
      return undefined;
    }
  };

  host.listeners.set(id, (connection) => {
    if ('socket' in connection) return void adopt(unpaused(connection.socket), false);
    let read: Reader | undefined;
    const onread = buffer && { buffer, callback: (length: number) => read?.(buffer, length) };
    const settings = { allowHalfOpen: true, onread } as SocketConstructorOpts;
    if ('fd' in connection) {
      read = adopt(
        new Socket({ ...settings, fd: connection.fd, readable: true, writable: true }),
        true,
      );
      return;
    }
    const opened = openRelayed(connection, settings, (socket) => {
      read = adopt(socket, true);
    }).finally(() => opening.delete(opened));
    opening.add(opened);
  });

  let closed: Promise<void> | undefined;
  const close = (): Promise<void> => {
    closed ??= host.supervisor.call('unlisten', id).then(async () => {
      host.listeners.delete(id);
      await Promise.all(opening);
    });
    return closed;
  };
  try {
    const bound = await host.supervisor.call('listen', spec.id, id, request);
    return { host: bound.address, port: bound.port, close };
  } catch (error) {
    host.listeners.delete(id);
    throw error;
  }
}

/** Makes a socket that was accepted paused behave as a new one: it reads, and flows once listened to. */
function unpaused(socket: Socket): Socket {
  Reflect.set(socket, 'readableFlowing', null);
  socket.allowHalfOpen = true;
  process.nextTick(() => socket.read(0));
  return socket;
}

/** Sends a socket's bytes to `read` before they reach its stream, where `read` may still push them. For TLS too. */
export function lendReads(socket: Socket, read: Reader): undefined {
  const push = socket.push.bind(socket);
  let inside = false;
  socket.push = (chunk: Buffer | null): boolean => {
    if (chunk === null || inside) return push(chunk);
    inside = true;
    try {
      return read(chunk, chunk.length);
    } finally {
      inside = false;
    }
  };
  return undefined;
}

/** Fetches a connection through the main thread's relay, as a socket that names the true peer. */
function openRelayed(
  { relay, ticket, remote, local }: Extract<Connection, { relay: string }>,
  settings: SocketConstructorOpts,
  adopt: (socket: Socket) => void,
): Promise<void> {
  return new Promise((resolve) => {
    const socket = connect({ ...settings, path: relay });
    const giveUp = (): void => resolve();
    socket.on('error', giveUp).write(ticket, (error) => {
      if (error) return;
      // On the handle, because a TLS socket around this one asks there.
      const handle = Reflect.get(socket, '_handle');
      handle.getpeername = (out: object): unknown => Object.assign(out, remote) && 0;
      handle.getsockname = (out: object): unknown => Object.assign(out, local) && 0;
      adopt(socket.off('error', giveUp));
      resolve();
    });
  });
}

export const LISTEN_KEYS: OptionKeys<ListenOptions> = {
  port: true,
  host: true,
  path: true,
  share: true,
  backlog: true,
  reuseAddress: true,
  ownerOnly: true,
  quiet: true,
};
