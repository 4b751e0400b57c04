import { clock } from '../../../base/util/index.js';
import type { Served } from '../../../core/bus/index.js';
import type { ThreadAccess } from '../../../core/runtime/index.js';
import { methodLabel, remembering, statusOf } from '../labels.js';
import type { Cell, MetricSource } from './meter.js';
import { Meter } from './meter.js';
import { gauge } from './series.js';

type Latest = { verticle: string; method: string; status: number | string; cell?: Cell };

export function watchHttp({ probes }: ThreadAccess): MetricSource {
  const served = new Meter(
    'histogram',
    'verticle_http_request_duration_seconds',
    'HTTP requests, from their head to the end of the response',
    ['verticle', 'method', 'route', 'status'],
  );
  // A route mostly ends as it did the last time, which spares a look-up for each label.
  const latestOf = remembering((): Latest => ({ verticle: '', method: '', status: 0 }));
  const cellOf = ({ verticle, req }: Served, status: number | string): Cell => {
    const { method, route = '(none)' } = req;
    const latest = latestOf(route);
    const same =
      latest.status === status && latest.method === method && latest.verticle === verticle;
    if (same && latest.cell) return latest.cell;
    const cell = served.cell([verticle, methodLabel(method), route, status]);
    return Object.assign(latest, { verticle, method, status, cell }).cell;
  };
  let active = 0;
  probes.add('serve', (subject, work) => {
    const start = clock();
    active++;
    subject.res.onDone((complete) => {
      active--;
      cellOf(subject, statusOf(subject, complete) ?? 'aborted').time(clock() - start);
    });
    return work();
  });
  return {
    meters: [served],
    gauges: () => [gauge('verticle_http_active_requests', 'HTTP requests being answered', active)],
  };
}
