import type { TracerProvider } from '@opentelemetry/api';
import { invalidArgument, optionsCheck } from '../../../base/errors/index.js';
import { type AnyContext, instanceInfo, startInstrument } from '../../../core/runtime/index.js';

/** The default export of the file that `enableTracing` is given. Each thread calls it once. */
export type TracingSetup = (where: {
  node: string;
  thread: string;
}) => TracerProvider | Promise<TracerProvider>;

export interface TracingOptions {
  /** The share of HTTP requests with no trace of their own that start one, from 0 to 1. Default 1. */
  ratio?: number | undefined;
}

const checkOptions = optionsCheck<TracingOptions>('enableTracing', { ratio: true });

/**
 * Turns traces on for the whole node. `setup` is a file whose default export is a `TracingSetup`.
 *
 * @example
 * ```ts
 * import { enableTracing } from 'verticle/observe';
 * await enableTracing(ctx, new URL('./otel.ts', import.meta.url), { ratio: 0.01 });
 * ```
 */
export async function enableTracing(
  ctx: AnyContext,
  setup: string | URL,
  options: TracingOptions = {},
): Promise<void> {
  if (typeof setup !== 'string' && !(setup instanceof URL)) {
    throw invalidArgument(
      'Each thread needs a tracer provider of its own, so give enableTracing the path or URL of a file that makes one.',
    );
  }
  checkOptions(options, ctx);
  const { ratio = 1 } = options;
  if (typeof ratio !== 'number' || !(ratio >= 0 && ratio <= 1)) {
    throw invalidArgument(`ratio must be a number from 0 to 1, not ${String(ratio)}.`);
  }
  const { base } = instanceInfo(ctx);
  const config = { specifier: String(setup), from: base, ratio };
  await startInstrument(ctx, 'tracing', new URL('./thread.js', import.meta.url), config);
}
