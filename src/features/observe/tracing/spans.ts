import {
  type Attributes,
  type Context,
  ROOT_CONTEXT,
  type Span,
  SpanKind,
  SpanStatusCode,
  type Tracer,
  trace,
} from '@opentelemetry/api';
import { httpErrorOf, messageOf } from '../../../base/errors/index.js';
import type { Around, Served } from '../../../core/bus/index.js';
import type { ThreadAccess } from '../../../core/runtime/index.js';
import { addressLabel, codeOf, methodLabel, OTHER, remembering, statusOf } from '../labels.js';
import { withOutcome } from '../outcome.js';
import { operationOf, withoutLiterals } from '../statements.js';
import { type AmbientContexts, contextOf } from './contexts.js';
import { isDropped, isFollowed, UnsampledTraces } from './sampling.js';

export interface Scopes {
  active(): Context;
  with<T>(context: Context, work: () => T): T;
}

/**
 * Makes spans of a thread's work, named and described as OpenTelemetry's conventions ask.
 * `arrived` has the context that came with a message or a job, and `scopes` that of the running code.
 */
export function addSpans(
  { probes, name: thread, node }: ThreadAccess,
  tracer: Tracer,
  arrived: AmbientContexts,
  scopes: Scopes,
  ratio: number,
): void {
  const unsampled = new UnsampledTraces();
  const labelOf = remembering(addressLabel);
  const begin = (
    name: string,
    kind: SpanKind,
    parent: Context,
    verticle: string,
    attributes: Attributes,
  ): Span => {
    attributes['verticle.name'] = verticle;
    attributes['verticle.node'] = node;
    attributes['thread.name'] = thread;
    return tracer.startSpan(name, { kind, attributes }, parent);
  };
  const inside = <T>(span: Span, parent: Context, work: () => T): T =>
    scopes.with(trace.setSpan(parent, span), work);
  const spanless = <T>(parent: Context, work: () => T): T =>
    scopes === arrived ? work() : scopes.with(parent, work);
  /** Only a short cut. A foreign manager must be asked all the same. */
  const unlessLeftOut = <Subject>(probe: Around<Subject>): Around<Subject> =>
    scopes === arrived
      ? (subject, work) => (arrived.isLeftOut ? work() : probe(subject, work))
      : probe;
  const during = <T>(span: Span, parent: Context, work: () => T, note = noteError): T =>
    inside(span, parent, () =>
      withOutcome(work, (failed, error) => {
        if (failed) note(span, error);
        span.end();
      }),
    );

  const serverSpan = (subject: Served, parent: Context): Span => {
    const { verticle, req, res } = subject;
    const method = methodLabel(req.method) === OTHER ? 'HTTP' : req.method;
    const span = begin(method, SpanKind.SERVER, parent, verticle, {
      'http.request.method': method === 'HTTP' ? '_OTHER' : method,
      'url.path': req.path,
      'url.scheme': req.scheme,
    });
    if (span.isRecording()) {
      res.onDone((complete) => {
        if (req.route)
          span.updateName(`${method} ${req.route}`).setAttribute('http.route', req.route);
        noteStatus(span, statusOf(subject, complete), 500);
        span.end();
      });
    }
    return span;
  };

  probes.add('serve', (subject, work) => {
    const traceparent = subject.req.header('traceparent');
    const parent = contextOf(traceparent, traceparent && subject.req.header('tracestate'));
    const begun = scopes === arrived ? work : () => scopes.with(arrived.active(), work);
    // Both start afresh: a pipelined request may begin in the context of the one before it.
    if (parent === ROOT_CONTEXT && Math.random() >= ratio) {
      return arrived.leaveOut(unsampled.next(), begun);
    }
    return arrived.afresh(trace.setSpan(parent, serverSpan(subject, parent)), begun);
  });

  probes.add('call', ({ verticle, method, url }, work) => {
    const parent = scopes.active();
    if (isDropped(trace.getSpan(parent))) return spanless(parent, work);
    const span = begin(method, SpanKind.CLIENT, parent, verticle, {
      'http.request.method': method,
      // With no password and no query, which may hold secrets.
      'url.full': url.origin + url.pathname,
      'server.address': url.hostname,
      'server.port': Number(url.port || (url.protocol === 'https:' ? 443 : 80)),
    });
    return during(span, parent, () =>
      withOutcome(work, (failed, reply) => {
        if (!failed) noteStatus(span, (reply as { status: number }).status, 400);
      }),
    );
  });

  // Queries and the bus continue traces and start none: a ticker would drown those that matter.
  probes.add(
    'query',
    unlessLeftOut(({ verticle, system, sql }, work) => {
      const parent = scopes.active();
      if (!isFollowed(parent)) return work();
      const operation = operationOf(sql);
      const span = begin(operation ?? system, SpanKind.CLIENT, parent, verticle, {
        'db.system.name': system,
        'db.operation.name': operation,
        'db.query.text': withoutLiterals(sql),
      });
      return during(span, parent, work, noteErrorCode);
    }),
  );

  probes.add(
    'post',
    unlessLeftOut(({ verticle, address, kind }, work) => {
      const parent = scopes.active();
      const label = isFollowed(parent) ? labelOf(address) : null;
      if (label === null) return spanless(parent, work);
      const spanKind = kind === 'request' ? SpanKind.CLIENT : SpanKind.PRODUCER;
      const span = begin(`${kind} ${label}`, spanKind, parent, verticle, messaging(kind, address));
      if (kind === 'request') return during(span, parent, work);
      // The sender must get the bus's own promise, which it is free to ignore.
      return during(span, parent, () => ({ queued: work() })).queued;
    }),
  );

  probes.add(
    'deliver',
    unlessLeftOut(({ verticle, address }, work) => {
      const parent = arrived.active();
      const label = isFollowed(parent) ? labelOf(address) : null;
      if (label === null) return spanless(parent, work);
      const attributes = messaging('process', address);
      return during(
        begin(`process ${label}`, SpanKind.CONSUMER, parent, verticle, attributes),
        parent,
        work,
      );
    }),
  );

  probes.add('attempt', ({ verticle, queue, id, attempt }, work) => {
    const parent = arrived.active();
    const span = begin(`process ${queue}`, SpanKind.CONSUMER, parent, verticle, {
      ...messaging('process', queue, 'verticle.queue'),
      'messaging.message.id': id,
      'verticle.job.attempt': attempt,
    });
    return during(span, parent, work);
  });
}

function messaging(operation: string, destination: string, system = 'verticle.bus'): Attributes {
  return {
    'messaging.system': system,
    'messaging.operation.name': operation,
    'messaging.operation.type': operation === 'process' ? 'process' : 'send',
    'messaging.destination.name': destination,
  };
}

function noteStatus(span: Span, status: number | undefined, firstError: number): void {
  if (status !== undefined) span.setAttribute('http.response.status_code', status);
  if (status !== undefined && status < firstError) return;
  span
    .setAttribute('error.type', `${status ?? 'CLIENT_GONE'}`)
    .setStatus({ code: SpanStatusCode.ERROR });
}

/** A database's message quotes the values that it refused. */
function noteErrorCode(span: Span, error: unknown): void {
  const code = (error as { code?: unknown } | undefined)?.code;
  span
    .setAttribute('error.type', typeof code === 'string' ? code : '_OTHER')
    .setStatus({ code: SpanStatusCode.ERROR });
}

function noteError(span: Span, error: unknown): void {
  // An HttpError below 500 is an answer, not a fault.
  if ((httpErrorOf(error)?.status ?? 500) < 500) return;
  const code = codeOf(error);
  span.recordException(error instanceof Error ? error : messageOf(error));
  span.setAttribute(
    'error.type',
    code !== OTHER ? code : error instanceof Error ? error.name : '_OTHER',
  );
  span.setStatus({ code: SpanStatusCode.ERROR, message: messageOf(error) });
}
