import {
  type Context,
  type ContextManager,
  createTraceState,
  isSpanContextValid,
  ROOT_CONTEXT,
  trace,
} from '@opentelemetry/api';
import type { Ambient } from '../../../core/bus/index.js';

/** Under a symbol, which stays behind when the headers go to another thread or into a job. */
const CONTEXT = Symbol('context');
/** Marks a trace that began on this thread and was left out. It gets a context only if one is asked for. */
const LEFT_OUT = Symbol('left out');
/** A later version than 00 may add fields, and ff is none. */
const TRACEPARENT = /^(?!ff|00.{54})[\da-f]{2}-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(?:$|-)/;

type TraceHeaders = Record<string, string> & { [CONTEXT]?: Context; [LEFT_OUT]?: true };

/** The context that W3C headers describe. Headers that are not well formed describe none. */
export function contextOf(
  traceparent: string | undefined,
  tracestate: string | undefined,
  isRemote = true,
): Context {
  if (traceparent === undefined) return ROOT_CONTEXT;
  const [, traceId = '', spanId = '', flags = ''] = TRACEPARENT.exec(traceparent) ?? [];
  const parent = { traceId, spanId, traceFlags: Number.parseInt(flags, 16), isRemote };
  if (!isSpanContextValid(parent)) return ROOT_CONTEXT;
  const traceState = tracestate ? createTraceState(tracestate) : undefined;
  return trace.setSpanContext(ROOT_CONTEXT, { ...parent, traceState });
}

function headersOf(context: Context): TraceHeaders {
  const headers: TraceHeaders = {};
  headers[CONTEXT] = context;
  const span = trace.getSpanContext(context);
  if (!span || !isSpanContextValid(span)) return headers;
  const flags = span.traceFlags.toString(16).padStart(2, '0');
  headers.traceparent = `00-${span.traceId}-${span.spanId}-${flags}`;
  const state = span.traceState?.serialize();
  if (state) headers.tracestate = state;
  return headers;
}

/** Keeps OpenTelemetry's active context in the ambient one, which messages, jobs and log lines carry. */
export class AmbientContexts implements ContextManager {
  constructor(private readonly ambient: Ambient) {}

  get isLeftOut(): boolean {
    return (this.ambient.current?.trace as TraceHeaders | undefined)?.[LEFT_OUT] === true;
  }

  active(): Context {
    const headers: TraceHeaders | undefined = this.ambient.current?.trace;
    if (!headers) return ROOT_CONTEXT;
    headers[CONTEXT] ??= contextOf(headers.traceparent, headers.tracestate, !headers[LEFT_OUT]);
    return headers[CONTEXT];
  }

  with<Args extends unknown[], Work extends (...args: Args) => ReturnType<Work>>(
    context: Context,
    work: Work,
    self?: ThisParameterType<Work>,
    ...args: Args
  ): ReturnType<Work> {
    const carried = { ...this.ambient.current, trace: headersOf(context) };
    return this.ambient.run(carried, () => work.apply(self, args));
  }

  /** Runs `work` with nothing of the ambient context but this. */
  afresh<T>(context: Context, work: () => T): T {
    return this.ambient.run({ trace: headersOf(context) }, work);
  }

  /** As `afresh`, in a trace that records nothing. */
  leaveOut<T>(traceparent: string, work: () => T): T {
    const headers: TraceHeaders = { traceparent };
    headers[LEFT_OUT] = true;
    return this.ambient.run({ trace: headers }, work);
  }

  bind<T>(context: Context, target: T): T {
    if (typeof target !== 'function') return target;
    const contexts = this;
    return function (this: unknown, ...args: unknown[]): unknown {
      return contexts.with(context, () => target.apply(this, args));
    } as T;
  }

  enable(): this {
    return this;
  }

  disable(): this {
    return this;
  }
}
