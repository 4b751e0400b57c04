export type { Server } from '../../core/runtime/index.js';
export { createDnsClient, type DnsClient, type DnsOptions } from './dns.js';
export type { Membership } from './multicast.js';
export {
  connectTcp,
  openTcpClient,
  type TcpClient,
  type TcpClientOptions,
} from './tcp-client.js';
export { serveTcp, type TcpServerOptions } from './tcp-server.js';
export type { TcpHandler, TcpSocket } from './tcp-socket.js';
export type { SocketOptions, TcpOptions } from './tuning.js';
export {
  type Datagram,
  openUdp,
  type UdpHandler,
  type UdpOptions,
  type UdpSocket,
} from './udp.js';
