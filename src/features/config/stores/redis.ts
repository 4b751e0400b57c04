import type { Redis } from 'ioredis';
import { VerticleError } from '../../../base/errors/index.js';
import { clientTls } from '../../../io/tls/index.js';
import { MAX_BYTES, markAsText, overLimit, put, type Values } from '../values.js';
import { bracketed, tlsOf } from './remote.js';
import type { Store, StoreConfig, StoreContext } from './store.js';

/** The fields of one hash, as text. */
export default async function redis({ options }: StoreContext): Promise<Store> {
  const key = options.text('key') ?? 'configuration';
  const endpoints = endpointsOf(options);
  const { default: driver } = await import('ioredis').catch((cause) => {
    const message = 'The redis store needs a driver. Run: npm install ioredis';
    throw new VerticleError('CONFIG_DRIVER', message, { cause });
  });
  const name = `redis ${endpoints.map(({ host }) => host).join(',')}/${key}`;
  let client: Redis | undefined;
  let turn = 0;
  const drop = (): void => {
    client?.disconnect();
    client = undefined;
  };

  const connect = async (url: URL, signal: AbortSignal): Promise<Redis> => {
    const netOptions = { ...options.within('netClientOptions').all, tls: options.all.tls };
    const secure = url.protocol === 'rediss:' || netOptions.tls || Object(netOptions).ssl;
    const tls = secure ? await clientTls(tlsOf(options.within('client', netOptions))) : undefined;
    signal.throwIfAborted();
    const fresh = new driver.default({
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || 6379),
      username: options.text('user') ?? decodeURIComponent(url.username),
      password: options.text('password') ?? decodeURIComponent(url.password),
      ...(tls && { tls }),
      lazyConnect: true,
      enableReadyCheck: false,
      disconnectTimeout: 0,
      // The next scan is the retry.
      retryStrategy: () => null,
    });
    client = fresh;
    // The driver rejects with "Connection is closed", and gives the cause only to this event.
    await new Promise((resolve, reject) =>
      fresh.on('error', reject).connect().then(resolve, reject),
    );
    if (url.pathname.length > 1) await fresh.select(url.pathname.slice(1));
    return fresh;
  };

  const fetchHash = async (signal: AbortSignal): Promise<Values> => {
    if (client?.status !== 'ready') drop();
    const ready = client ?? (await connect(endpoints[turn++ % endpoints.length] as URL, signal));
    const values: Values = {};
    let size = 0;
    for (const [field, text] of Object.entries(await ready.hgetall(key))) {
      size += field.length + text.length;
      put(values, field, text);
    }
    if (size > MAX_BYTES) throw overLimit(`${name} is larger than 16 MiB.`);
    return markAsText(values);
  };

  return {
    name,
    async read(signal) {
      signal.addEventListener('abort', drop);
      for (let left = endpoints.length - 1; ; left--) {
        try {
          return await fetchHash(signal);
        } catch (error) {
          if (!signal.aborted) drop();
          if (left === 0 || signal.aborted) throw error;
        }
      }
    },
    close: drop,
  };
}

function endpointsOf(options: StoreConfig): URL[] {
  const host = bracketed(options.text('host') ?? 'localhost');
  const one = options.text('connectionString') ?? options.text('endpoint');
  const listed = options.list('endpoints') ?? [];
  const texts =
    listed.length > 0 ? listed : [one ?? `redis://${host}:${options.number('port') ?? 6379}`];
  return texts.map(String).map((text) => {
    if (/^rediss?:\/\//.test(text) && URL.canParse(text)) return new URL(text);
    throw options.wrong('endpoints', 'a list of redis:// or rediss:// URLs');
  });
}
