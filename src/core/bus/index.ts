export type { Ambient, Carried } from './ambient.js';
export { clock } from './clock.js';
export type { BusConsumer } from './consumer.js';
export { Deadlines, type Expiring, type Line } from './deadlines.js';
export { Exchange, type ExchangeSetup } from './exchange.js';
export { busError, noHandlers, receiverLost } from './failures.js';
export { Fifo } from './fifo.js';
export { asReturned, readFrames, writeFrames } from './frame-text.js';
export type { Envelope } from './letter.js';
export {
  type EndedLogin,
  endsLoginOf,
  LOGIN_ENDED,
  LOGIN_ENDED_CLOSE,
  SESSION_TIME_LEFT,
  WATCH_TOKEN,
  watchUser,
} from './logins.js';
export type { BusMessage } from './message.js';
export { type HostId, nodeOf } from './peer.js';
export { linkPort } from './port-link.js';
export type * from './probes.js';
export type { Registration, RegistryChange } from './registry.js';
export { fromText, toText } from './text.js';
export { describeThrown, reviveThrown, type Thrown } from './thrown.js';
export { TimeSlice } from './time-slice.js';
export type * from './types.js';
export { createUser, type Identity, identityOf, type User } from './user.js';
export { copy, isRecord, Measure, type Packed, pack, unpack } from './values.js';
export { INTERNAL_PREFIX, VerticleBus } from './verticle-bus.js';
