import { randomBytes } from 'node:crypto';
import { type Context, type Span, TraceFlags, trace } from '@opentelemetry/api';

const TRACE_DIGITS = 32;
const SPAN_DIGITS = 16;
const IDS_AT_ONCE = 256;

/** The `traceparent`s of new traces that record nothing. They serve log lines, and tell other services not to sample. */
export class UnsampledTraces {
  #digits = '';
  #at = 0;

  next(): string {
    if (this.#at === this.#digits.length) {
      this.#digits = randomBytes((IDS_AT_ONCE * (TRACE_DIGITS + SPAN_DIGITS)) / 2).toString('hex');
      this.#at = 0;
    }
    return `00-${this.#take(TRACE_DIGITS)}-${this.#take(SPAN_DIGITS)}-00`;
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
