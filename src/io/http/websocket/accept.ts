import { HttpError, invalidArgument, optionsCheck } from '../../../base/errors/index.js';
import { LOGIN_ENDED_CLOSE } from '../../../base/identity/index.js';
import { isOwnOrigin } from '../../../base/util/index.js';
import { type AnyContext, LoginWatch } from '../../../core/runtime/index.js';
import type { Params, Request } from '../request.js';
import type { Handler } from '../respond.js';
import type { Response } from '../response.js';
import { checkSettings, type WebSocketSettings } from './settings.js';
import type { WebSocket } from './socket.js';
import { checkUpgrade, upgrade } from './upgrade.js';

export interface WebSocketOptions extends WebSocketSettings {
  /** The subprotocols on offer, the preferred first. A client that asks only for others gets 400. */
  protocols?: readonly string[];
  /** Other origins than the server's own whose pages may connect, such as `https://app.example.com`. */
  origins?: readonly string[];
  /** Lets any web site connect in the name of its visitors, with their cookies. */
  dangerouslyAllowAnyOrigin?: boolean;
  /** Closes the socket with 4401 when the login of the request's user ends. Default false. */
  closeOnLoginEnd?: boolean;
}

const checkOptions = optionsCheck<WebSocketOptions>('websocket', {
  protocols: true,
  origins: true,
  dangerouslyAllowAnyOrigin: true,
  closeOnLoginEnd: true,
  maxMessageBytes: true,
  maxBufferedBytes: true,
  pingInterval: true,
  compression: true,
});

export type WebSocketHandler<P = Params> = (socket: WebSocket, req: Request<P>) => unknown;

/**
 * A route's handler that accepts WebSockets, once the middleware in front of it has had its say.
 *
 * @example
 * ```ts
 * import { serveHttp, websocket } from 'verticle/http';
 * await serveHttp(ctx, {}, websocket(ctx, (socket) => socket.onMessage((text) => socket.send(text))));
 * ```
 */
export function websocket<P = Params>(ctx: AnyContext, handler: WebSocketHandler<P>): Handler<P>;
export function websocket<P = Params>(
  ctx: AnyContext,
  options: WebSocketOptions,
  handler: WebSocketHandler<P>,
): Handler<P>;
export function websocket<P>(
  ctx: AnyContext,
  ...given: [WebSocketHandler<P>] | [WebSocketOptions, WebSocketHandler<P>]
): Handler<P> {
  const [options, handler] = given.length === 1 ? [{}, given[0]] : given;
  if (typeof handler !== 'function') throw invalidArgument('websocket needs a function last.');
  const handshake = new Handshake(ctx, options);
  return (req, res) => {
    const protocol = handshake.check(req);
    res.prepared = async () => {
      // Middleware has answered with a status of its own, on the way out.
      if (res.statusCode !== 200) return;
      const socket = await handshake.accept(req, res, protocol);
      (async () => handler(socket, req))().catch(socket.fail);
    };
    return res;
  };
}

/** Accepts a WebSocket now, from inside a handler. Throws an `HttpError` if the request is unfit. */
export async function acceptWebSocket(
  ctx: AnyContext,
  req: Request<unknown>,
  res: Response,
  options: WebSocketOptions = {},
): Promise<WebSocket> {
  const handshake = new Handshake(ctx, options);
  return handshake.accept(req, res, handshake.check(req));
}

class Handshake {
  readonly #settings: Required<WebSocketSettings>;
  readonly #origins: string[];

  constructor(
    private readonly ctx: AnyContext,
    private readonly options: WebSocketOptions,
  ) {
    checkOptions(options, ctx);
    this.#settings = checkSettings(options);
    this.#origins = (options.origins ?? []).map((origin) => {
      const url = URL.canParse(origin) ? new URL(origin) : undefined;
      if (url?.host && !origin.includes('*')) return `${url.protocol}//${url.host}`;
      throw invalidArgument(`origins has "${origin}", but needs the form https://app.example.com.`);
    });
  }

  /** Gives the subprotocol. */
  check(req: Request<unknown>): string | undefined {
    checkUpgrade(req);
    if (!this.#allowsOrigin(req)) {
      throw new HttpError(403, 'Pages of this origin may not connect.', { code: 'FOREIGN_ORIGIN' });
    }
    const { protocols } = this.options;
    const wanted = req.header('sec-websocket-protocol');
    if (!wanted || !protocols) return undefined;
    const names = wanted.split(',').map((name) => name.trim());
    const protocol = protocols.find((name) => names.includes(name));
    if (protocol) return protocol;
    throw new HttpError(400, `The subprotocols here are: ${protocols.join(', ')}.`);
  }

  async accept(
    req: Request<unknown>,
    res: Response,
    protocol: string | undefined,
  ): Promise<WebSocket> {
    const { WebSocket } = await import('./socket.js');
    const { maxMessageBytes: maxPayload, compression } = this.#settings;
    const { ws, socket: wire } = await upgrade(req, res, { maxPayload, compression, protocol });
    const socket = new WebSocket(this.ctx, ws, this.#settings, wire);
    const undo = req.exchange.server.onShutdown(({ reason }) => {
      void (reason === 'reload'
        ? socket.close(1012, 'Restarting')
        : socket.close(1001, 'Stopping'));
    });
    ws.once('close', undo);
    if (this.options.closeOnLoginEnd && req.user) {
      const unwatch = LoginWatch.of(this.ctx).watch(req.user, () => {
        // A peer may go on sending until it answers the close.
        ws.removeAllListeners('message');
        void socket.close(...LOGIN_ENDED_CLOSE);
      });
      socket.onClose(unwatch);
    }
    return socket;
  }

  /** Only a browser sends `Origin`, and only a browser adds a user's cookies to a stranger's request. */
  #allowsOrigin(req: Request<unknown>): boolean {
    const origin = req.header('origin')?.toLowerCase();
    if (origin === undefined || this.options.dangerouslyAllowAnyOrigin === true) return true;
    return isOwnOrigin(origin, req.host, req.scheme) || this.#origins.includes(origin);
  }
}
