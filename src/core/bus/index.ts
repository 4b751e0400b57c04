export { INTERNAL_PREFIX } from '../../base/address/index.js';
export {
  createUser,
  type EndedLogin,
  endsLoginOf,
  type Identity,
  identityOf,
  LOGIN_ENDED,
  LOGIN_ENDED_CLOSE,
  SESSION_TIME_LEFT,
  type User,
  WATCH_TOKEN,
  watchUser,
} from '../../base/identity/index.js';
export { Fifo } from '../../base/util/index.js';
export {
  copy,
  describeThrown,
  fromText,
  isRecord,
  Measure,
  type Packed,
  pack,
  reviveThrown,
  type Thrown,
  toText,
  unpack,
} from '../../base/values/index.js';
export type { Ambient, Carried } from './ambient.js';
export type { BusConsumer } from './delivery/consumer.js';
export type { BusMessage } from './delivery/message.js';
export { busError, noHandlers, receiverLost } from './failures.js';
export type * from './probes.js';
export type { Registration, RegistryChange } from './routing/registry.js';
export { ThreadBus, type ThreadBusSetup } from './thread-bus.js';
export { asReturned, readFrames, writeFrames } from './transport/frame-text.js';
export { type HostId, nodeOf } from './transport/peer.js';
export { linkPort } from './transport/port-link.js';
export type * from './types.js';
export { VerticleBus } from './verticle-bus.js';
