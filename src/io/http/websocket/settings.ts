import { checkDuration, checkInteger } from '../../../base/errors/index.js';

/** What holds for both ends of a WebSocket. */
export interface WebSocketSettings {
  /** A longer message closes the socket with 1009. Default 1 MiB. */
  maxMessageBytes?: number;
  /** A peer that falls this far behind is cut off. Default 16 MiB. */
  maxBufferedBytes?: number;
  /** Milliseconds between pings. A peer that is silent from one to the next is cut off; 0 for none. Default 30000. */
  pingInterval?: number;
  /** Offers or accepts permessage-deflate, at some 300 KB for each socket. Default false. */
  compression?: boolean;
}

export function checkSettings(settings: WebSocketSettings): Required<WebSocketSettings> {
  const { maxMessageBytes = 2 ** 20, maxBufferedBytes = 2 ** 24, pingInterval = 30_000 } = settings;
  return {
    maxMessageBytes: checkInteger('maxMessageBytes', maxMessageBytes, 1, 2 ** 31 - 1),
    maxBufferedBytes: checkInteger('maxBufferedBytes', maxBufferedBytes, 1),
    pingInterval: checkDuration('pingInterval', pingInterval),
    compression: settings.compression ?? false,
  };
}
