import { createSocket, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIP } from 'node:net';
import {
  checkInteger,
  invalidArgument,
  messageOf,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import { hostAndPort, warningLimiter } from '../../base/util/index.js';
import { type AnyContext, errorReporter } from '../../core/runtime/index.js';
import { attempt, descriptorOf, interfaceAddress, type Multicast, multicast } from './multicast.js';
import { NativeOptions, SOCKET_KEYS, type SocketOptions } from './tuning.js';

export interface UdpOptions extends SocketOptions {
  /** Default 0: a free port. */
  port?: number | undefined;
  /** Default: the variable `HOST`, else loopback. Broadcast and multicast need `0.0.0.0` or `::`. */
  host?: string | undefined;
  /** Default: that of `host`, else 4. */
  family?: 4 | 6 | undefined;
  /** Lets other sockets that also set it have the same port. Default false. */
  reuseAddress?: boolean | undefined;
  /** Allows sending to a broadcast address. Default false. */
  broadcast?: boolean | undefined;
  /** Whether this machine hears its own multicast. Default true. */
  multicastLoopback?: boolean | undefined;
  /** Routers that a multicast may pass, plus one. Default 1. */
  multicastTtl?: number | undefined;
  /** The name of the interface to send multicast on, and to join on. Default: the system chooses. */
  multicastInterface?: string | undefined;
  /** Handlers that may run at once, past which datagrams are dropped. Default 1000. */
  concurrency?: number | undefined;
}

const checkOptions = optionsCheck<UdpOptions>(
  'openUdp',
  {
    ...SOCKET_KEYS,
    port: true,
    host: true,
    family: true,
    reuseAddress: true,
    broadcast: true,
    multicastLoopback: true,
    multicastTtl: true,
    multicastInterface: true,
    concurrency: true,
  },
  { takesTls: true },
);

export interface Datagram {
  readonly data: Buffer;
  readonly sender: { readonly host: string; readonly port: number };
  reply(data: string | Uint8Array): Promise<void>;
}

export type UdpHandler = (datagram: Datagram) => unknown;

export interface UdpSocket extends Multicast {
  readonly host: string;
  readonly port: number;
  /** The socket of `node:dgram`. */
  readonly raw: Socket;
  /** Resolves once the system has taken the datagram, which says nothing of its arrival. */
  send(data: string | Uint8Array, port: number, host: string): Promise<void>;
  /** Lets running handlers finish, then closes. */
  close(): Promise<void>;
}

/**
 * A UDP socket, which closes with the verticle. With no handler, it only sends.
 *
 * @example
 * ```ts
 * import { openUdp } from 'verticle/net';
 * await openUdp(ctx, { port: 5140 }, ({ data, reply }) => reply(data));
 * ```
 */
export async function openUdp(
  ctx: AnyContext,
  options: UdpOptions = {},
  handler?: UdpHandler,
): Promise<UdpSocket> {
  const report = errorReporter(ctx);
  checkOptions(options, ctx);
  const concurrency = checkInteger('concurrency', options.concurrency ?? 1000, 1);
  const raw = await bound(ctx, options);
  const { address: host, port } = raw.address();
  const running = new Set<Promise<unknown>>();
  const mayWarn = warningLimiter();

  const send: UdpSocket['send'] = async (data, toPort, toHost) => {
    checkInteger('port', toPort, 1, 65_535);
    if (!toHost) throw invalidArgument('send needs a host, after the port.');
    await new Promise<void>((resolve, reject) =>
      raw.send(data, toPort, toHost, (error) => (error ? reject(error) : resolve())),
    ).catch((cause) => {
      const message = `Cannot send to ${toHost} port ${toPort}: ${messageOf(cause)}.`;
      throw new VerticleError('SEND_FAILED', message, { cause });
    });
  };
  const receive = (data: Buffer, from: { address: string; port: number }): void => {
    if (running.size >= concurrency) {
      if (mayWarn())
        ctx.log.warn(`Dropping datagrams on port ${port}: ${concurrency} handlers are running`);
      return;
    }
    const sender = { host: from.address, port: from.port };
    const reply: Datagram['reply'] = (answer) => {
      const sent = send(answer, sender.port, sender.host);
      // A sender's address is its own claim, so a reply that nobody awaits must not end the thread.
      sent.catch((err) => ctx.log.debug({ err }, 'A UDP reply failed'));
      return sent;
    };
    const work: Promise<unknown> = (async () => handler?.({ data, sender, reply }))()
      .catch(report)
      .then(() => running.delete(work));
    running.add(work);
  };
  const drain = (): Promise<unknown> => {
    raw.off('message', receive);
    return Promise.all(running);
  };
  // Unlike `close`, it does not throw on a socket that has closed.
  const shut = (): Promise<void> => raw[Symbol.asyncDispose]();
  raw.on('error', (err) => ctx.log.warn({ err }, `UDP on port ${port} failed`));
  raw.once('close', ctx.own({ name: `UDP socket on port ${port}`, drain, close: shut }));
  if (handler) {
    raw.on('message', receive);
    ctx.log.info(`Listening on udp://${hostAndPort(host, port)}`);
  }
  const close = (): Promise<void> => drain().then(shut);
  return { host, port, raw, send, close, ...multicast(ctx, raw, options.multicastInterface) };
}

async function bound(ctx: AnyContext, options: UdpOptions): Promise<Socket> {
  const { port = 0, sendBufferSize, receiveBufferSize, trafficClass } = options;
  const fallback = process.env.HOST || '127.0.0.1';
  const host = options.host ?? (options.family === 6 && isIP(fallback) === 4 ? '::1' : fallback);
  const { family = isIP(host) || 4, broadcast, multicastLoopback, multicastTtl } = options;
  checkInteger('port', port, 0, 65_535);
  if (!host) throw invalidArgument('host is empty. For every interface, give "0.0.0.0".');
  if (family !== 4 && family !== 6) throw invalidArgument(`family is 4 or 6, not ${family}.`);
  if (multicastTtl !== undefined) checkInteger('multicastTtl', multicastTtl, 0, 255);
  const native = new NativeOptions(ctx, { sendBufferSize, receiveBufferSize, trafficClass });
  const raw = createSocket({ type: `udp${family}`, reuseAddr: options.reuseAddress });
  try {
    const listening = once(raw, 'listening');
    raw.bind(port, host);
    await listening.catch((cause) => {
      const place = `UDP port ${port} of ${host}`;
      if (cause.code !== 'EADDRINUSE') {
        throw new VerticleError('LISTEN_FAILED', `Cannot bind ${place}: ${cause.message}`, {
          cause,
        });
      }
      throw new VerticleError(
        'EADDRINUSE',
        `${place} is in use. To share it, as instances and reloads do, set reuseAddress on each socket.`,
      );
    });
    native.apply(descriptorOf(raw), raw.address().address);
    if (broadcast) attempt('broadcast', () => raw.setBroadcast(true));
    if (multicastTtl !== undefined)
      attempt('multicastTtl', () => raw.setMulticastTTL(multicastTtl));
    if (multicastLoopback !== undefined) {
      attempt('multicastLoopback', () => raw.setMulticastLoopback(multicastLoopback));
    }
    const via = interfaceAddress(raw, options.multicastInterface);
    if (via) attempt('multicastInterface', () => raw.setMulticastInterface(via));
    return raw;
  } catch (error) {
    raw.close();
    throw error;
  }
}
