import { INTERNAL_PREFIX } from '../../base/address/index.js';
import { invalidArgument, LIKE_TLS, optionsCheck } from '../../base/errors/index.js';
import { type AnyContext, startService } from '../../core/runtime/index.js';

export interface TelemetryOptions {
  /** Default 9464. */
  port?: number | undefined;
  /** Default: the variable `HOST`, else 127.0.0.1. */
  host?: string | undefined;
}

export interface TelemetryServer {
  readonly host: string;
  readonly port: number;
}

const checkOptions = optionsCheck<TelemetryOptions>('serveTelemetry', { port: true, host: true });

/**
 * Serves `/health/live`, `/health/ready` and `/metrics` on a port of their own, once for the node. The
 * main thread answers, so it does through blocked threads and reloads, and until all else has stopped.
 */
export async function serveTelemetry(
  ctx: AnyContext,
  options: TelemetryOptions = {},
): Promise<TelemetryServer> {
  refuseTls(options);
  checkOptions(options, ctx);
  const { port = 9464, host } = options;
  const name = `telemetry on ${host ?? ''}:${port}`;
  const address = INTERNAL_PREFIX + name;
  await startService(ctx, name, new URL('./service.js', import.meta.url), {
    config: { port, host, address },
  });
  return (await ctx.bus.request<TelemetryServer>(address, undefined, { localOnly: true })).body;
}

function refuseTls(options: object): void {
  const asked = Object.entries(options).find(([key, value]) => value && LIKE_TLS.test(key))?.[0];
  if (!asked) return;
  throw invalidArgument(
    `serveTelemetry has no option "${asked}", and serves clear text. For TLS, give metricsRoute and the health routes to serveHttp.`,
  );
}
