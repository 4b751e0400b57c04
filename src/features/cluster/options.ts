import { checkInteger, invalidArgument, optionsCheck } from '../../base/errors/index.js';
import type { TlsOptions } from '../../io/tls/index.js';

export interface ClusterOptions {
  /** Keeps applications apart on one NATS: letters, digits, `_` and `-`. Default `default`. */
  name?: string | undefined;
  /** Insists on TLS, as a `tls://` URL does. A key and certificate here log in too. */
  tls?: TlsOptions | true;
  /** With `password`. A URL's own `user:password@` or `token@` goes before these. */
  user?: string;
  password?: string;
  token?: string;
  /** The seed of a user's NKey, which starts with `SU`. */
  nkeySeed?: string;
  /** A user's JWT: with `nkeySeed`, or alone if it is a bearer token. */
  jwt?: string;
  /** The path of a `.creds` file. It is read at each connection, so it can be replaced. */
  credentialsFile?: string;
  /** Milliseconds of silence after which a node counts as dead. Default 4000. */
  nodeTimeout?: number;
  /** Milliseconds that sends and calls wait for NATS before they fail. Default 10000. */
  outageTimeout?: number;
  /** Milliseconds for which a lock outlives a holder that has died. Default 5000. */
  lockLease?: number;
  /** Milliseconds between sweeps for expired shared entries. Default 30000. */
  sweepPeriod?: number;
  /** Copies of stored data, set when it is first made. Default 3 on a NATS cluster, else 1. */
  replicas?: number;
}

const checkOptions = optionsCheck<ClusterOptions>(
  'A cluster',
  {
    name: true,
    tls: true,
    user: true,
    password: true,
    token: true,
    nkeySeed: true,
    jwt: true,
    credentialsFile: true,
    nodeTimeout: true,
    outageTimeout: true,
    lockLease: true,
    sweepPeriod: true,
    replicas: true,
  },
  { protects: true, takesTls: true },
);

/** One NATS server. `address` holds no secret, and is all that is ever logged. */
export interface Server {
  address: string;
  hostname: string;
  secure: boolean;
  login: { user: string; password: string } | { token: string } | undefined;
}

export type Settings = ClusterOptions & typeof TIMES & { name: string; servers: Server[] };

const TEXTS = ['user', 'password', 'token', 'nkeySeed', 'jwt', 'credentialsFile'] as const;
const TIMES = { nodeTimeout: 4000, outageTimeout: 10_000, lockLease: 5000, sweepPeriod: 30_000 };

export function settingsOf(urls: string | readonly string[], options: ClusterOptions): Settings {
  checkOptions(options);
  const { name = 'default', replicas } = options;
  if (typeof name !== 'string' || !/^[\w-]{1,64}$/.test(name)) {
    throw invalidArgument(`A cluster name is 1 to 64 letters, digits, _ or -, but is "${name}".`);
  }
  for (const key of TEXTS) {
    if (typeof (options[key] ?? '') !== 'string') throw invalidArgument(`${key} must be text.`);
  }
  if (replicas !== undefined) checkInteger('replicas', replicas, 1, 5);
  const times = { ...TIMES };
  for (const key of Object.keys(TIMES) as (keyof typeof TIMES)[]) {
    times[key] = checkInteger(key, options[key] ?? TIMES[key], 100, 2 ** 30);
  }
  const list = Array.isArray(urls) ? urls : String(urls ?? '').split(',');
  if (list.length === 0) throw invalidArgument('A cluster needs the URL of a NATS server.');
  return { ...options, ...times, name, servers: list.map(serverOf) };
}

/** The error names the URL by its place alone, because it may hold a password. */
function serverOf(text: string, index: number): Server {
  try {
    const url = new URL(text.includes('://') ? text.trim() : `nats://${text.trim()}`);
    const user = decodeURIComponent(url.username);
    const password = decodeURIComponent(url.password);
    const bare = url.pathname.length <= 1 && !url.search && !url.hash;
    if (/^(nats|tls):$/.test(url.protocol) && url.hostname && bare) {
      return {
        address: `${url.hostname}:${url.port || 4222}`,
        hostname: url.hostname.replace(/^\[|\]$/g, ''),
        secure: url.protocol === 'tls:',
        login: password ? { user, password } : user ? { token: user } : undefined,
      };
    }
  } catch {
    // Refused below, without the parser's error, which quotes the text.
  }
  throw invalidArgument(
    `Cluster URL ${index + 1} is not like nats://user:password@host:4222 or tls://host:4222. ` +
      'Percent-encode odd characters in a password.',
  );
}
