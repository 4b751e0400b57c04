import type { OptionKeys } from '../../base/errors/index.js';
import type { ClientOptions } from './types.js';

export const CLIENT_KEYS: OptionKeys<ClientOptions> = {
  token: true,
  SockJS: true,
  timeout: true,
  pingInterval: true,
  reconnectDelay: true,
  maxReconnectDelay: true,
  maxQueued: true,
};
