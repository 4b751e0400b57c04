// mqtt-packet decodes these, but lets much pass that the specifications tell a server to refuse:
// bad UTF-8, stray bytes, misplaced or repeated properties. So each is walked strictly first.
import type {
  IAuthPacket,
  IConnectPacket,
  IDisconnectPacket,
  IPubackPacket,
  ISubscribePacket,
  IUnsubscribePacket,
  Packet,
} from 'mqtt-packet';
import { malformed, protocolError, Reason, Violation } from '../reasons.js';
import { isFilter, isShared, isTopic } from '../topics.js';
import type {
  MqttAck,
  MqttAuth,
  MqttDisconnect,
  MqttSubscribe,
  MqttUnsubscribe,
  ProtocolVersion,
} from '../types.js';
import { decode } from './codec.js';
import type { Publication } from './content.js';
import { NO_PROPERTIES, scanProperties } from './properties.js';
import type { Reader } from './reader.js';

/** One packet: `start` is its first byte, and `reader` stands past its fixed header. */
export interface Frame {
  readonly reader: Reader;
  readonly start: number;
  readonly version: number;
}

export interface Connect {
  readonly packet: IConnectPacket;
  readonly will: Publication | undefined;
}

const NONE = Object.freeze({});

/** Reads the start of a CONNECT. Mosquitto's bridges set the top bit of the level. */
export function readVersion(reader: Reader): ProtocolVersion {
  const name = reader.text();
  if (name !== 'MQTT' && name !== 'MQIsdp') throw malformed('The protocol is not MQTT');
  const level = reader.byte() & 127;
  if (name === 'MQTT' ? level === 4 || level === 5 : level === 3) return level as ProtocolVersion;
  throw new Violation(Reason.UNSUPPORTED_PROTOCOL_VERSION, `There is no ${name} level ${level}`);
}

/** Reads what follows the version. */
export function readConnect(frame: Frame): Connect {
  const { reader, version } = frame;
  const flags = reader.byte();
  reader.uint16();
  if (version === 5) scanProperties(reader, 'CONNECT');
  reader.text();
  const will = flags & 0x04 ? readWill(frame, flags) : undefined;
  if (flags & 0x80) reader.text();
  else if (flags & 0x40 && version < 5) throw malformed('There is a password but no user name');
  if (flags & 0x40) reader.skip(reader.uint16());
  const packet = decodeChecked<IConnectPacket>(frame);
  if (
    packet.properties?.authenticationData &&
    packet.properties.authenticationMethod === undefined
  ) {
    throw protocolError('There is authentication data but no method');
  }
  return { packet, will };
}

function readWill({ reader, version }: Frame, flags: number): Publication {
  const { passed, expiry } = version === 5 ? scanProperties(reader, 'will') : NO_PROPERTIES;
  const topic = readTopic(reader.text());
  const payload = reader.since(reader.skip(reader.uint16()));
  const qos = (flags >> 3) & 3;
  if (qos !== 0 && qos !== 1 && qos !== 2) throw malformed('The QoS of the will is 3');
  return { topic, properties: passed, payload, qos, retain: (flags & 0x20) !== 0, expiry };
}

export function readTopic(topic: string): string {
  if (isTopic(topic)) return topic;
  throw new Violation(Reason.TOPIC_NAME_INVALID, 'A topic is empty, too deep, or has a wildcard');
}

function readFilter(reader: Reader): void {
  if (isFilter(reader.text())) return;
  throw new Violation(
    Reason.TOPIC_FILTER_INVALID,
    'A topic filter is not well formed, or too deep',
  );
}

export function readSubscribe(frame: Frame): MqttSubscribe {
  const packetId = readFilters(frame, 'SUBSCRIBE');
  const packet = decodeChecked<ISubscribePacket>(frame);
  const subscriptions = packet.subscriptions.map(({ topic, qos, nl, rap, rh }) => {
    if (nl && isShared(topic)) throw protocolError('A shared subscription has No Local');
    const options = { noLocal: !!nl, retainAsPublished: !!rap, retainHandling: rh ?? 0 };
    return { filter: topic, qos, ...options };
  });
  return { packetId, subscriptions, properties: packet.properties ?? NONE };
}

export function readUnsubscribe(frame: Frame): MqttUnsubscribe {
  const packetId = readFilters(frame, 'UNSUBSCRIBE');
  const { unsubscriptions, properties = NONE } = decodeChecked<IUnsubscribePacket>(frame);
  return { packetId, filters: unsubscriptions, properties };
}

function readFilters({ reader, version }: Frame, place: 'SUBSCRIBE' | 'UNSUBSCRIBE'): number {
  const packetId = reader.packetId();
  if (version === 5) scanProperties(reader, place);
  if (reader.done) throw protocolError(`A ${place} has no topic filter`);
  while (!reader.done) {
    readFilter(reader);
    if (place === 'SUBSCRIBE') reader.byte();
  }
  return packetId;
}

export function readAck(frame: Frame): MqttAck {
  const packetId = frame.reader.packetId();
  if (frame.reader.done) return { packetId, reasonCode: 0, properties: NONE };
  return { packetId, ...readReason<IPubackPacket>(frame, 'acknowledgement') };
}

export const readDisconnect = (frame: Frame): MqttDisconnect =>
  readReason<IDisconnectPacket>(frame, 'DISCONNECT');
export const readAuth = (frame: Frame): MqttAuth => readReason<IAuthPacket>(frame, 'AUTH');

/** A reason code and then properties, where a packet may end before either. */
function readReason<T extends IPubackPacket | IDisconnectPacket | IAuthPacket>(
  frame: Frame,
  place: 'acknowledgement' | 'DISCONNECT' | 'AUTH',
): { reasonCode: number; properties: NonNullable<T['properties']> } {
  const { reader, version } = frame;
  if (reader.done) return { reasonCode: 0, properties: NONE };
  if (version === 5) reader.byte();
  if (version === 5 && !reader.done) scanProperties(reader, place);
  const { reasonCode = 0, properties = NONE } = decodeChecked<T>(frame);
  return { reasonCode, properties };
}

/** It decodes a copy, because the application may keep parts, and the buffer is used again. */
function decodeChecked<T extends Packet>({ reader, start, version }: Frame): T {
  reader.finish();
  return decode<T>(Buffer.from(reader.buffer.subarray(start, reader.end)), version);
}
