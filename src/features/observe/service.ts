// The service behind `serveTelemetry`.
import type { Context } from '../../core/runtime/index.js';
import { type Handler, HttpError, serveHttp } from '../../io/http/index.js';
import { livenessRoute, readinessRoute } from './health.js';
import { metricsRoute } from './metrics/api.js';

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

export default async function (
  ctx: Context<TelemetryOptions>,
): Promise<() => { address(): TelemetryServer }> {
  const routes = new Map<string, Handler>([
    ['/health/live', livenessRoute(ctx)],
    ['/health/ready', readinessRoute(ctx)],
    ['/metrics', await metricsRoute(ctx)],
  ]);
  const { host, port } = await serveHttp(ctx, { ...ctx.config, unobserved: true }, (req, res) => {
    const route = routes.get(req.path);
    if (!route) throw new HttpError(404, `This port serves ${[...routes.keys()].join(', ')}.`);
    if (req.method === 'GET' || req.method === 'HEAD') return route(req, res);
    throw new HttpError(405, undefined, { headers: { allow: 'GET, HEAD' } });
  });
  return () => ({ address: () => ({ host, port }) });
}
