import type { Socket } from 'node:net';
import type { PeerCertificate } from 'node:tls';
import {
  checkFunctions,
  checkInteger,
  httpErrorOf,
  optionsCheck,
} from '../../base/errors/index.js';
import type { User } from '../../base/identity/index.js';
import {
  type AnyContext,
  LISTEN_KEYS,
  type ListenOptions,
  type Server,
  serve,
} from '../../core/runtime/index.js';
import { clientCertificateOf, serverTls, type TlsOptions } from '../../io/tls/index.js';
import { closeAfterWork, type FrameLimits } from '../sockjs/index.js';
import { Bridge } from './bridge.js';
import { TCP } from './frame-format.js';
import { acceptClient } from './frames.js';
import { TcpChannel } from './tcp-channel.js';
import { BRIDGE_KEYS, type BridgeOptions } from './types.js';

export interface TcpClientInfo {
  readonly remoteAddress: string | undefined;
  /** The client's certificate, if it has shown one that `tls.ca` vouches for. */
  readonly clientCertificate: PeerCertificate | undefined;
}

type Admission = User | boolean | undefined;

export interface TcpBridgeOptions extends BridgeOptions, ListenOptions, FrameLimits {
  tls?: TlsOptions;
  /** Gives a new connection's user, or `true` for none. Anything else closes it. Default: all are let in. */
  authenticate?: (client: TcpClientInfo) => Admission | PromiseLike<Admission>;
  /** Open connections of one instance, past which new ones are closed. Default 50000. */
  maxConnections?: number;
}

const checkOptions = optionsCheck<TcpBridgeOptions>(
  'serveTcpBridge',
  {
    ...BRIDGE_KEYS,
    ...LISTEN_KEYS,
    maxFrameBytes: true,
    maxBufferedBytes: true,
    tls: true,
    authenticate: true,
    maxConnections: true,
  },
  { takesTls: true },
);

const KEEP_ALIVE = 30_000;

/**
 * The event bus for programs in any language, in the frames of Vert.x's TCP bridge.
 *
 * @example
 * ```ts
 * import { serveTcpBridge } from 'verticle/bridge';
 * await serveTcpBridge(ctx, { host: '127.0.0.1', port: 7000, inbound: [{ address: 'orders' }] });
 * ```
 */
export async function serveTcpBridge(ctx: AnyContext, options: TcpBridgeOptions): Promise<Server> {
  checkOptions(options, ctx);
  const { authenticate, maxConnections = 50_000 } = options;
  if (authenticate) checkFunctions(options, 'authenticate');
  checkInteger('maxConnections', maxConnections, 1);
  const bridge = new Bridge(ctx, TCP, options);
  const sockets = new Set<Socket>();
  let draining = false;

  const open = (socket: Socket, admission: Admission): void => {
    const user = Object(admission).id !== undefined ? (admission as User) : undefined;
    if (draining || socket.destroyed || !(user || admission === true)) {
      socket.destroy();
      return;
    }
    const { remoteAddress } = socket;
    const client = { transport: 'tcp', url: '', headers: {}, remoteAddress, user };
    acceptClient(bridge, new TcpChannel(ctx, client, socket, bridge.limits));
  };

  const engine = await serverTls(ctx, options.tls, {
    protocol: 'tcp',
    accept(socket) {
      socket.on('error', (err) => ctx.log.debug({ err }, 'A connection to the TCP bridge failed'));
      if (sockets.size >= maxConnections) return open(socket, false);
      sockets.add(socket.setKeepAlive(true, KEEP_ALIVE).on('close', () => sockets.delete(socket)));
      if (!authenticate) return open(socket, true);
      (async () => open(socket, await authenticate(infoOf(socket))))().catch((error) => {
        socket.destroy();
        if (!httpErrorOf(error)) bridge.report(error);
      });
    },
    async drain(notice) {
      draining = true;
      const channels = [...bridge.connections].map(({ channel }) => channel as TcpChannel);
      await closeAfterWork(channels, notice);
      await Promise.all(channels.map((channel) => channel.closed()));
    },
    close() {
      for (const socket of sockets) socket.destroy();
    },
  });
  return serve(ctx, options, engine);
}

function infoOf(socket: Socket): TcpClientInfo {
  return { remoteAddress: socket.remoteAddress, clientCertificate: clientCertificateOf(socket) };
}
