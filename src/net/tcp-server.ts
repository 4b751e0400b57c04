import type { Socket } from 'node:net';
import {
  type AnyContext,
  type Engine,
  internals,
  type ListenOptions,
  type Server,
  serve,
} from '../runtime/index.js';
import { serverTls, type TlsOptions } from '../tls/index.js';

export interface TcpServerOptions extends ListenOptions {
  tls?: TlsOptions | undefined;
}

/** How long a peer gets to read the last bytes and close its side. */
const FAREWELL = 1000;

/** Serves TCP. Instances of one deployment share the port. */
export async function serveTcp(
  ctx: AnyContext,
  options: TcpServerOptions,
  handler: (socket: Socket) => unknown,
): Promise<Server> {
  const { report } = internals(ctx);
  const sockets = new Set<Socket>();
  const engine: Engine = {
    protocol: 'tcp',
    accept(socket) {
      socket.allowHalfOpen = false;
      sockets.add(socket);
      socket.on('close', () => sockets.delete(socket));
      socket.on('error', (err) => ctx.log.debug({ err }, 'A TCP connection failed'));
      (async () => handler(socket))().catch((error) => {
        socket.destroy();
        report(error);
      });
    },
    async drain() {
      const closed = [...sockets].map((socket) => {
        socket.setTimeout(FAREWELL, () => socket.destroy()).end();
        return new Promise((resolve) => socket.once('close', resolve));
      });
      await Promise.all(closed);
    },
    close() {
      for (const socket of sockets) socket.destroy();
    },
  };
  return serve(ctx, options, await serverTls(ctx, options.tls, engine));
}
