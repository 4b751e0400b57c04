import type { TracerProvider } from '@opentelemetry/api';
import { invalidArgument } from '../../errors/index.js';
import { type AnyContext, internals } from '../../runtime/index.js';

/** The default export of the file that `enableTracing` is given. Each thread calls it once. */
export type TracingSetup = (where: {
  node: string;
  thread: string;
}) => TracerProvider | Promise<TracerProvider>;

/** Turns traces on for the whole node. `setup` is a file whose default export is a `TracingSetup`. */
export async function enableTracing(ctx: AnyContext, setup: string | URL): Promise<void> {
  if (typeof setup !== 'string' && !(setup instanceof URL)) {
    throw invalidArgument(
      'Each thread needs a tracer provider of its own, so give enableTracing the path or URL of a file that makes one.',
    );
  }
  const { instrument, base } = internals(ctx);
  const source = { specifier: String(setup), from: base };
  await instrument('tracing', new URL('./thread.js', import.meta.url), source);
}
