import { BlockList, isIP } from 'node:net';
import { invalidArgument } from '../../base/errors/index.js';

export type ProxyHeaders = 'x-forwarded' | 'forwarded';

/** What a proxy says of the request that it received. */
export interface Hop {
  for?: string | undefined;
  proto?: string | undefined;
  host?: string | undefined;
}

/** Every value of a request's header. */
type Headers = (name: string) => string[];

const NAMED_RANGES = new Map([
  ['loopback', ['127.0.0.0/8', '::1']],
  ['private', ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7']],
  ['unix', []],
]);
const HOST = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::\d{1,5})?$/i;
const PAIR = /(?:^|;)\s*(for|proto|host)=(?:"([^"]*)"|([^;\s]*))/gi;

/** The proxies whose forwarded headers count. */
export class Proxies {
  readonly #trusted = new BlockList();
  readonly #unix: boolean;

  constructor(
    ranges: readonly string[],
    private readonly headers: ProxyHeaders = 'x-forwarded',
  ) {
    if (!Array.isArray(ranges)) throw invalidArgument('trustedProxies is a list of addresses.');
    if (headers !== 'x-forwarded' && headers !== 'forwarded') {
      throw invalidArgument(`proxyHeaders is x-forwarded or forwarded, not ${headers}.`);
    }
    this.#unix = ranges.includes('unix');
    for (const range of ranges.flatMap((name) => NAMED_RANGES.get(name) ?? name)) {
      const [, address = '', bits] = /^([^/]+)(?:\/(\d+))?$/.exec(range) ?? [];
      const width = isIP(address) === 4 ? 32 : 128;
      if (!isIP(address) || Number(bits) > width) {
        throw invalidArgument(
          `trustedProxies has "${range}", which is no address, CIDR range, loopback, private or unix.`,
        );
      }
      this.#trusted.addSubnet(address, Number(bits ?? width), familyOf(address));
    }
  }

  /** Walks back from the peer while each hop is trusted. What lies beyond, a client may have made up. */
  clientOf(peer: string | undefined, sent: Headers): Hop {
    const client: Hop = { for: peer };
    if (!(peer === undefined ? this.#unix : this.#trusts(peer))) return client;
    const hops = this.headers === 'forwarded' ? forwarded(sent) : xForwarded(sent);
    for (const hop of hops) {
      // Traefik says `ws` or `wss` of a WebSocket's handshake.
      const proto = hop.proto?.toLowerCase().replace(/^ws/, 'http');
      if (proto === 'http' || proto === 'https') client.proto = proto;
      if (hop.host && HOST.test(hop.host)) client.host = hop.host;
      const address = hop.for?.replace(/^\[(.*)\](?::\w+)?$|^([\d.]+):\w+$/, '$1$2');
      if (!address || !isIP(address)) break;
      client.for = address;
      if (!this.#trusts(address)) break;
    }
    return client;
  }

  #trusts(address: string): boolean {
    return this.#trusted.check(address, familyOf(address));
  }
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}

/** Cut at every comma, in quotes too, so that a client's open quote cannot swallow a proxy's entry. */
function nearestFirst(sent: Headers, name: string): string[] {
  return sent(name)
    .flatMap((value) => value.split(',').map((item) => item.trim()))
    .reverse();
}

function xForwarded(sent: Headers): Hop[] {
  const addresses = nearestFirst(sent, 'x-forwarded-for');
  const protos = nearestFirst(sent, 'x-forwarded-proto');
  const hosts = nearestFirst(sent, 'x-forwarded-host');
  return Array.from({ length: Math.max(addresses.length, 1) }, (_, at) => ({
    for: addresses[at],
    proto: protos[at],
    host: hosts[at],
  }));
}

function forwarded(sent: Headers): Hop[] {
  return nearestFirst(sent, 'forwarded').map((element) =>
    Object.fromEntries(
      [...element.matchAll(PAIR)].map(([, name = '', quoted, bare]) => [
        name.toLowerCase(),
        quoted ?? bare,
      ]),
    ),
  );
}
