import { optionsCheck } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { Handler } from '../../io/http/index.js';
import {
  checkTime,
  SOCKJS_KEYS,
  type SockjsOptions,
  scriptFile,
  serveChannels,
} from '../sockjs/index.js';
import { Bridge } from './bridge.js';
import { SOCKJS } from './frame-format.js';
import { acceptClient } from './frames.js';
import { BRIDGE_KEYS, type BridgeOptions } from './types.js';

export interface SockjsBridgeOptions extends BridgeOptions, SockjsOptions {
  /** Milliseconds of silence after which a client must answer the transport's heartbeat. Default 10000. */
  pingTimeout?: number;
}

const checkOptions = optionsCheck<SockjsBridgeOptions>('sockjsBridge', {
  ...BRIDGE_KEYS,
  ...SOCKJS_KEYS,
  pingTimeout: true,
});

/**
 * The event bus for browsers, to mount on a router. Nothing passes but what the rules name.
 *
 * @example
 * ```ts
 * import { sockjsBridge } from 'verticle/bridge';
 * import { Router } from 'verticle/web';
 * const bridge = sockjsBridge(ctx, { outbound: [{ address: 'news' }] });
 * const router = new Router().mount('/eventbus', bridge);
 * ```
 */
export function sockjsBridge(ctx: AnyContext, options: SockjsBridgeOptions = {}): Handler {
  checkOptions(options, ctx);
  const pingTimeout = checkTime('pingTimeout', options.pingTimeout ?? 10_000);
  const bridge = new Bridge(ctx, SOCKJS, options);
  const handler = serveChannels(ctx, options, (channel) => acceptClient(bridge, channel));
  const client = scriptFile(new URL('../client/verticle.min.js', import.meta.url));
  ctx.setPeriodic(pingTimeout / 2, () => {
    for (const connection of bridge.connections) connection.checkIdle();
  });
  return (req, res) =>
    req.subPath === '/client.js' && req.method === 'GET' ? client(req, res) : handler(req, res);
}
