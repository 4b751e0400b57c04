export type { Server } from '../../core/runtime/index.js';
export type { DropCause, MqttStats } from './broker/stats.js';
export type { Limits as MqttLimits } from './limits.js';
export type {
  MqttBrokerOptions,
  MqttClient,
  MqttLogin,
  PublishRequest,
  SubscribeRequest,
} from './listener/options.js';
export { type MqttBroker, serveMqttBroker } from './listener/serve.js';
export { Reason } from './reasons.js';
export type { FromBusRule, PayloadFormat, ToBusRule } from './rules.js';
export type { MqttEndpoint } from './server/endpoint.js';
export type {
  MqttListenOptions,
  MqttServerOptions,
  MqttWebSocketOptions,
} from './server/options.js';
export { serveMqtt } from './server/serve.js';
export { topicMatches } from './topics.js';
export type * from './types.js';
