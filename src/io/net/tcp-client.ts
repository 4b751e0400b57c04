import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  checkDuration,
  checkInteger,
  invalidArgument,
  messageOf,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import { hostAndPort } from '../../base/util/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { clientTls, type TlsOptions } from '../tls/index.js';
import { closeGently, equip, runHandler, type TcpHandler, type TcpSocket } from './tcp-socket.js';
import { TCP_KEYS, type TcpOptions, tcpTuning } from './tuning.js';

export interface TcpClientOptions extends TcpOptions {
  /** Default 127.0.0.1. */
  host?: string | undefined;
  port?: number | undefined;
  /** A Unix socket, in place of host and port. */
  path?: string | undefined;
  /** `true` trusts the public authorities. */
  tls?: TlsOptions | boolean | undefined;
  /** Where to connect from. Default: the system chooses. */
  localAddress?: string | undefined;
  localPort?: number | undefined;
  /** Milliseconds for one attempt, its TLS handshake included. Default 10000. */
  connectTimeout?: number | undefined;
  /** Attempts after a failed connect or a lost connection, or `Infinity`. Default 0. */
  reconnectAttempts?: number | undefined;
  /** Milliseconds before each of them. Default 1000. */
  reconnectInterval?: number | undefined;
  /** Gives up connecting. */
  signal?: AbortSignal | undefined;
}

const checkOptions = optionsCheck<TcpClientOptions>(
  'A TCP client',
  {
    ...TCP_KEYS,
    host: true,
    port: true,
    path: true,
    tls: true,
    localAddress: true,
    localPort: true,
    connectTimeout: true,
    reconnectAttempts: true,
    reconnectInterval: true,
    signal: true,
  },
  { takesTls: true },
);

export interface TcpClient {
  /** The connection, while there is one. */
  readonly socket: TcpSocket | undefined;
  /** Resolves when it will connect no more: with the last error, if that is why. */
  readonly closed: Promise<Error | undefined>;
  close(): Promise<void>;
}

/** Connects, as often as the options allow. */
class Dialer {
  readonly place: string;
  readonly retries: number;
  readonly #tune: (socket: Socket) => void;
  readonly #timeout: number;
  readonly #interval: number;
  readonly #cancelled = new AbortController();

  constructor(
    private readonly ctx: AnyContext,
    private readonly options: TcpClientOptions,
  ) {
    checkOptions(options, ctx);
    const { host = '127.0.0.1', port, path, reconnectAttempts: retries = 0 } = options;
    if (!path) checkInteger('port', port as number, 1, 65_535);
    if (retries !== Number.POSITIVE_INFINITY) checkInteger('reconnectAttempts', retries, 0);
    this.place = path ?? hostAndPort(host, port);
    this.retries = retries;
    this.#timeout = checkDuration('connectTimeout', options.connectTimeout ?? 10_000);
    this.#interval = checkDuration('reconnectInterval', options.reconnectInterval ?? 1000);
    this.#tune = tcpTuning(ctx, options);
  }

  cancel(reason: unknown = new VerticleError('STOPPED', 'The TCP client has closed.')): void {
    this.#cancelled.abort(reason);
  }

  /** After a lost connection, the first attempt is a retry already. */
  async dial(lost: boolean): Promise<TcpSocket> {
    const { ctx, options } = this;
    const { signal } = this.#cancelled;
    const abort = (): void => this.cancel(options.signal?.reason);
    if (options.signal?.aborted) abort();
    const disown = ctx.own({ name: `connect to ${this.place}`, close: () => this.cancel() });
    options.signal?.addEventListener('abort', abort);
    // A handler that is finishing may still connect, but a verticle that is stopping does not retry.
    const stop = (): void => this.cancel(ctx.signal.reason);
    try {
      for (let retry = Number(lost); ; retry++) {
        if (retry > 0) {
          if (ctx.signal.aborted) stop();
          ctx.signal.addEventListener('abort', stop);
          await sleep(this.#interval, undefined, { signal });
        }
        try {
          return await this.#attempt(signal);
        } catch (err) {
          if (retry >= this.retries || Object(err).code?.startsWith?.('CONNECT_') !== true)
            throw err;
          ctx.log[retry === 0 ? 'warn' : 'debug'](`${messageOf(err)} Trying again.`);
        }
      }
    } catch (error) {
      throw signal.aborted ? signal.reason : error;
    } finally {
      disown();
      options.signal?.removeEventListener('abort', abort);
      ctx.signal.removeEventListener('abort', stop);
    }
  }

  async #attempt(signal: AbortSignal): Promise<TcpSocket> {
    const { ctx, options, place } = this;
    const { host = '127.0.0.1', port = 0, path, localAddress, localPort, tls } = options;
    const secure = tls && { ...(await import('node:tls')), settings: await clientTls(tls) };
    signal.throwIfAborted();
    const raw = connect(path ? { path } : { host, port, localAddress, localPort });
    let socket = raw;
    const late = (): unknown =>
      socket.destroy(
        new VerticleError('CONNECT_TIMEOUT', `No connection to ${place} in ${this.#timeout} ms.`),
      );
    const timer = this.#timeout > 0 ? setTimeout(late, this.#timeout) : undefined;
    try {
      await once(raw, 'connect', { signal });
      this.#tune(raw);
      if (secure) {
        const servername = isIP(host) ? undefined : host;
        socket = secure.connect({ host, servername, ...secure.settings, socket: raw });
        await once(socket, 'secureConnect', { signal });
      }
    } catch (cause) {
      socket.on('error', () => undefined).destroy();
      if (cause instanceof VerticleError) throw cause;
      const reason = messageOf(cause) || Object(cause).code;
      throw new VerticleError('CONNECT_FAILED', `Cannot connect to ${place}: ${reason}.`, {
        cause,
      });
    } finally {
      clearTimeout(timer);
    }
    const equipped = equip(ctx, socket, options);
    const name = `TCP connection to ${place}`;
    return equipped.once('close', ctx.own({ name, close: () => closeGently(socket) }));
  }
}

/**
 * One connection, which closes with the verticle. To connect again after losing it, see `openTcpClient`.
 *
 * @example
 * ```ts
 * import { connectTcp } from 'verticle/net';
 * const socket = await connectTcp(ctx, { port: 7000, reconnectAttempts: 5 });
 * socket.end('Hello');
 * ```
 */
export async function connectTcp(ctx: AnyContext, options: TcpClientOptions): Promise<TcpSocket> {
  return new Dialer(ctx, options).dial(false);
}

/** Calls `handler` with the first connection, and with each that replaces a lost one. */
export async function openTcpClient(
  ctx: AnyContext,
  options: TcpClientOptions,
  handler: TcpHandler,
): Promise<TcpClient> {
  if (typeof handler !== 'function')
    throw invalidArgument('A TCP client needs a handler function.');
  const dialer = new Dialer(ctx, options);
  let socket = await dialer.dial(false);
  let closing = false;
  const wanted = (): boolean => !closing && !ctx.signal.aborted && !options.signal?.aborted;
  const keepUp = async (): Promise<Error | undefined> => {
    for (;;) {
      const lost = whetherLost(socket);
      let failed = false;
      void runHandler(ctx, handler, socket).then((threw) => {
        failed = threw;
      });
      if (!((await lost) || failed) || !wanted()) return undefined;
      if (dialer.retries === 0) return socket.errored ?? undefined;
      ctx.log.warn(`Lost the connection to ${dialer.place}. Trying again.`);
      socket = await dialer.dial(true);
      if (closing) return void (await closeGently(socket));
    }
  };
  const closed = keepUp().catch((err: Error) => {
    if (!wanted()) return undefined;
    ctx.log.error({ err }, `Gave up connecting to ${dialer.place}`);
    return err;
  });
  return {
    get socket() {
      return socket.destroyed ? undefined : socket;
    },
    closed,
    async close() {
      closing = true;
      dialer.cancel();
      await Promise.all([closeGently(socket), closed]);
    },
  };
}

/** Resolves on close: to false if this side chose to. */
function whetherLost(socket: Socket): Promise<boolean> {
  let peerLeft = false;
  socket.prependOnceListener('end', () => {
    peerLeft = !socket.writableEnded;
  });
  return new Promise((resolve) => {
    socket.once('close', () => {
      // Leaving a `for await` loop destroys the socket with an AbortError.
      const broke = socket.errored !== null && socket.errored.name !== 'AbortError';
      resolve(peerLeft || (broke && !socket.writableEnded));
    });
  });
}
