import type { Socket } from 'node:net';
import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { warningLimiter } from '../../base/util/index.js';
import {
  type AnyContext,
  errorReporter,
  LISTEN_KEYS,
  type ListenOptions,
  type Server,
  serve,
} from '../../core/runtime/index.js';
import { clientCertificateOf, serverTls, type TlsOptions } from '../tls/index.js';
import { TcpConnection } from './tcp-connection.js';
import { equip, type TcpHandler } from './tcp-socket.js';
import { TCP_KEYS, type TcpOptions, tcpTuning } from './tuning.js';

export interface TcpServerOptions extends ListenOptions, TcpOptions {
  tls?: TlsOptions | undefined;
  /** Open connections of one instance, past which new ones are closed. Default 50000. */
  maxConnections?: number | undefined;
}

const checkOptions = optionsCheck<TcpServerOptions>(
  'serveTcp',
  { ...LISTEN_KEYS, ...TCP_KEYS, tls: true, maxConnections: true },
  { takesTls: true },
);

/**
 * Serves TCP, or a Unix socket. Instances of one deployment share the port.
 *
 * @example
 * ```ts
 * import { serveTcp } from 'verticle/net';
 * await serveTcp(ctx, { port: 7000 }, (socket) => socket.pipe(socket));
 * ```
 */
export async function serveTcp(
  ctx: AnyContext,
  options: TcpServerOptions,
  handler: TcpHandler,
): Promise<Server> {
  const report = errorReporter(ctx);
  checkOptions(options, ctx);
  const { maxConnections = 50_000, path } = options;
  checkInteger('maxConnections', maxConnections, 1);
  if (typeof handler !== 'function') throw invalidArgument('serveTcp needs a handler function.');
  // On a server, address reuse belongs to the listening socket.
  const tune = tcpTuning(ctx, path ? options : { ...options, reuseAddress: undefined });
  const connections = new Set<TcpConnection>();
  const close = (): void => {
    for (const { socket } of connections) socket.destroy();
  };
  const engine = await serverTls(ctx, options.tls, {
    protocol: 'tcp',
    accept(socket) {
      if (options.tls) Object.assign(socket, { clientCertificate: clientCertificateOf(socket) });
      const connection = new TcpConnection(ctx, equip(ctx, socket, options), handler);
      connections.add(connection);
      socket.once('close', () => connections.delete(connection));
    },
    async drain({ deadline }) {
      const overdue = setTimeout(close, Math.max(deadline - Date.now(), 0));
      await Promise.all([...connections].map((connection) => connection.drain()));
      clearTimeout(overdue);
    },
    close,
  });

  // Counted before TLS, so that handshakes which never finish count too.
  let open = 0;
  const mayWarn = warningLimiter();
  const accept = (socket: Socket): void => {
    if (open >= maxConnections) {
      socket.destroy();
      if (mayWarn())
        ctx.log.warn(
          `Refusing TCP connections: ${maxConnections} are open, which is maxConnections`,
        );
      return;
    }
    open++;
    socket.once('close', () => open--);
    try {
      tune(socket);
    } catch (error) {
      socket.destroy();
      report(error);
      return;
    }
    if ('accept' in engine) engine.accept(socket);
  };
  return serve(ctx, options, { ...engine, accept });
}
