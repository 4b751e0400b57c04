import { checkInteger, invalidArgument } from '../../../base/errors/index.js';
import { checkTopic } from '../topics.js';
import type { Payload, PublishOptions, QoS } from '../types.js';
import type { Binary } from './bytes.js';
import { encodeProperties } from './codec.js';

/** What stays the same of a message on its way from a publisher to each subscriber. */
export interface Content {
  readonly topic: string;
  /** The properties that pass unchanged, as they were encoded: their order must be kept. */
  readonly properties: Binary;
  readonly payload: Binary;
}

export interface Publication extends Content {
  readonly qos: QoS;
  readonly retain: boolean;
  /** Seconds that it may wait, or -1 for no limit. */
  readonly expiry: number;
}

export interface IncomingPublication extends Publication {
  readonly packetId: number;
  readonly dup: boolean;
}

export const lower = (a: QoS, b: QoS): QoS => Math.min(a, b) as QoS;

export const toBuffer = (bytes: Binary): Buffer => Buffer.from(bytes, 'latin1');

export function utf8Of(text: string): Binary {
  return Buffer.byteLength(text) === text.length ? text : Buffer.from(text).toString('latin1');
}

export function sizeOf({ topic, properties, payload }: Content): number {
  return topic.length + properties.length + payload.length;
}

/** Checks and encodes what the application publishes. */
export function publicationOf(
  topic: string,
  payload: Payload,
  options: PublishOptions,
): Publication {
  const { messageExpiryInterval: expiry, ...properties } = options.properties ?? {};
  if (typeof payload !== 'string' && !(payload instanceof Uint8Array)) {
    throw invalidArgument('A payload is text or bytes. For an object, use JSON.stringify.');
  }
  return {
    topic: checkTopic(topic),
    properties: encodeProperties(properties),
    payload:
      typeof payload === 'string'
        ? utf8Of(payload)
        : Buffer.from(payload.buffer, payload.byteOffset, payload.length).toString('latin1'),
    qos: checkInteger('qos', options.qos ?? 0, 0, 2) as QoS,
    retain: Boolean(options.retain),
    expiry:
      expiry === undefined ? -1 : checkInteger('messageExpiryInterval', expiry, 0, 2 ** 32 - 1),
  };
}
