import { type AnyContext, ambientOf } from '../runtime/index.js';

/** The W3C `traceparent` and `tracestate` of the work that is running. Empty outside a trace. */
export function traceContext(ctx: AnyContext): Record<string, string> {
  return traceHeadersOf(ambientOf(ctx).current?.trace);
}

/** Runs `work`, with all that it starts, in the trace that `headers` name, or in none. */
export function withTraceContext<T>(
  ctx: AnyContext,
  headers: Readonly<Record<string, unknown>> | undefined,
  work: () => T,
): T {
  const ambient = ambientOf(ctx);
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
