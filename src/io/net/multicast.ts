import type { Socket } from 'node:dgram';
import { isIP } from 'node:net';
import { networkInterfaces } from 'node:os';
import { invalidArgument, messageOf } from '../../base/errors/index.js';
import { type AnyContext, cannotSet } from '../../core/runtime/index.js';
import { bytesOfIp } from './ip.js';
import { controlOf } from './tuning.js';

export interface Membership {
  /** An interface's name. Default: `multicastInterface`. */
  interface?: string | undefined;
  /** Hears this sender alone. */
  source?: string | undefined;
}

export interface Multicast {
  join(group: string, options?: Membership): void;
  leave(group: string, options?: Membership): void;
  /** Stops hearing one sender of a group that it has joined. */
  block(group: string, sender: string, options?: Pick<Membership, 'interface'>): void;
  unblock(group: string, sender: string, options?: Pick<Membership, 'interface'>): void;
}

export function multicast(ctx: AnyContext, raw: Socket, usual: string | undefined): Multicast {
  const membership =
    (verb: 'add' | 'drop') =>
    (group: string, { interface: name = usual, source }: Membership = {}): void => {
      const via = interfaceAddress(raw, name);
      attempt(`the membership of ${group}`, () => {
        if (source) raw[`${verb}SourceSpecificMembership`](source, group, via);
        else raw[`${verb}Membership`](group, via);
      });
    };
  const filter =
    (verb: 'BLOCK' | 'UNBLOCK') =>
    (group: string, sender: string, { interface: name = usual }: Membership = {}): void => {
      const what = `the block of ${sender} in ${group}`;
      const control = controlOf(ctx, what);
      interfaceAddress(raw, name);
      const request = sourceRequest(name ? control.interfaceIndex(name) : 0, group, sender);
      control.set(descriptorOf(raw), what, `${isIP(group) === 6 ? 'IPV6' : 'IP'}_${verb}`, request);
    };
  return {
    join: membership('add'),
    leave: membership('drop'),
    block: filter('BLOCK'),
    unblock: filter('UNBLOCK'),
  };
}

/** The `group_source_req` of 64-bit Linux: an index, then two socket addresses of 128 bytes. */
function sourceRequest(interfaceIndex: number, ...addresses: string[]): Buffer {
  const request = Buffer.alloc(8 + 2 * 128);
  new Uint32Array(request.buffer)[0] = interfaceIndex;
  for (const [index, bytes] of addresses.map(bytesOfIp).entries()) {
    const at = 8 + index * 128;
    const [family, offset] = bytes.length === 4 ? [2, 4] : [10, 8];
    new Uint16Array(request.buffer, at)[0] = family;
    bytes.copy(request, at + offset);
  }
  return request;
}

/** An interface as `node:dgram` names it. */
export function interfaceAddress(raw: Socket, name: string | undefined): string | undefined {
  if (name === undefined) return undefined;
  const { family } = raw.address();
  const all = new Map(Object.entries(networkInterfaces()));
  const own = all.get(name)?.find((entry) => entry.family === family);
  if (own) return family === 'IPv6' ? `::%${name}` : own.address;
  throw invalidArgument(
    `No interface ${name} has ${family}. There are: ${[...all.keys()].join(', ')}.`,
  );
}

/** The socket's `_handle` would print a deprecation warning. */
export function descriptorOf(raw: Socket): number {
  const states = Object.getOwnPropertySymbols(raw).map((key) => Reflect.get(raw, key));
  return states.find((state) => state?.handle)?.handle.fd ?? -1;
}

export function attempt(name: string, set: () => unknown): void {
  try {
    set();
  } catch (error) {
    throw cannotSet(name, messageOf(error));
  }
}
