import type { TrafficRow as Row } from '../pages/index.js';
import { quantile, type Readings } from './readings.js';

export const HTTP = 'http_request_duration_seconds';
export const SERVER_ERROR: RegExp = /^5/;
const MAX_ROWS = 100;

/** The busiest, in an order that does not jump about. */
function busiest(rows: Row[]): Row[] {
  const shown = rows.sort((a, b) => b.total - a.total).slice(0, MAX_ROWS);
  return shown.sort((a, b) => a.name.localeCompare(b.name));
}

export function routesOf(readings: Readings): Row[] {
  const rows = readings
    .named(HTTP)
    .by('route')
    .flatMap(([name, route]) =>
      route.by('method').map(([method, calls]) => ({
        name,
        method,
        total: calls.total,
        rate: calls.rate,
        p50: quantile(calls.buckets, 0.5),
        p99: quantile(calls.buckets, 0.99),
        errors: calls.where('status', SERVER_ERROR).total,
      })),
    );
  return busiest(rows);
}

export function addressesOf(readings: Readings): Row[] {
  const rows = readings.by('address').map(([name, address]) => ({
    name,
    total: address.named('bus_sent_total').total,
    rate: address.named('bus_sent_total').rate,
    p99: quantile(address.named('bus_request_duration_seconds').buckets, 0.99),
    queued: address.named('bus_queued').total,
    failures: address.named('bus_failures_total').total,
    lost: address.named('bus_lost_total').total,
  }));
  return busiest(rows);
}

export function breakersOf(readings: Readings): Row[] {
  const breakers = readings.named('breaker_state', 'breaker_calls_total').by('name');
  const rows = breakers.flatMap(([name, breaker]) => {
    const inState = (state: string): number =>
      breaker.where('state', new RegExp(`^${state}$`)).total;
    const state = ['OPEN', 'HALF_OPEN', 'CLOSED'].find(inState);
    const calls = breaker.named('breaker_calls_total');
    if (!state) return [];
    return {
      name,
      state,
      inState: inState(state),
      instances: breaker.named('breaker_state').total,
      total: calls.total,
      rate: calls.rate,
      failures: calls.where('outcome', /^(?:failure|exception|timeout)$/).total,
      refused: calls.where('outcome', /^(?:short_circuited|rejected)$/).total,
    };
  });
  return busiest(rows);
}

export function queuesOf(readings: Readings): Row[] {
  const queues = readings.named('queue_jobs', 'queue_events_total').by('queue');
  const rows = queues.map(([name, queue]) => {
    // Each node reports the depth of the whole queue.
    const depths = queue
      .by('state')
      .map(([state, { all }]) => [state, Math.max(...all.map(({ total }) => total))]);
    const done = queue.where('event', /^completed$/);
    return { ...Object.fromEntries(depths), name, total: done.total, rate: done.rate };
  });
  return busiest(rows);
}
