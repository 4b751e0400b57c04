import type { Socket } from 'node:net';
import {
  checkDuration,
  checkInteger,
  invalidArgument,
  type OptionKeys,
} from '../../base/errors/index.js';
import {
  type AnyContext,
  cannotSet,
  perThread,
  SocketControl,
  type SocketOption,
} from '../../core/runtime/index.js';

/** Each one that is left out stays as the system has it. */
export interface SocketOptions {
  /** Bytes. */
  sendBufferSize?: number | undefined;
  /** Bytes. */
  receiveBufferSize?: number | undefined;
  /** The type-of-service byte of IPv4, or the traffic class of IPv6: 0 to 255. */
  trafficClass?: number | undefined;
}

export interface TcpOptions extends SocketOptions {
  /** Sends small writes at once. Default true. */
  noDelay?: boolean | undefined;
  /** Probes a silent peer: after this many milliseconds, or with `true` after 60000. Default false. */
  keepAlive?: boolean | number | undefined;
  /** Milliseconds, in whole seconds, that closing blocks the thread for unsent bytes. 0 resets. */
  linger?: number | undefined;
  /** Lets it bind a port that closed connections still hold. Default true. */
  reuseAddress?: boolean | undefined;
  /** Keeps the socket writable after the peer has ended its side. Default false. */
  allowHalfOpen?: boolean | undefined;
  /** Closes a connection after this many milliseconds with no traffic. Default: never. */
  idleTimeout?: number | undefined;
}

export function controlOf(ctx: AnyContext, name: string): SocketControl {
  return perThread(ctx, SocketControl, () => new SocketControl(name));
}

/** The options that are set through the descriptor, checked. */
export class NativeOptions {
  readonly #settings: [name: string, option: SocketOption, value: Int32Array][] = [];
  readonly #control: SocketControl | undefined;

  constructor(ctx: AnyContext, options: TcpOptions) {
    const add = (name: string, option: SocketOption, ...value: number[]): void =>
      void this.#settings.push([name, option, Int32Array.from(value)]);
    for (const [name, option, least, most] of [
      ['sendBufferSize', 'SO_SNDBUF', 1, 2 ** 30],
      ['receiveBufferSize', 'SO_RCVBUF', 1, 2 ** 30],
      ['trafficClass', 'IP_TOS', 0, 255],
    ] as const) {
      const value = options[name];
      if (value !== undefined) add(name, option, checkInteger(name, value, least, most));
    }
    const { linger, reuseAddress } = options;
    if (linger !== undefined) add('linger', 'SO_LINGER', 1, wholeSeconds('linger', linger, 0));
    if (reuseAddress !== undefined) add('reuseAddress', 'SO_REUSEADDR', Number(reuseAddress));
    const [first] = this.#settings;
    this.#control = first && controlOf(ctx, first[0]);
  }

  /** Fails now, if setting them on a connection would. */
  rehearse(): void {
    this.#control?.rehearse((fd) => this.apply(fd, '0.0.0.0'));
  }

  apply(fd: number, localAddress = ''): void {
    const v6 = localAddress.includes(':');
    for (const [name, option, value] of this.#settings) {
      if (option === 'IP_TOS' && v6) {
        this.#control?.set(fd, name, 'IPV6_TCLASS', value);
        // An IPv6 socket may carry IPv4 too.
        if (localAddress !== '::' && !localAddress.includes('.')) continue;
      }
      this.#control?.set(fd, name, option, value);
    }
  }
}

const TCP_ONLY = ['noDelay', 'keepAlive', 'trafficClass', 'linger', 'reuseAddress'] as const;

/** Checks the options, and gives what sets them on each connection. */
export function tcpTuning(
  ctx: AnyContext,
  options: TcpOptions & { path?: string | undefined },
): (socket: Socket) => void {
  const { noDelay = true, keepAlive = false, idleTimeout = 0, path } = options;
  const given = (name: keyof TcpOptions): boolean => options[name] !== undefined;
  const misplaced = TCP_ONLY.find(given);
  if (path && misplaced) throw cannotSet(misplaced, 'a Unix socket has no such option');
  checkDuration('idleTimeout', idleTimeout);
  const probeAfter = keepAlive === true ? 60_000 : keepAlive;
  if (probeAfter !== false) wholeSeconds('keepAlive', probeAfter, 1000);
  const native = new NativeOptions(ctx, options);
  native.rehearse();
  const asked = misplaced ?? (['sendBufferSize', 'receiveBufferSize'] as const).find(given);
  return (socket) => {
    const handle = Reflect.get(socket, '_handle');
    if (asked && !path && !handle.setNoDelay) {
      throw cannotSet(asked, 'the main thread relays this connection. Use another handover');
    }
    // On the handle, because an adopted socket does not know that the option is on.
    handle.setNoDelay?.(noDelay);
    if (probeAfter) socket.setKeepAlive(true, probeAfter);
    if (asked) native.apply(handle.fd, socket.localAddress);
  };
}

function wholeSeconds(name: string, ms: number, least: number): number {
  if (checkInteger(name, ms, least, 32_767_000) % 1000 === 0) return ms / 1000;
  throw invalidArgument(`${name} is in milliseconds, and must be whole seconds, but is ${ms}.`);
}

export const SOCKET_KEYS: OptionKeys<SocketOptions> = {
  sendBufferSize: true,
  receiveBufferSize: true,
  trafficClass: true,
};

export const TCP_KEYS: OptionKeys<TcpOptions> = {
  ...SOCKET_KEYS,
  noDelay: true,
  keepAlive: true,
  linger: true,
  reuseAddress: true,
  allowHalfOpen: true,
  idleTimeout: true,
};
