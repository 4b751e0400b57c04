export { perThread, reportError } from '../runtime/index.js';
export { addHealthCheck, type HealthCheck, type HealthCheckOptions } from './health.js';
/** @internal */
export { runHealthChecks, type Verdict } from './health-listings.js';
export { leaseService } from './lease.js';
export { exposeMetrics, type MetricSample } from './metrics.js';
export { traceContext, withTraceContext } from './trace-context.js';
export type {
  AcceptClient,
  CallOptions,
  Lease,
  LeaseOptions,
  Remote,
  Service,
  ServiceClient,
} from './types.js';
