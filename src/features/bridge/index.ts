export type { Rule } from './rules.js';
export { type SockjsBridgeOptions, sockjsBridge } from './sockjs-bridge.js';
export { serveTcpBridge, type TcpBridgeOptions, type TcpClientInfo } from './tcp-bridge.js';
export type { BridgeEvent, BridgeHook, BridgeOptions, BridgeSocket, Frame } from './types.js';
