import { optionsCheck } from '../../base/errors/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { Handler, Response } from '../../io/http/index.js';
import { DEFAULT_ADDRESS } from './settings.js';
import type { BreakerSnapshot } from './types.js';

export interface HystrixOptions {
  /** The breakers' `notificationAddress`. Default `vertx.circuit-breaker`. */
  address?: string;
}

const checkOptions = optionsCheck<HystrixOptions>('hystrixStream', { address: true });

/** Events that may wait for one client. Past this it misses some, and later ones bring it up to date. */
const MAX_UNSENT = 256;

/** A route handler that serves every breaker's snapshots as a Hystrix event stream. */
export function hystrixStream(ctx: AnyContext, options: HystrixOptions = {}): Handler {
  checkOptions(options, ctx);
  const clients = new Map<Response, { unsent: number }>();
  let id = 0;
  const { ready } = ctx.bus.consumer<BreakerSnapshot | undefined>(
    options.address ?? DEFAULT_ADDRESS,
    ({ body }) => {
      if (clients.size === 0 || typeof body?.name !== 'string') return;
      const event = `id: ${++id}\ndata:${JSON.stringify(commandOf(body))}\n\n`;
      for (const [res, client] of clients) {
        if (client.unsent >= MAX_UNSENT) continue;
        client.unsent++;
        res.write(event).then(
          () => client.unsent--,
          () => clients.delete(res),
        );
      }
    },
  );
  return async (req, res) => {
    await ready;
    res
      .header('content-type', 'text/event-stream')
      .header('cache-control', 'no-cache, no-transform');
    res.flushHeaders();
    if (req.method === 'HEAD') return res.end();
    clients.set(res, { unsent: 0 });
    res.onDone(() => clients.delete(res));
    // A stream never ends by itself, so a stop would wait for it until the deadline.
    res.onShutdown(() => res.end());
  };
}

/** Dashboards refuse an event that lacks one of these, though nothing here counts them. */
const ALWAYS_ZERO = Object.fromEntries(
  [
    'rollingCountCollapsedRequests',
    'rollingCountFallbackRejection',
    'rollingCountResponsesFromCache',
    'rollingCountThreadPoolRejected',
    'rollingCountBadRequests',
    'rollingCountEmit',
    'rollingCountFallbackEmit',
    'rollingCountFallbackMissing',
    'rollingMaxConcurrentExecutionCount',
    'currentConcurrentExecutionCount',
    'propertyValue_circuitBreakerRequestVolumeThreshold',
    'propertyValue_circuitBreakerErrorThresholdPercentage',
    'propertyValue_executionIsolationSemaphoreMaxConcurrentRequests',
    'propertyValue_fallbackIsolationSemaphoreMaxConcurrentRequests',
  ].map((name) => [name, 0]),
);

function commandOf(snapshot: BreakerSnapshot): object {
  return {
    type: 'HystrixCommand',
    name: snapshot.name,
    group: snapshot.node,
    currentTime: Date.now(),
    isCircuitBreakerOpen: snapshot.state === 'OPEN',
    reportingHosts: 1,
    errorPercentage: Math.trunc(snapshot.rollingErrorPercentage),
    errorCount: snapshot.rollingErrorCount,
    requestCount: snapshot.rollingOperationCount,
    rollingCountSuccess: snapshot.rollingSuccessCount,
    rollingCountFailure: snapshot.rollingFailureCount,
    rollingCountTimeout: snapshot.rollingTimeoutCount,
    rollingCountExceptionsThrown: snapshot.rollingExceptionCount,
    rollingCountShortCircuited: snapshot.rollingShortCircuitedCount,
    rollingCountSemaphoreRejected: snapshot.rollingRejectedCount ?? 0,
    rollingCountFallbackSuccess: snapshot.rollingFallbackSuccessCount,
    rollingCountFallbackFailure: snapshot.rollingFallbackFailureCount,
    latencyExecute_mean: Math.trunc(snapshot.rollingLatencyMean),
    latencyExecute: snapshot.rollingLatency,
    latencyTotal_mean: Math.trunc(snapshot.totalLatencyMean),
    latencyTotal: snapshot.totalLatency,
    ...ALWAYS_ZERO,
    propertyValue_circuitBreakerSleepWindowInMilliseconds: snapshot.resetTimeout,
    propertyValue_circuitBreakerForceOpen: false,
    propertyValue_circuitBreakerForceClosed: false,
    propertyValue_circuitBreakerEnabled: true,
    propertyValue_executionIsolationStrategy: 'THREAD',
    propertyValue_executionIsolationThreadTimeoutInMilliseconds: snapshot.timeout,
    propertyValue_executionIsolationThreadInterruptOnTimeout: true,
    propertyValue_executionIsolationThreadPoolKeyOverride: '',
    propertyValue_metricsRollingStatisticalWindowInMilliseconds: snapshot.metricRollingWindow,
    propertyValue_requestCacheEnabled: false,
    propertyValue_requestLogEnabled: false,
  };
}
