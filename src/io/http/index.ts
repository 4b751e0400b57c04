export { HttpError, type HttpErrorOptions } from '../../base/errors/index.js';
export type { Server } from '../../core/runtime/index.js';
export type { KeyStore, TlsIdentity, TlsOptions, TlsSource, TrustStore } from '../tls/index.js';
/** @internal */
export { decoderFor, utf8IfValid } from './charset.js';
export * from './client/index.js';
export type { CompressionOptions } from './compression.js';
/** @internal */
export { negotiateEncoding } from './compression.js';
export type { EventOptions, EventStream, EventStreamOptions } from './events.js';
/** @internal */
export { fieldPairs, ratedItems } from './fields.js';
export type { SendFileOptions } from './file.js';
/** @internal */
export { toPath } from './file.js';
export type { HttpLimits } from './limits.js';
/** @internal */
export { decodeComponent, parseQuery, percentDecoded } from './query.js';
export type { BodyOptions, Locals, Params, Request } from './request.js';
export type { Handler, HandlerLike } from './respond.js';
/** @internal */
export { toHandler } from './respond.js';
export type { HeaderValue, Response } from './response.js';
export { type HttpOptions, serveHttp } from './serve.js';
export {
  acceptWebSocket,
  type WebSocketHandler,
  type WebSocketOptions,
  websocket,
} from './websocket/accept.js';
/** @internal */
export { webSocketFrame } from './websocket/frame.js';
export type { WebSocket, WebSocketClose, WebSocketMessage } from './websocket/socket.js';
/** @internal */
export { checkUpgrade, upgrade } from './websocket/upgrade.js';
