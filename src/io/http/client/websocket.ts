import { type ClientOptions, WebSocket as RawWebSocket } from 'ws';
import {
  checkDuration,
  messageOf,
  optionsCheck,
  VerticleError,
} from '../../../base/errors/index.js';
import { withDeadline } from '../../../base/util/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import { clientTls, type TlsOptions } from '../../tls/index.js';
import { checkSettings, type WebSocketSettings } from '../websocket/settings.js';
import { WebSocket } from '../websocket/socket.js';
import { describe, headersOf } from './call.js';
import type { CallOptions } from './options.js';
import { parseUrl, targetOf } from './target.js';

export interface WebSocketClientOptions
  extends WebSocketSettings,
    Pick<CallOptions, 'headers' | 'onBehalfOf' | 'signal'> {
  /** The subprotocols to ask for. The server must choose one. */
  protocols?: readonly string[];
  tls?: TlsOptions | undefined;
  /** Milliseconds for connecting and the handshake; 0 for none. Default 30000. */
  timeout?: number;
}

const checkOptions = optionsCheck<WebSocketClientOptions>(
  'connectWebSocket',
  {
    headers: true,
    onBehalfOf: true,
    signal: true,
    protocols: true,
    tls: true,
    timeout: true,
    maxMessageBytes: true,
    maxBufferedBytes: true,
    pingInterval: true,
    compression: true,
  },
  { takesTls: true },
);

export async function connect(
  ctx: AnyContext,
  target: string | URL,
  options: WebSocketClientOptions,
): Promise<WebSocket> {
  checkOptions(options, ctx);
  const tls = await clientTls(options.tls);
  const { signal, protocols = [] } = options;
  const settings = checkSettings(options);
  const timeout = checkDuration('timeout', options.timeout ?? 30_000);
  const url = targetOf(parseUrl(target, /^(?:ws|http)s?:$/));
  const what = describe({ method: 'The WebSocket to', ...url });
  const headers = [...headersOf([options.headers], url, options.onBehalfOf)];
  signal?.throwIfAborted();
  const raw = new RawWebSocket(url.origin + url.path, [...protocols], {
    ...(tls as ClientOptions),
    headers: Object.fromEntries(headers.map(([name, values]) => [name, values.join(', ')])),
    maxPayload: settings.maxMessageBytes,
    perMessageDeflate: settings.compression,
  });
  const socket = new WebSocket(ctx, raw, settings);
  raw.once(
    'close',
    ctx.own({ name: `WebSocket to ${url.origin}`, close: () => socket.close(1001) }),
  );
  const opened = new Promise<typeof socket>((resolve, reject) => {
    raw.once('open', () => resolve(socket));
    raw.once('error', (cause) => {
      reject(new VerticleError('CALL_FAILED', `${what} failed: ${messageOf(cause)}`, { cause }));
    });
    raw.once('unexpected-response', (_, { statusCode: status }) => {
      const message = `${what} was refused with status ${status}.`;
      reject(Object.assign(new VerticleError('WEBSOCKET_REFUSED', message), { status }));
    });
  });
  const late = (): Error =>
    new VerticleError('CALL_TIMEOUT', `${what} took longer than ${timeout} ms.`);
  return withDeadline({ timeout, signal }, late, opened).catch((error) => {
    raw.terminate();
    throw error;
  });
}
