import { invalidArgument } from '../../base/errors/index.js';
import { type AnyContext, internals } from '../runtime/index.js';

/**
 * The value that this runtime's verticles on this thread share under `key`. The first to ask makes it.
 *
 * @example
 * const patterns = perThread(ctx, 'shop.patterns', () => new Map<string, RegExp>());
 */
export function perThread<T>(ctx: AnyContext, key: string | symbol | object, make: () => T): T {
  if (typeof make !== 'function') throw invalidArgument('perThread needs a key and a function.');
  return internals(ctx).perThread(key, make);
}

/** Hands an error that has no caller to the verticle's `onError`, or else to the log. */
export function reportError(ctx: AnyContext, error: unknown): void {
  internals(ctx).report(error);
}

/** The W3C `traceparent` and `tracestate` of the work that is running. Empty outside a trace. */
export function traceContext(ctx: AnyContext): Record<string, string> {
  return traceHeadersOf(internals(ctx).ambient.current?.trace);
}

/** Runs `work`, with all that it starts, in the trace that `headers` name, or in none. */
export function withTraceContext<T>(
  ctx: AnyContext,
  headers: Readonly<Record<string, unknown>> | undefined,
  work: () => T,
): T {
  const { ambient } = internals(ctx);
  const trace = traceHeadersOf(headers);
  if (!trace.traceparent && !ambient.active) return work();
  return ambient.run({ ...ambient.current, trace: trace.traceparent ? trace : undefined }, work);
}

/** A later version than 00 may add fields. */
const TRACEPARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}[\w-]{0,200}$/;
const TRACESTATE = /^[ -~]{1,512}$/;

/** Headers may come from outside, and go on into log lines and requests. */
function traceHeadersOf(
  headers: Readonly<Record<string, unknown>> | undefined,
): Record<string, string> {
  const { traceparent, tracestate } = headers ?? {};
  if (typeof traceparent !== 'string' || !TRACEPARENT.test(traceparent)) return {};
  const hasState = typeof tracestate === 'string' && TRACESTATE.test(tracestate);
  return hasState ? { traceparent, tracestate } : { traceparent };
}
