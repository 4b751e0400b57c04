import { checkDuration, checkInteger } from '../../errors/index.js';
import type { ListenOptions, Logger } from '../../runtime/index.js';
import type { TlsOptions } from '../../tls/index.js';
import { MAX_PACKET, MAX_PACKET_ID } from '../wire/bytes.js';

export interface MqttWebSocketOptions {
  /** Default `/mqtt`. */
  path?: string;
  /** Pages on the server's own host name may connect, and those of these origins. */
  origins?: readonly string[];
  /** Lets any web site that a user visits connect from that user's network. */
  dangerouslyAllowAnyOrigin?: boolean;
  /** Accepts permessage-deflate where a client offers it, at some 300 KB for that client. Default true. */
  compression?: boolean;
}

/** What `serveMqtt` and `serveMqttBroker` both take. `port` defaults to 1883, or 8883 with `tls`. */
export interface MqttListenOptions extends ListenOptions {
  tls?: TlsOptions | undefined;
  /** This port speaks MQTT over WebSocket, in place of plain TCP. Default false. */
  websocket?: boolean | MqttWebSocketOptions | undefined;
  /** Of a whole packet from a client. Default 1 MiB. */
  maxPacketBytes?: number;
  /** What a client may leave unread before it is closed. Default 16 MiB, or 4 packets if that is more. */
  maxBufferedBytes?: number;
  /** Milliseconds to send CONNECT, and again to be accepted; 0 is no limit. Default 90000. */
  connectTimeout?: number;
  /** For MQTT 3.1 alone, as its specification says. Default 23. */
  maxClientIdLength?: number;
  /** Whether a client with an empty id is given one. Default true. */
  autoClientId?: boolean;
  /** In each direction, for each MQTT 5 client. Default 32. */
  maxTopicAliases?: number;
  /** QoS 1 and 2 messages that an MQTT 5 client may send ahead of our answers. Default 65535. */
  receiveMaximum?: number;
}

export interface MqttServerOptions extends MqttListenOptions {
  /** Answers SUBSCRIBE, UNSUBSCRIBE, PUBLISH, PUBREC and PUBREL once their handlers have finished. Default false. */
  autoAck?: boolean;
}

export type Settings = ReturnType<typeof settingsOf> & {
  readonly log: Logger;
  report(error: unknown): void;
};

const MIB = 1024 * 1024;

export function settingsOf(options: MqttServerOptions) {
  const { maxPacketBytes = MIB, connectTimeout = 90_000, maxClientIdLength = 23 } = options;
  const { maxTopicAliases = 32, receiveMaximum = MAX_PACKET_ID } = options;
  const { maxBufferedBytes = Math.max(16 * MIB, 4 * maxPacketBytes) } = options;
  return {
    maxPacketBytes: checkInteger('maxPacketBytes', maxPacketBytes, 16, MAX_PACKET),
    maxBufferedBytes: checkInteger('maxBufferedBytes', maxBufferedBytes, 1),
    connectTimeout: checkDuration('connectTimeout', connectTimeout),
    maxClientIdLength: checkInteger('maxClientIdLength', maxClientIdLength, 1),
    maxTopicAliases: checkInteger('maxTopicAliases', maxTopicAliases, 0, MAX_PACKET_ID),
    receiveMaximum: checkInteger('receiveMaximum', receiveMaximum, 1, MAX_PACKET_ID),
    autoClientId: options.autoClientId ?? true,
    autoAck: options.autoAck ?? false,
  };
}
