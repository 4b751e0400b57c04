import type { QoS } from '../types.js';

/**
 * Bytes as a string, one character for each. Unlike a small Buffer, it is cheap to make and to
 * join, crosses threads fast, and keeps no larger buffer alive.
 */
export type Binary = string;

export const Type = {
  CONNECT: 1,
  PUBLISH: 3,
  PUBACK: 4,
  PUBREC: 5,
  PUBREL: 6,
  PUBCOMP: 7,
  SUBSCRIBE: 8,
  UNSUBSCRIBE: 10,
  PINGREQ: 12,
  DISCONNECT: 14,
  AUTH: 15,
} as const;

export const ACKS = { 4: 'puback', 5: 'pubrec', 6: 'pubrel', 7: 'pubcomp' } as const;
export type AckType = keyof typeof ACKS;

/**
 * How one message travels on one connection, in a small integer: the four flags of its PUBLISH,
 * one of our own, and then its packet id.
 */
export const Flags = {
  RETAIN: 1,
  DUP: 8,
  /** From a client that may not publish it. It has no content, and is only to be answered. */
  REFUSED: 16,
  of: (qos: number, retain: boolean, packetId: number): number =>
    (retain ? 1 : 0) | (qos << 1) | (packetId << 5),
  qos: (flags: number): QoS => ((flags >> 1) & 3) as QoS,
  packetId: (flags: number): number => flags >> 5,
} as const;

export const MAX_PACKET_ID = 65_535;
/** The largest packet that the protocol can frame. */
export const MAX_PACKET = 268_435_455;
export const PINGRESP: Binary = '\xd0\x00';

const char = String.fromCharCode;

export const uint16 = (value: number): Binary => char(value >> 8, value & 255);
const uint32 = (value: number): Binary => uint16(value >>> 16) + uint16(value & 65_535);

export function varint(value: number): Binary {
  return value < 128 ? char(value) : char((value & 127) | 128) + varint(value >> 7);
}

export const expiryProperty = (seconds: number): Binary =>
  seconds < 0 ? '' : `\x02${uint32(seconds)}`;
export const identifierProperty = (identifier: number): Binary => `\x0b${varint(identifier)}`;
export const aliasProperty = (alias: number): Binary => `\x23${uint16(alias)}`;

/** A PUBLISH. `topic` is UTF-8, and `properties` is absent before MQTT 5. */
export function publishPacket(
  flags: number,
  topic: Binary,
  properties: Binary | undefined,
  payload: Binary,
): Binary {
  const packetId = Flags.packetId(flags);
  const first = 0x30 | (flags & 15);
  const tail =
    properties === undefined ? payload : varint(properties.length) + properties + payload;
  const length = 2 + topic.length + (packetId === 0 ? 0 : 2) + tail.length;
  const head =
    length < 128
      ? char(first, length, 0, topic.length)
      : char(first) + varint(length) + uint16(topic.length);
  return packetId === 0 ? head + topic + tail : head + topic + uint16(packetId) + tail;
}

/** A PUBACK, PUBREC, PUBREL or PUBCOMP without properties. */
export function ackPacket(type: number, packetId: number, reason: number): Binary {
  const first = type === Type.PUBREL ? 0x62 : type << 4;
  return reason === 0
    ? char(first, 2, packetId >> 8, packetId & 255)
    : char(first, 3, packetId >> 8, packetId & 255, reason);
}
