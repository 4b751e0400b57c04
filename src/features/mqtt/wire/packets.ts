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

export interface Connect {
  readonly version: ProtocolVersion;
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
export function readConnect(reader: Reader, version: ProtocolVersion): Connect {
  const flags = reader.byte();
  reader.uint16();
  if (version === 5) scanProperties(reader, 'CONNECT');
  reader.text();
  const will = flags & 0x04 ? readWill(reader, version, flags) : undefined;
  if (flags & 0x80) reader.text();
  else if (flags & 0x40 && version < 5) throw malformed('There is a password but no user name');
  if (flags & 0x40) reader.skip(reader.uint16());
  const packet = decodeChecked<IConnectPacket>(reader, version);
  if (
    packet.properties?.authenticationData &&
    packet.properties.authenticationMethod === undefined
  ) {
    throw protocolError('There is authentication data but no method');
  }
  return { version, packet, will };
}

function readWill(reader: Reader, version: number, flags: number): Publication {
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

export function readSubscribe(reader: Reader, version: number): MqttSubscribe {
  const packetId = readFilters(reader, version, 'SUBSCRIBE');
  const packet = decodeChecked<ISubscribePacket>(reader, version);
  const subscriptions = packet.subscriptions.map(({ topic, qos, nl, rap, rh }) => {
    if (nl && isShared(topic)) throw protocolError('A shared subscription has No Local');
    const options = { noLocal: !!nl, retainAsPublished: !!rap, retainHandling: rh ?? 0 };
    return { filter: topic, qos, ...options };
  });
  return { packetId, subscriptions, properties: packet.properties ?? NONE };
}

export function readUnsubscribe(reader: Reader, version: number): MqttUnsubscribe {
  const packetId = readFilters(reader, version, 'UNSUBSCRIBE');
  const { unsubscriptions, properties = NONE } = decodeChecked<IUnsubscribePacket>(reader, version);
  return { packetId, filters: unsubscriptions, properties };
}

function readFilters(reader: Reader, version: number, place: 'SUBSCRIBE' | 'UNSUBSCRIBE'): number {
  const packetId = reader.packetId();
  if (version === 5) scanProperties(reader, place);
  if (reader.done) throw protocolError(`A ${place} has no topic filter`);
  while (!reader.done) {
    if (!isFilter(reader.text())) {
      const what = 'A topic filter is not well formed, or too deep';
      throw new Violation(Reason.TOPIC_FILTER_INVALID, what);
    }
    if (place === 'SUBSCRIBE') reader.byte();
  }
  return packetId;
}

export function readAck(reader: Reader, version: number): MqttAck {
  const packetId = reader.packetId();
  if (reader.done) return { packetId, reasonCode: 0, properties: NONE };
  return { packetId, ...readReason<IPubackPacket>(reader, version, 'acknowledgement') };
}

export const readDisconnect = (reader: Reader, version: number): MqttDisconnect =>
  readReason<IDisconnectPacket>(reader, version, 'DISCONNECT');
export const readAuth = (reader: Reader, version: number): MqttAuth =>
  readReason<IAuthPacket>(reader, version, 'AUTH');

/** A reason code and then properties, where a packet may end before either. */
function readReason<T extends IPubackPacket | IDisconnectPacket | IAuthPacket>(
  reader: Reader,
  version: number,
  place: 'acknowledgement' | 'DISCONNECT' | 'AUTH',
): { reasonCode: number; properties: NonNullable<T['properties']> } {
  if (reader.done) return { reasonCode: 0, properties: NONE };
  if (version === 5) reader.byte();
  if (version === 5 && !reader.done) scanProperties(reader, place);
  const { reasonCode = 0, properties = NONE } = decodeChecked<T>(reader, version);
  return { reasonCode, properties };
}

/** It decodes a copy, because the application may keep parts, and the buffer is used again. */
function decodeChecked<T extends Packet>(reader: Reader, version: number): T {
  reader.finish();
  return decode<T>(Buffer.from(reader.buffer.subarray(reader.start, reader.end)), version);
}
