import { type AnyContext, askInstrument, startInstrument } from '../../core/runtime/index.js';
import { collectMetrics, enableMetrics } from '../../features/observe/index.js';
import type { LogLine } from '../pages/index.js';
import type { NodeReport } from './protocol.js';

const SHOWN = /^(?:verticle_(?:http|bus|breaker|queue)_|process_resident)/;

export async function startReporting(ctx: AnyContext): Promise<void> {
  const tap = new URL('./log-tap.js', import.meta.url);
  await Promise.all([enableMetrics(ctx), startInstrument(ctx, 'console logs', tap)]);
}

/** This node as it is now, with the log lines after number `lastLine`. */
export async function report(ctx: AnyContext, lastLine: number): Promise<NodeReport> {
  await startReporting(ctx);
  const snapshot = await collectMetrics(ctx);
  return {
    ...snapshot,
    series: snapshot.series.filter(({ name }) => SHOWN.test(name)),
    clock: performance.now(),
    logs: await askInstrument<LogLine[]>(ctx, 'console logs', lastLine),
  };
}
