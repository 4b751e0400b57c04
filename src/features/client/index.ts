export { type Address, address, type JsonForm } from '../../base/address/index.js';
export { type FailureType, ReplyError, VerticleError } from '../../base/errors/index.js';
export { connectBus } from './connect.js';
export type {
  BusClient,
  BusState,
  ClientOptions,
  Consumer,
  ConsumerOptions,
  Message,
  MessageHandler,
  RequestOptions,
  SendOptions,
} from './types.js';
