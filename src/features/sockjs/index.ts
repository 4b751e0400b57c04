/** @internal */
export { serveChannels } from './application.js';
/** @internal */
export * from './channel.js';
export type { FrameLimits, SockjsOptions, Transport } from './options.js';
/** @internal */
export { checkTime, frameLimitsOf, SOCKJS_KEYS } from './options.js';
/** @internal */
export { BatchedChannel } from './outbox.js';
/** @internal */
export { scriptFile } from './pages.js';
/** @internal */
export { type Framing, Parcel } from './parcel.js';
export type { SockjsSocket } from './socket.js';
export { sockjs } from './sockjs.js';
