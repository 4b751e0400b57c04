import { clock } from '../../../base/util/index.js';
import type { ThreadAccess } from '../../../core/runtime/index.js';
import { OTHER } from '../labels.js';
import { withOutcome } from '../outcome.js';
import { operationOf } from '../statements.js';
import type { MetricSource } from './meter.js';
import { Meter } from './meter.js';

export function watchSql({ probes }: ThreadAccess): MetricSource {
  const queries = new Meter(
    'histogram',
    'verticle_db_query_duration_seconds',
    'Queries, from the call to the result or the failure',
    ['verticle', 'system', 'operation', 'outcome'],
  );
  probes.add('query', ({ verticle, system, sql }, work) => {
    const start = clock();
    return withOutcome(work, (failed) => {
      const labels = [verticle, system, operationOf(sql) ?? OTHER, failed ? 'failure' : 'success'];
      queries.cell(labels).time(clock() - start);
    });
  });
  return { meters: [queries], gauges: () => [] };
}
