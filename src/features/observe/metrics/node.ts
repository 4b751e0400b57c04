import { type AnyContext, askInstrument, startInstrument } from '../../../core/runtime/index.js';
import type { Question, Snapshot } from './collector.js';

/** Starts counting on every thread of the node. */
export function enableMetrics(ctx: AnyContext): Promise<void> {
  return startInstrument(ctx, 'metrics', new URL('./thread.js', import.meta.url));
}

export function collectMetrics(ctx: AnyContext): Promise<Snapshot> {
  return askInstrument(ctx, 'metrics', { type: 'collect' } satisfies Question);
}
