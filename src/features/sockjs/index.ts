/** @internal */
export { serveChannels } from './application.js';
/** @internal */
export { BatchedChannel } from './batched-channel.js';
/** @internal */
export type { ChannelListener, ClientChannel, ClientInfo } from './channel.js';
/** @internal */
export { clientTooSlow, closeAfterWork, frameTooLarge } from './channel.js';
/** @internal */
export { EncodedMessage, type Framing } from './encoded-message.js';
export type { FrameLimits, SockjsOptions, Transport } from './options.js';
/** @internal */
export { checkTime, frameLimitsOf, SOCKJS_KEYS } from './options.js';
/** @internal */
export { scriptFile } from './pages.js';
export type { SockjsSocket } from './socket.js';
export { sockjs } from './sockjs.js';
