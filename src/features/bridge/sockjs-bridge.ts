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
import { SOCKJS } from './dialect.js';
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

/** Silence is counted in half timeouts, of which the first may have only just begun. */
const PROBE_AT = 3;
const IDLE_AT = 4;

/** The event bus for browsers, to mount on a router. Nothing passes but what the rules name. */
export function sockjsBridge(ctx: AnyContext, options: SockjsBridgeOptions = {}): Handler {
  checkOptions(options, ctx);
  const pingTimeout = checkTime('pingTimeout', options.pingTimeout ?? 10_000);
  const bridge = new Bridge(ctx, SOCKJS, options);
  const handler = serveChannels(ctx, options, (channel) => bridge.accept(channel));
  const client = scriptFile(new URL('../client/verticle.min.js', import.meta.url));
  ctx.setPeriodic(pingTimeout / 2, () => {
    for (const connection of bridge.connections) {
      // One whose frames wait for a hook may be unread, not silent.
      const silence = connection.busy ? 0 : ++connection.silence;
      if (silence === PROBE_AT) connection.channel.probe();
      else if (silence >= IDLE_AT) {
        connection.silence = PROBE_AT - 1;
        connection.idle();
      }
    }
  });
  return (req, res) =>
    req.subPath === '/client.js' && req.method === 'GET' ? client(req, res) : handler(req, res);
}
