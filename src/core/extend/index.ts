export { type MetricSample, perThread, reportError } from '../runtime/index.js';
export { addHealthCheck, type HealthCheck, type HealthCheckOptions } from './health.js';
export { leaseService } from './lease.js';
export { exposeMetrics } from './metrics.js';
/** @internal */
export { runHealthChecks, type Verdict } from './run-checks.js';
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
