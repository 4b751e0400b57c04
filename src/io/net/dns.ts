import type { MxRecord, SrvRecord } from 'node:dns';
import { lookup, Resolver } from 'node:dns/promises';
import { isIP } from 'node:net';
import {
  checkInteger,
  type ErrorCode,
  invalidArgument,
  optionsCheck,
  VerticleError,
} from '../../base/errors/index.js';
import { hostAndPort } from '../../base/util/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import { bytesOfIp } from './ip.js';

export interface DnsOptions {
  /** Each is `host`, `host:port` or `[IPv6]:port`. They are asked in this order. */
  servers: readonly string[];
  /** Milliseconds that each server gets to answer. Default 5000. */
  timeout?: number | undefined;
}

const checkOptions = optionsCheck<DnsOptions>(
  'createDnsClient',
  { servers: true, timeout: true },
  { takesTls: true },
);

/** A list is never empty: a name that has no such record fails with `NODATA`. */
export interface DnsClient {
  /** One address. With no family, IPv4 if the name has both. */
  lookup(name: string, family?: 4 | 6): Promise<string>;
  resolveA(name: string): Promise<string[]>;
  resolveAaaa(name: string): Promise<string[]>;
  resolveCname(name: string): Promise<string[]>;
  /** The most preferred first. */
  resolveMx(name: string): Promise<MxRecord[]>;
  resolveNs(name: string): Promise<string[]>;
  resolvePtr(name: string): Promise<string[]>;
  /** By priority, and then the heaviest first. */
  resolveSrv(name: string): Promise<SrvRecord[]>;
  /** One text for each record, with its pieces joined. */
  resolveTxt(name: string): Promise<string[]>;
  /** The names of an IP address. */
  reverse(address: string): Promise<string[]>;
  /** Fails the questions that are open, and any later ones. */
  close(): Promise<void>;
}

/** Node's codes, as the protocol names them. */
const CODES: Readonly<Record<string, ErrorCode>> = {
  ENOTFOUND: 'NXDOMAIN',
  ENODATA: 'NODATA',
  ESERVFAIL: 'SERVFAIL',
  EREFUSED: 'REFUSED',
  EFORMERR: 'FORMERR',
  ENOTIMP: 'NOTIMP',
  EBADRESP: 'DNS_BAD_REPLY',
  ETIMEOUT: 'DNS_TIMEOUT',
  ECANCELLED: 'DNS_TIMEOUT',
};
/** Milliseconds after which a question that may have been lost is sent again. */
const RESEND = 1000;

/** A DNS client that asks only the servers it is given. It has no cache, and reads no hosts file. */
export function createDnsClient(ctx: AnyContext, options: DnsOptions): DnsClient {
  checkOptions(options, ctx);
  if (!Array.isArray(options?.servers) || options.servers.length === 0) {
    throw invalidArgument("servers lists at least one. For the system's, give dns.getServers().");
  }
  const servers = options.servers.map(parseServer);
  const timeout = checkInteger('timeout', options.timeout ?? 5000, 1, 600_000);
  const asking = new Set<Resolver>();
  let closed = false;
  const close = async (): Promise<void> => {
    closed = true;
    for (const resolver of asking) resolver.cancel();
    disown();
  };
  const disown = ctx.own({ name: 'DNS client', close });
  const checkOpen = (): void => {
    if (closed) throw new VerticleError('STOPPED', 'The DNS client has closed.');
  };

  /** A resolver for each question, since cancelling is the only exact timeout, and cancels all it has. */
  async function askOne({ host, port }: Place, name: string, type: string): Promise<unknown[]> {
    const address = isIP(host) ? host : await addressOfServer(host);
    checkOpen();
    const resolver = new Resolver({ timeout: RESEND, tries: Math.ceil(timeout / RESEND) + 1 });
    resolver.setServers([hostAndPort(address, port)]);
    const timer = setTimeout(() => resolver.cancel(), timeout);
    asking.add(resolver);
    try {
      return (await resolver.resolve(name, type)) as unknown[];
    } finally {
      clearTimeout(timer);
      asking.delete(resolver);
    }
  }

  async function ask<Found = string>(name: string, type: string): Promise<Found[]> {
    if (typeof name !== 'string' || !/^[^\0\s]+$/.test(name)) throw badName(name);
    const failures: { code: ErrorCode; text: string }[] = [];
    for (const server of servers) {
      const answer = await askOne(server, name, type).catch((error: { code: string }) => error);
      if (Array.isArray(answer) && answer.length > 0) return answer as Found[];
      checkOpen();
      const reported = Array.isArray(answer) ? 'ENODATA' : answer.code;
      if (reported === 'EBADNAME') throw badName(name);
      const code = CODES[reported] ?? 'DNS_UNREACHABLE';
      failures.push({ code, text: `${code} from ${server.host} port ${server.port}` });
      if (code === 'NXDOMAIN' || code === 'NODATA') break;
    }
    // What a server said tells more than another's silence.
    const said = failures.findLast(({ code }) => !code.startsWith('DNS_')) ?? failures[0];
    const texts = failures.map(({ text }) => text).join(', ');
    throw new VerticleError(
      said?.code ?? 'DNS_UNREACHABLE',
      `Found no ${type} record of ${name}: ${texts}.`,
    );
  }

  return {
    async lookup(name, family) {
      if (family !== undefined && family !== 4 && family !== 6) {
        throw invalidArgument(`family is 4 or 6, not ${family}.`);
      }
      if (isIP(name) && isIP(name) === (family ?? isIP(name))) return name;
      const found = await ask(name, family === 6 ? 'AAAA' : 'A').catch((error) => {
        if (family || error.code !== 'NODATA') throw error;
        return ask(name, 'AAAA');
      });
      return found[0] as string;
    },
    resolveA: (name) => ask(name, 'A'),
    resolveAaaa: (name) => ask(name, 'AAAA'),
    resolveCname: (name) => ask(name, 'CNAME'),
    resolveNs: (name) => ask(name, 'NS'),
    resolvePtr: (name) => ask(name, 'PTR'),
    resolveMx: async (name) =>
      (await ask<MxRecord>(name, 'MX')).sort((a, b) => a.priority - b.priority),
    resolveSrv: async (name) =>
      (await ask<SrvRecord>(name, 'SRV')).sort(
        (a, b) => a.priority - b.priority || b.weight - a.weight,
      ),
    resolveTxt: async (name) => (await ask<string[]>(name, 'TXT')).map((parts) => parts.join('')),
    reverse: async (address) => ask(reverseName(address), 'PTR'),
    close,
  };
}

interface Place {
  host: string;
  port: number;
}

function parseServer(server: string): Place {
  if (isIP(server)) return { host: server, port: 53 };
  const [, v6 = '', name, port = 53] = /^(?:\[(.+)\]|([\w.-]+))(?::(\d+))?$/.exec(server) ?? [];
  if (!name && isIP(v6) !== 6) {
    throw invalidArgument(`A DNS server is host, host:port or [IPv6]:port, not "${server}".`);
  }
  return { host: name ?? v6, port: checkInteger(`The port of ${server}`, Number(port), 1, 65_535) };
}

/** The system's "not found" for a server's own name must not pass for that server's answer. */
async function addressOfServer(host: string): Promise<string> {
  const found = await lookup(host, { verbatim: false }).catch((cause) => {
    throw new Error(`Cannot find the DNS server ${host}.`, { cause });
  });
  return found.address;
}

/** Node's own `reverse` reads the hosts file, and reports every failure as "not found". */
function reverseName(address: string): string {
  const bytes = bytesOfIp(address);
  if (bytes.length === 4) return `${bytes.reverse().join('.')}.in-addr.arpa`;
  return `${[...bytes.toString('hex')].reverse().join('.')}.ip6.arpa`;
}

function badName(name: unknown): Error {
  return invalidArgument(`"${name}" is no DNS name.`);
}
