export {
  addHealthCheck,
  exposeMetrics,
  type HealthCheck,
  type HealthCheckOptions,
  type MetricSample,
} from '../../core/extend/index.js';
export {
  type HealthReport,
  livenessRoute,
  readinessRoute,
} from './health.js';
export { metricsRoute } from './metrics/api.js';
/** @internal */
export type { Snapshot } from './metrics/collector.js';
/** @internal */
export { collectMetrics, enableMetrics } from './metrics/node.js';
/** @internal */
export { BOUNDS, keyOf, type Series } from './metrics/series.js';
export { serveTelemetry } from './serve.js';
export type { TelemetryOptions, TelemetryServer } from './service.js';
export { enableTracing, type TracingOptions, type TracingSetup } from './tracing/api.js';
