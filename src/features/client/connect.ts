import { optionsCheck } from '../../base/errors/index.js';
import { openClient } from './client.js';
import { type BusClient, CLIENT_KEYS, type ClientOptions } from './types.js';

const checkSecure = optionsCheck<ClientOptions>('connectBus', CLIENT_KEYS);
const checkPlain = optionsCheck<ClientOptions>('connectBus', CLIENT_KEYS, { takesTls: true });

/**
 * Connects to the bridge that is mounted at `url`, and stays connected. It can be used at once.
 *
 * @example
 * ```ts
 * import { connectBus } from 'verticle/client';
 * const bus = connectBus('/eventbus');
 * bus.consumer('news', ({ body }) => console.log(body));
 * ```
 */
export function connectBus(url: string | URL, options: ClientOptions = {}): BusClient {
  // Here the URL chooses TLS, so what looks like it drops nothing on a secure one.
  const page = Reflect.get(globalThis, 'location')?.href;
  (/^(https|wss):/.test(new URL(url, page).href) ? checkSecure : checkPlain)(options);
  return openClient(url, options);
}
