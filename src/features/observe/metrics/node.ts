import { type AnyContext, internals } from '../../../core/runtime/index.js';
import type { Question, Snapshot } from './collector.js';

/** Starts counting on every thread of the node. */
export function enableMetrics(ctx: AnyContext): Promise<void> {
  return internals(ctx).instrument('metrics', new URL('./thread.js', import.meta.url));
}

export function collectMetrics(ctx: AnyContext): Promise<Snapshot> {
  return internals(ctx).askInstrument('metrics', { type: 'collect' } satisfies Question);
}
