// The verticle behind `serveTelemetry`.

import type { Context } from '../../core/runtime/index.js';
import { type Handler, HttpError, serveHttp } from '../../io/http/index.js';
import { livenessRoute, readinessRoute } from './health.js';
import { metricsRoute } from './metrics/api.js';
import type { TelemetryOptions } from './serve.js';

export default async function (
  ctx: Context<TelemetryOptions & { address: string }>,
): Promise<void> {
  const { address, ...place } = ctx.config;
  const routes = new Map<string, Handler>([
    ['/health/live', livenessRoute(ctx)],
    ['/health/ready', readinessRoute(ctx)],
    ['/metrics', await metricsRoute(ctx)],
  ]);
  const { host, port } = await serveHttp(ctx, { ...place, unobserved: true }, (req, res) => {
    const route = routes.get(req.path);
    if (!route) throw new HttpError(404, `This port serves ${[...routes.keys()].join(', ')}.`);
    if (req.method === 'GET' || req.method === 'HEAD') return route(req, res);
    throw new HttpError(405, undefined, { headers: { allow: 'GET, HEAD' } });
  });
  ctx.bus.consumer(address, () => ({ host, port }), { localOnly: true });
}
