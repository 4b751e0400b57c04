import type { AnyContext } from '../../../core/runtime/index.js';
import { clientTls } from '../../tls/index.js';
import type { WebSocket } from '../websocket/socket.js';
import type { HttpClient } from './client.js';
import { checkClientOptions, type HttpClientOptions } from './options.js';
import type { WebSocketClientOptions } from './websocket.js';

export type { HttpClient } from './client.js';
export type { CallOptions, FilePart, HttpClientOptions } from './options.js';
export type { Reply, ReplyCookie } from './reply.js';
export type { WebSocketClientOptions } from './websocket.js';

/**
 * An HTTP client that belongs to the verticle. It connects to nothing until it is called.
 *
 * @example
 * ```ts
 * import { createHttpClient } from 'verticle/http';
 * const client = await createHttpClient(ctx, { baseUrl: 'http://127.0.0.1:9000' });
 * const stock = await (await client.get('/stock', { query: { item: 7 } })).json();
 * ```
 */
export async function createHttpClient(
  ctx: AnyContext,
  options: HttpClientOptions = {},
): Promise<HttpClient> {
  checkClientOptions(options, ctx);
  const { HttpClient } = await import('./client.js');
  return new HttpClient(ctx, options, await clientTls(options.tls));
}

/** Opens a WebSocket that closes with the verticle. */
export async function connectWebSocket(
  ctx: AnyContext,
  url: string | URL,
  options: WebSocketClientOptions = {},
): Promise<WebSocket> {
  const { connect } = await import('./websocket.js');
  return connect(ctx, url, options);
}
