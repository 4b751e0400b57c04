import { malformed, protocolError, Reason, Violation } from '../reasons.js';
import { isTopic } from '../topics.js';
import type { Binary } from './bytes.js';
import { Reader } from './reader.js';

const EXPIRY = 0x02;
const WILL_DELAY = 0x18;
const ALIAS = 0x23;
const USER = 0x26;

type Read = (reader: Reader) => unknown;

const text: Read = (reader) => reader.text();
const binary: Read = (reader) => reader.skip(reader.uint16());
const uint16: Read = (reader) => reader.uint16();
const uint32: Read = (reader) => reader.uint32();
const flag: Read = (reader) => {
  if (reader.byte() > 1) throw protocolError('A property that is 0 or 1 has another value');
};
const notZero =
  (read: Read): Read =>
  (reader) => {
    if (read(reader) === 0) throw protocolError('A property that cannot be 0 is 0');
  };

const user = { [USER]: (reader: Reader) => [reader.text(), reader.text()] };
const reasonString = { 31: text };
const sessionExpiry = { 17: uint32 };
const authentication = { 21: text, 22: binary };
const message: Record<number, Read> = {
  ...user,
  [EXPIRY]: uint32,
  1: flag,
  3: text,
  8: (reader) => {
    if (!isTopic(reader.text())) throw protocolError('The response topic is not a topic');
  },
  9: binary,
};

/** The properties that a client may send in each place, by their identifier. */
const ALLOWED = {
  CONNECT: {
    ...user,
    ...sessionExpiry,
    ...authentication,
    23: flag,
    25: flag,
    33: notZero(uint16),
    34: uint16,
    39: notZero(uint32),
  },
  will: { ...message, [WILL_DELAY]: uint32 },
  PUBLISH: { ...message, [ALIAS]: uint16 },
  acknowledgement: { ...user, ...reasonString },
  SUBSCRIBE: { ...user, 11: notZero((reader) => reader.varint()) },
  UNSUBSCRIBE: user,
  DISCONNECT: { ...user, ...reasonString, ...sessionExpiry },
  AUTH: { ...user, ...reasonString, ...authentication },
};

export interface Scanned {
  /** All but those that concern this hop alone. */
  passed: Binary;
  /** -1 if there is none. */
  expiry: number;
  /** 0 if there is none. */
  alias: number;
}

export const NO_PROPERTIES: Readonly<Scanned> = { passed: '', expiry: -1, alias: 0 };

/** Checks a block of MQTT 5 properties, and steps over it. */
export function scanProperties(outer: Reader, place: keyof typeof ALLOWED): Readonly<Scanned> {
  const length = outer.varint();
  if (length === 0) return NO_PROPERTIES;
  const reader = new Reader(outer.buffer, outer.skip(length), outer.at);
  const allowed: Record<number, Read> = ALLOWED[place];
  const scanned = { ...NO_PROPERTIES };
  const seen: number[] = [];
  while (!reader.done) {
    const start = reader.at;
    const id = reader.byte();
    const read = allowed[id];
    if (!read) {
      const fault = id === 0x0b && place === 'PUBLISH' ? protocolError : malformed;
      throw fault(`A client's ${place} cannot have the property ${id}`);
    }
    if (seen.includes(id)) throw protocolError(`The property ${id} is given twice`);
    if (id !== USER) seen.push(id);
    const value = read(reader) as number;
    if (id === EXPIRY) scanned.expiry = value;
    else if (id === ALIAS) {
      if (value === 0) throw new Violation(Reason.TOPIC_ALIAS_INVALID, 'A topic alias is 0');
      scanned.alias = value;
    } else if (id !== WILL_DELAY) scanned.passed += reader.since(start);
  }
  return scanned;
}
