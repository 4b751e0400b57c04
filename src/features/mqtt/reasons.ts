/** The reason codes of MQTT 5 that a server sends. Older clients get the nearest that they know. */
export const Reason = {
  SUCCESS: 0x00,
  DISCONNECT_WITH_WILL: 0x04,
  NO_MATCHING_SUBSCRIBERS: 0x10,
  NO_SUBSCRIPTION_EXISTED: 0x11,
  CONTINUE_AUTHENTICATION: 0x18,
  UNSPECIFIED_ERROR: 0x80,
  MALFORMED_PACKET: 0x81,
  PROTOCOL_ERROR: 0x82,
  IMPLEMENTATION_SPECIFIC_ERROR: 0x83,
  UNSUPPORTED_PROTOCOL_VERSION: 0x84,
  CLIENT_IDENTIFIER_NOT_VALID: 0x85,
  BAD_USER_NAME_OR_PASSWORD: 0x86,
  NOT_AUTHORIZED: 0x87,
  SERVER_UNAVAILABLE: 0x88,
  SERVER_BUSY: 0x89,
  BANNED: 0x8a,
  SERVER_SHUTTING_DOWN: 0x8b,
  BAD_AUTHENTICATION_METHOD: 0x8c,
  KEEP_ALIVE_TIMEOUT: 0x8d,
  SESSION_TAKEN_OVER: 0x8e,
  TOPIC_FILTER_INVALID: 0x8f,
  TOPIC_NAME_INVALID: 0x90,
  PACKET_IDENTIFIER_IN_USE: 0x91,
  PACKET_IDENTIFIER_NOT_FOUND: 0x92,
  RECEIVE_MAXIMUM_EXCEEDED: 0x93,
  TOPIC_ALIAS_INVALID: 0x94,
  PACKET_TOO_LARGE: 0x95,
  MESSAGE_RATE_TOO_HIGH: 0x96,
  QUOTA_EXCEEDED: 0x97,
  ADMINISTRATIVE_ACTION: 0x98,
  PAYLOAD_FORMAT_INVALID: 0x99,
  RETAIN_NOT_SUPPORTED: 0x9a,
  QOS_NOT_SUPPORTED: 0x9b,
  USE_ANOTHER_SERVER: 0x9c,
  SERVER_MOVED: 0x9d,
  SHARED_SUBSCRIPTIONS_NOT_SUPPORTED: 0x9e,
  CONNECTION_RATE_EXCEEDED: 0x9f,
  MAXIMUM_CONNECT_TIME: 0xa0,
  SUBSCRIPTION_IDENTIFIERS_NOT_SUPPORTED: 0xa1,
  WILDCARD_SUBSCRIPTIONS_NOT_SUPPORTED: 0xa2,
} as const;

/** Codes from here up are failures. */
export const FAILURE = 0x80;

/** What the CONNACK return codes 1 to 5 of MQTT 3 are in MQTT 5. */
const OLD_REFUSALS: readonly number[] = [0x84, 0x85, 0x88, 0x86, 0x87];
const REFUSALS: readonly number[] = [
  ...OLD_REFUSALS,
  ...[
    0x80, 0x81, 0x82, 0x83, 0x89, 0x8a, 0x8c, 0x90, 0x95, 0x97, 0x99, 0x9a, 0x9b, 0x9c, 0x9d, 0x9f,
  ],
];

/** Whether a CONNACK of some version can refuse with this code. */
export function isRefusal(code: unknown): code is number {
  return typeof code === 'number' && REFUSALS.includes(OLD_REFUSALS[code - 1] ?? code);
}

/** A refusal of either version, as a client of `version` knows it. */
export function refusalFor(version: number, code: number): number {
  const reason = OLD_REFUSALS[code - 1] ?? code;
  if (version === 5) return reason;
  if (reason === Reason.BANNED || reason === Reason.BAD_AUTHENTICATION_METHOD) return 5;
  return OLD_REFUSALS.indexOf(reason) + 1 || 3;
}

/** A client broke the protocol or a limit. It ends that client's connection. */
export class Violation extends Error {
  constructor(
    readonly reason: number,
    message: string,
  ) {
    super(message);
  }
}

export const malformed = (what: string): Violation => new Violation(Reason.MALFORMED_PACKET, what);
export const protocolError = (what: string): Violation =>
  new Violation(Reason.PROTOCOL_ERROR, what);
