import {
  checkDuration,
  checkInteger,
  invalidArgument,
  type OptionKeys,
  type OptionsCheck,
  optionsCheck,
} from '../../../base/errors/index.js';
import {
  type AnyContext,
  errorReporter,
  LISTEN_KEYS,
  type ListenOptions,
  type Logger,
} from '../../../core/runtime/index.js';
import type { TlsOptions } from '../../../io/tls/index.js';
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

export const MQTT_LISTEN_KEYS: OptionKeys<MqttListenOptions> = {
  ...LISTEN_KEYS,
  tls: true,
  websocket: true,
  maxPacketBytes: true,
  maxBufferedBytes: true,
  connectTimeout: true,
  maxClientIdLength: true,
  autoClientId: true,
  maxTopicAliases: true,
  receiveMaximum: true,
};

export const checkServerOptions: OptionsCheck = optionsCheck<MqttServerOptions>(
  'serveMqtt',
  { ...MQTT_LISTEN_KEYS, autoAck: true },
  { takesTls: true },
);

const checkWebSocketKeys = optionsCheck<MqttWebSocketOptions>(
  'websocket',
  { path: true, origins: true, dangerouslyAllowAnyOrigin: true, compression: true },
  { takesTls: true },
);

export interface Settings
  extends Required<Omit<MqttServerOptions, keyof ListenOptions | 'tls' | 'websocket'>> {
  readonly log: Logger;
  report(error: unknown): void;
}

const MIB = 1024 * 1024;

export function settingsOf(ctx: AnyContext, options: MqttServerOptions): Settings {
  checkWebSocketKeys(options.websocket, ctx);
  // In a text, any part of an origin would be found.
  const { origins } = Object(options.websocket);
  if (!Array.isArray(origins ?? [])) throw invalidArgument('origins is a list.');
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
    log: ctx.log,
    report: errorReporter(ctx),
  };
}
