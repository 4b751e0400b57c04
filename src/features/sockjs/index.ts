/** @internal */
export { serveChannels } from './application.js';
/** @internal */
export type { Channel, ChannelListener, Peer } from './channel.js';
/** @internal */
export { closeAfterWork } from './drain.js';
/** @internal */
export { clientTooSlow, frameTooLarge } from './errors.js';
export type { FrameLimits, SockjsOptions, Transport } from './options.js';
/** @internal */
export { checkTime, frameLimitsOf, SOCKJS_KEYS } from './options.js';
/** @internal */
export { BatchedChannel, Outbox } from './outbox.js';
/** @internal */
export { scriptFile } from './pages.js';
/** @internal */
export { type Framing, Parcel } from './parcel.js';
export type { SockjsSocket } from './socket.js';
export { sockjs } from './sockjs.js';
