import { performance } from 'node:perf_hooks';
import type { ThreadAccess } from '../../runtime/index.js';
import { AddressLabels, codeOf, methodLabel, statusOf } from '../labels.js';
import { withOutcome } from '../outcome.js';
import { Meter } from './meter.js';
import { type Series, seriesOf } from './series.js';

/** What watches a part of a thread. */
export interface Watch {
  meters: Meter[];
  gauges(): Series[];
}

export const gauge = (name: string, help: string, value: number, labels = {}): Series =>
  seriesOf({ name, help, kind: 'gauge', labels, value });

export function watchHttp({ probes }: ThreadAccess): Watch {
  const served = new Meter(
    'histogram',
    'verticle_http_request_duration_seconds',
    'HTTP requests, from their head to the end of the response',
    ['verticle', 'method', 'route', 'status'],
  );
  let active = 0;
  probes.add('serve', (subject, work) => {
    const { verticle, req, res } = subject;
    const start = performance.now();
    active++;
    res.onDone((complete) => {
      active--;
      const status = statusOf(subject, complete) ?? 'aborted';
      const labels = [verticle, methodLabel(req.method), req.route ?? '(none)', status];
      served.time(labels, performance.now() - start);
    });
    return work();
  });
  return {
    meters: [served],
    gauges: () => [gauge('verticle_http_active_requests', 'HTTP requests being answered', active)],
  };
}

export function watchBus({ probes, inboxes }: ThreadAccess): Watch {
  const addresses = new AddressLabels();
  const counter = (name: string, help: string, ...labels: string[]): Meter =>
    new Meter('counter', `verticle_bus_${name}_total`, help, ['address', ...labels]);
  const sent = counter('sent', 'Messages given to the bus', 'verticle', 'kind');
  const delivered = counter('delivered', 'Messages given to a handler', 'verticle');
  const errors = counter('handler_errors', 'Handlers that threw', 'verticle');
  const failures = counter('failures', 'Requests that got an error in place of a reply', 'code');
  const lost = counter('lost', 'Messages that reached no queue', 'cause');
  const requests = new Meter(
    'histogram',
    'verticle_bus_request_duration_seconds',
    'Requests, from sending to the reply or the failure',
    ['address'],
  );

  probes.add('post', ({ verticle, address, kind }, work) => {
    const label = addresses.of(address);
    if (label === null) return work();
    sent.count([label, verticle, kind]);
    if (kind !== 'request') return work();
    const start = performance.now();
    return withOutcome(work, (failed, error) => {
      requests.time([label], performance.now() - start);
      if (failed) failures.count([label, codeOf(error)]);
    });
  });
  probes.add('deliver', ({ verticle, address }, work) => {
    const label = addresses.of(address);
    if (label === null) return work();
    delivered.count([label, verticle]);
    return withOutcome(work, (failed) => failed && errors.count([label, verticle]));
  });
  probes.add('lose', ({ address, cause }, work) => {
    const label = addresses.of(address);
    if (label !== null) lost.count([label, cause]);
    return work();
  });

  const help = "Messages that wait in consumers' queues";
  return {
    meters: [sent, delivered, errors, failures, lost, requests],
    gauges: () =>
      inboxes().flatMap(({ address, queued }) => {
        const label = addresses.of(address);
        return label === null ? [] : gauge('verticle_bus_queued', help, queued, { address: label });
      }),
  };
}
