import { randomBytes } from 'node:crypto';
import { type Context, type Span, TraceFlags, trace } from '@opentelemetry/api';

const TRACE_DIGITS = 32;
const SPAN_DIGITS = 16;
const IDS_AT_ONCE = 256;

/** Roots of traces that record nothing. Their ids serve log lines, and tell other services not to sample. */
export class UnsampledSpans {
  #digits = '';
  #at = 0;

  next(): Span {
    if (this.#at === this.#digits.length) {
      this.#digits = randomBytes((IDS_AT_ONCE * (TRACE_DIGITS + SPAN_DIGITS)) / 2).toString('hex');
      this.#at = 0;
    }
    const traceId = this.#take(TRACE_DIGITS);
    const spanId = this.#take(SPAN_DIGITS);
    return trace.wrapSpanContext({ traceId, spanId, traceFlags: TraceFlags.NONE });
  }

  #take(count: number): string {
    this.#at += count;
    return this.#digits.slice(this.#at - count, this.#at);
  }
}

/** Whether the span was turned down on this thread. No sampler is asked about its children. */
export function isDropped(span: Span | undefined): boolean {
  if (span === undefined || span.isRecording()) return false;
  const { traceFlags, isRemote } = span.spanContext();
  return !isRemote && (traceFlags & TraceFlags.SAMPLED) === 0;
}

/** Whether there is a trace to add a span to. */
export function isFollowed(parent: Context): boolean {
  const span = trace.getSpan(parent);
  return span !== undefined && !isDropped(span);
}
