export { type MetricSample, perThread, reportError } from '../runtime/index.js';
/** @internal */
export {
  addHealthCheck,
  type HealthCheck,
  type HealthCheckOptions,
  runHealthChecks,
  type Verdict,
} from './health.js';
export { leaseService } from './lease.js';
export { exposeMetrics } from './metrics.js';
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
