import { address } from '../../base/address/index.js';
import { ReplyError } from '../../base/errors/index.js';
import { openClient } from './client.js';
import { type BusClient, CLIENT_KEYS, type ClientOptions } from './types.js';

/** The whole check of options would make this file a fifth larger. */
function connectBus(url: string | URL, options: ClientOptions = {}): BusClient {
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined || key in CLIENT_KEYS) continue;
    console.warn(`connectBus has no option "${key}". It has: ${Object.keys(CLIENT_KEYS)}.`);
  }
  return openClient(url, options);
}

Object.assign(globalThis, { Verticle: { address, connectBus, ReplyError } });
