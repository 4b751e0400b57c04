import { invalidArgument, optionsCheck } from '../../base/errors/index.js';
import { LOGIN_ENDED_CLOSE } from '../../base/identity/index.js';
import { type AnyContext, errorReporter, LoginWatch } from '../../core/runtime/index.js';
import type { Handler } from '../../io/http/index.js';
import { serveChannels } from './application.js';
import { frameLimitsOf, SOCKJS_KEYS, type SockjsOptions } from './options.js';
import { SockjsSocket } from './socket.js';

const checkOptions = optionsCheck<SockjsOptions>('sockjs', SOCKJS_KEYS);

/**
 * A SockJS application, to mount on a router. `handler` gets each new client.
 *
 * @example
 * ```ts
 * import { sockjs } from 'verticle/sockjs';
 * import { Router } from 'verticle/web';
 * const echo = sockjs(ctx, {}, (socket) => socket.pipe(socket));
 * const router = new Router().mount('/echo', echo);
 * ```
 */
export function sockjs(
  ctx: AnyContext,
  options: SockjsOptions,
  handler: (socket: SockjsSocket) => unknown,
): Handler {
  const report = errorReporter(ctx);
  if (typeof handler !== 'function') {
    throw invalidArgument('sockjs(ctx, options, handler) needs a function last.');
  }
  checkOptions(options, ctx);
  const { maxBufferedBytes } = frameLimitsOf(options);
  const logins = options.closeOnLoginEnd && LoginWatch.of(ctx);
  return serveChannels(ctx, options, (channel) => {
    const socket = new SockjsSocket(channel, maxBufferedBytes, report);
    socket.on('error', (err) => ctx.log.debug({ err }, 'A SockJS socket failed'));
    if (logins && socket.user) {
      const unwatch = logins.watch(socket.user, () => {
        // A client may go on sending until it answers the close.
        channel.listener.onMessage = () => {};
        channel.close(...LOGIN_ENDED_CLOSE);
      });
      socket.on('close', unwatch);
    }
    (async () => handler(socket))().catch((error) => {
      if (error !== socket.errored && error?.code !== 'ERR_STREAM_PREMATURE_CLOSE') report(error);
      socket.destroy();
    });
  });
}
