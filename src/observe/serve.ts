import { INTERNAL_PREFIX } from '../bus/index.js';
import { type AnyContext, internals } from '../runtime/index.js';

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

/**
 * Serves `/health/live`, `/health/ready` and `/metrics` on a port of their own, once for the node. The
 * main thread answers, so it does through blocked threads and reloads, and until all else has stopped.
 */
export async function serveTelemetry(
  ctx: AnyContext,
  { port = 9464, host }: TelemetryOptions = {},
): Promise<TelemetryServer> {
  const name = `telemetry on ${host ?? ''}:${port}`;
  const address = INTERNAL_PREFIX + name;
  await internals(ctx).startService(name, new URL('./service.js', import.meta.url), {
    config: { port, host, address },
  });
  return (await ctx.bus.request<TelemetryServer>(address, undefined, { localOnly: true })).body;
}
