import {
  generate,
  type IConnackPacket,
  type IPublishPacket,
  type Packet,
  parser,
  writeToStream,
} from 'mqtt-packet';
import { invalidArgument, messageOf } from '../../../base/errors/index.js';
import { malformed, refusalFor } from '../reasons.js';
import type { PublishProperties } from '../types.js';
import { type Binary, publishPacket } from './bytes.js';

// Its cache of 65,536 buffers would cost each thread megabytes, for packets that are rare here.
writeToStream.cacheNumbers = false;

/** Decodes one whole packet. The result may refer to `frame`. */
export function decode<T extends Packet>(frame: Buffer, protocolVersion: number): T {
  let decoded: Packet | undefined;
  parser({ protocolVersion })
    .on('packet', (packet) => {
      decoded = packet;
    })
    .on('error', (error) => {
      throw malformed(messageOf(error));
    })
    .parse(frame);
  return decoded as T;
}

export function encode(packet: Packet, protocolVersion: number): Binary {
  try {
    return generate(packet, { protocolVersion }).toString('latin1');
  } catch (error) {
    throw invalidArgument(`This ${packet.cmd.toUpperCase()} cannot be sent: ${messageOf(error)}.`);
  }
}

/** A CONNACK that refuses with `code`, as a client of `version` knows it. */
export function refusal(version: number, code: number): IConnackPacket {
  const reasonCode = refusalFor(version, code);
  return { cmd: 'connack', sessionPresent: false, returnCode: reasonCode, reasonCode };
}

export function decodeProperties(properties: Binary): PublishProperties {
  if (properties === '') return {};
  const frame = Buffer.from(publishPacket(0, '', properties, ''), 'latin1');
  return decode<IPublishPacket>(frame, 5).properties ?? {};
}

const PUBLISH_PROPERTIES: readonly string[] = [
  'payloadFormatIndicator',
  'contentType',
  'responseTopic',
  'correlationData',
  'userProperties',
  'subscriptionIdentifier',
];

export function encodeProperties(properties: PublishProperties): Binary {
  const given = Object.entries(properties).filter(([, value]) => value !== undefined);
  if (given.length === 0) return '';
  const [unknown] = given.find(([name]) => !PUBLISH_PROPERTIES.includes(name)) ?? [];
  if (unknown) throw invalidArgument(`A message has no property ${unknown}.`);
  const empty = {
    cmd: 'publish',
    topic: '',
    payload: '',
    qos: 0,
    dup: false,
    retain: false,
  } as const;
  const packet = encode({ ...empty, properties: Object.fromEntries(given) }, 5);
  // Past the first byte, the packet's length, the empty topic and the length of the properties.
  return packet.replace(/^0[\x80-\xff]*[^\x80-\xff]\0\0[\x80-\xff]*[^\x80-\xff]/, '');
}
