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
  const handshake = handshakeFor(ctx, options);
  return (req, res) => {
    const accept = handshake(req, res);
    res.prepared = async () => {
      // Middleware has answered with a status of its own, on the way out.
      if (res.statusCode !== 200) return;
      const socket = await accept();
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
  const accept = handshakeFor(ctx, options)(req, res);
  return accept();
}

/** Refuses an unfit request at once, and gives the function that accepts a fit one. */
type Handshake = (req: Request<unknown>, res: Response) => () => Promise<WebSocket>;

function handshakeFor(ctx: AnyContext, options: WebSocketOptions): Handshake {
  checkOptions(options, ctx);
  const settings = checkSettings(options);
  const { maxMessageBytes: maxPayload, compression } = settings;
  const origins = (options.origins ?? []).map(checkOrigin);

  // Apart from the check below, whose scope would keep the request alive as long as the socket.
  const accept = async (req: Request<unknown>, res: Response, protocol: string | undefined) => {
    const { WebSocket } = await import('./socket.js');
    const { ws, socket: wire } = await upgrade(req, res, { maxPayload, compression, protocol });
    const socket = new WebSocket(ctx, ws, settings, wire);
    const undo = req.exchange.server.onShutdown(({ reason }) => {
      if (reason === 'reload') void socket.close(1012, 'Restarting');
      else void socket.close(1001, 'Stopping');
    });
    ws.once('close', undo);
    if (options.closeOnLoginEnd && req.user) {
      const unwatch = LoginWatch.of(ctx).watch(req.user, () => {
        // A peer may go on sending until it answers the close.
        ws.removeAllListeners('message');
        void socket.close(...LOGIN_ENDED_CLOSE);
      });
      socket.onClose(unwatch);
    }
    return socket;
  };

  return (req, res) => {
    checkUpgrade(req);
    if (options.dangerouslyAllowAnyOrigin !== true && isForeign(req, origins)) {
      throw new HttpError(403, 'Pages of this origin may not connect.', { code: 'FOREIGN_ORIGIN' });
    }
    const protocol = chooseProtocol(req, options.protocols);
    return () => accept(req, res, protocol);
  };
}

function checkOrigin(origin: string): string {
  const url = URL.parse(origin);
  if (url?.host && !origin.includes('*')) return `${url.protocol}//${url.host}`;
  throw invalidArgument(`origins has "${origin}", but needs the form https://app.example.com.`);
}

/** Only a browser sends `Origin`, and only a browser adds a user's cookies to a stranger's request. */
function isForeign(req: Request<unknown>, trusted: string[]): boolean {
  const origin = req.header('origin')?.toLowerCase();
  if (origin === undefined) return false;
  return !isOwnOrigin(origin, req.host, req.scheme) && !trusted.includes(origin);
}

function chooseProtocol(req: Request<unknown>, offered?: readonly string[]): string | undefined {
  const wanted = req.header('sec-websocket-protocol');
  if (!wanted || !offered) return undefined;
  const names = wanted.split(',').map((name) => name.trim());
  const protocol = offered.find((name) => names.includes(name));
  if (protocol) return protocol;
  throw new HttpError(400, `The subprotocols here are: ${offered.join(', ')}.`);
}
