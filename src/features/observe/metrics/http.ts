import { clock } from '../../../base/util/index.js';
import type { ThreadAccess } from '../../../core/runtime/index.js';
import { methodLabel, statusOf } from '../labels.js';
import type { MetricSource } from './meter.js';
import { Meter } from './meter.js';
import { gauge } from './series.js';

export function watchHttp({ probes }: ThreadAccess): MetricSource {
  const served = new Meter(
    'histogram',
    'verticle_http_request_duration_seconds',
    'HTTP requests, from their head to the end of the response',
    ['verticle', 'method', 'route', 'status'],
  );
  let active = 0;
  probes.add('serve', (subject, work) => {
    const { verticle, req, res } = subject;
    const start = clock();
    active++;
    res.onDone((complete) => {
      active--;
      const status = statusOf(subject, complete) ?? 'aborted';
      const labels = [verticle, methodLabel(req.method), req.route ?? '(none)', status];
      served.cell(labels).time(clock() - start);
    });
    return work();
  });
  return {
    meters: [served],
    gauges: () => [gauge('verticle_http_active_requests', 'HTTP requests being answered', active)],
  };
}
