import { invalidArgument, LIKE_TLS, optionsCheck } from '../../base/errors/index.js';
import { leaseService } from '../../core/extend/index.js';
import type { AnyContext } from '../../core/runtime/index.js';
import type { default as service, TelemetryOptions, TelemetryServer } from './service.js';

const checkOptions = optionsCheck<TelemetryOptions>('serveTelemetry', { port: true, host: true });

/**
 * Serves `/health/live`, `/health/ready` and `/metrics` on a port of their own, once for the node. The
 * main thread answers, so it does through blocked threads and reloads, and until all else has stopped.
 *
 * @example
 * ```ts
 * import { serveTelemetry } from 'verticle/observe';
 * await serveTelemetry(ctx, { port: 9464 });
 * ```
 */
export async function serveTelemetry(
  ctx: AnyContext,
  options: TelemetryOptions = {},
): Promise<TelemetryServer> {
  refuseTls(options);
  checkOptions(options, ctx);
  const { port = 9464, host } = options;
  const lease = await leaseService<typeof service>(ctx, new URL('./service.js', import.meta.url), {
    name: `telemetry on ${host ?? ''}:${port}`,
    config: { port, host },
    thread: 'main',
  });
  return lease.call('address', []).finally(lease.close);
}

function refuseTls(options: object): void {
  const asked = Object.entries(options).find(([key, value]) => value && LIKE_TLS.test(key))?.[0];
  if (!asked) return;
  throw invalidArgument(
    `serveTelemetry has no option "${asked}", and serves clear text. For TLS, give metricsRoute and the health routes to serveHttp.`,
  );
}
