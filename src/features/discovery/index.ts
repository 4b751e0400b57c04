export type { ProxyOptions, ServiceProxy } from './bus-service.js';
export {
  type Discovery,
  openDiscovery,
  type ServiceOptions,
  type WaitOptions,
} from './discovery.js';
export type { HttpService, HttpServiceOptions } from './http-service.js';
export type { RecordChanges } from './publication.js';
/** @internal */
export { leaseAnnouncer } from './publication.js';
export {
  type HttpLocation,
  httpEndpoint,
  messageSource,
  type NewRecord,
  type ServiceFilter,
  type ServiceRecord,
  type ServiceStatus,
} from './records.js';
