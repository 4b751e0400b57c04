import type { BusMeter, Posted } from '../../../core/bus/index.js';
import type { ThreadAccess } from '../../../core/runtime/index.js';
import { addressLabel, codeOf, remembering } from '../labels.js';
import { BusyClock } from './busy-clock.js';
import type { MetricSource } from './meter.js';
import { type Cell, Meter } from './meter.js';
import { gauge } from './series.js';

type Meters = Record<'sent' | 'delivered' | 'errors' | 'failures' | 'lost' | 'requests', Meter>;

/** Holds on to the cells that each message is counted in, from their first use. */
class AddressMeter implements BusMeter {
  readonly #sent: Record<Posted['kind'], Cell | undefined> = {
    send: undefined,
    publish: undefined,
    request: undefined,
  };
  #durations: Cell | undefined;
  #delivered: Cell | undefined;

  constructor(
    private readonly meters: Meters,
    private readonly clock: BusyClock,
    private readonly address: string,
    private readonly verticle: string,
  ) {}

  posted(kind: Posted['kind']): void {
    this.#sent[kind] ??= this.meters.sent.cell([this.address, this.verticle, kind]);
    this.#sent[kind].count();
  }

  now(): number {
    return this.clock.now();
  }

  settled(sentAt: number): void {
    this.#durations ??= this.meters.requests.cell([this.address]);
    this.#durations.time(this.now() - sentAt);
  }

  failed(error: unknown): void {
    this.meters.failures.cell([this.address, codeOf(error)]).count();
  }

  delivered(): void {
    this.#delivered ??= this.meters.delivered.cell([this.address, this.verticle]);
    this.#delivered.count();
  }

  handlerThrew(): void {
    this.meters.errors.cell([this.address, this.verticle]).count();
  }
}

export function watchBus({ probes, inboxes }: ThreadAccess): MetricSource {
  const labelOf = remembering(addressLabel);
  const counter = (name: string, help: string, ...labels: string[]): Meter =>
    new Meter('counter', `verticle_bus_${name}_total`, help, ['address', ...labels]);
  const meters: Meters = {
    sent: counter('sent', 'Messages given to the bus', 'verticle', 'kind'),
    delivered: counter('delivered', 'Messages given to a handler', 'verticle'),
    errors: counter('handler_errors', 'Handlers that threw', 'verticle'),
    failures: counter('failures', 'Requests that got an error in place of a reply', 'code'),
    lost: counter('lost', 'Messages that reached no queue', 'cause'),
    requests: new Meter(
      'histogram',
      'verticle_bus_request_duration_seconds',
      'Requests, from sending to the reply or the failure',
      ['address'],
    ),
  };

  const clock = new BusyClock();
  probes.busMeters = (verticle) =>
    remembering((address) => {
      const label = addressLabel(address);
      return label === null ? null : new AddressMeter(meters, clock, label, verticle);
    });
  probes.add('lose', ({ address, cause }, work) => {
    const label = labelOf(address);
    if (label !== null) meters.lost.cell([label, cause]).count();
    return work();
  });

  const help = "Messages that wait in consumers' queues";
  return {
    meters: Object.values(meters),
    gauges: () =>
      inboxes().flatMap(({ address, queued }) => {
        const label = labelOf(address);
        return label === null ? [] : gauge('verticle_bus_queued', help, queued, { address: label });
      }),
  };
}
