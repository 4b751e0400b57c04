import { type OptionsCheck, optionsCheck } from '../../../base/errors/index.js';
import type { AnyContext } from '../../../core/runtime/index.js';
import type { StoreType } from '../types.js';
import type { Values } from '../values.js';

const FORMAT = 'encoding raw-data hierarchical hocon.env.override raw.key raw.type raw.encoding';
const SERVER = 'host port defaultHost defaultPort ssl tls trustAll';

const KEYS: Record<Exclude<StoreType, 'json'> | 'fileset', string> = {
  file: 'path',
  env: 'keys',
  sys: 'cache',
  'event-bus': 'address',
  directory: 'path filesets',
  fileset: 'pattern format',
  git: 'url path filesets branch remote user password idRsaKeyPath knownHostsPath caPath',
  http: `${SERVER} path headers followRedirects`,
  redis: 'key endpoints endpoint connectionString host port user password tls type role masterName',
  zookeeper: 'connection path maxRetries baseSleepTimeBetweenRetries',
  consul: `${SERVER} aclToken token dc prefix delimiter`,
  'spring-config-server': 'url user password tls trustAll httpClientConfiguration',
  configmap: `${SERVER} name namespace key secret optional token tokenPath`,
  vault: `${SERVER} path key token auth-backend approle user-credentials token-request renew-window lease-duration`,
};
/** These speak in the clear unless they are told otherwise. */
const PLAIN_BY_DEFAULT = ['http', 'redis', 'consul', 'vault'];
/** The families of Vert.x's client options, which a definition may bring along. */
const VERTX_CLIENT =
  /(?:Options|Timeout|Unit|Size|Policy|Enabled)$|^(?:tcp|so|ssl|max|pool|use|reuse|try|crl|enabled|initial|force|log|verify|keep|protocol|metrics|local|nonProxy|alpn|traffic|pipelining|decompression|userAgent|http2|activity|preferred)[A-Z]|^(?:pipelining|shared|name)$/;

const CHECKS = new Map<string, OptionsCheck>(
  Object.entries(KEYS).map(([type, own]) => {
    const keys = Object.fromEntries(
      `${own} ${FORMAT} timeout`.split(' ').map((key) => [key, true as const]),
    );
    const takesTls = PLAIN_BY_DEFAULT.includes(type);
    return [type, optionsCheck<Values>(`The config of the ${type} store`, keys, { takesTls })];
  }),
);

/** A format of the user's own has its options in `config` too, so any key may be meant for it. */
export function checkKeys(type: string, config: Values, format: unknown, ctx: AnyContext): void {
  if (typeof format === 'function') return;
  const ours = Object.entries(config).filter(([key]) => !VERTX_CLIENT.test(key));
  const secured = config.ssl === true && type !== 'redis' && PLAIN_BY_DEFAULT.includes(type);
  CHECKS.get(type.toLowerCase())?.(
    { ...Object.fromEntries(ours), ...(secured && { tls: true }) },
    ctx,
  );
}
