import type { VNode } from 'preact';
import type { ConsoleView, TrafficRow } from '../index.js';
import { Badge, type Column, Panel, Table, type Tone } from '../kit/components.js';
import { count, duration } from './format.js';

const BREAKER_STATES: Record<string, [string, Tone]> = {
  CLOSED: ['Closed', 'good'],
  HALF_OPEN: ['Half open', 'warn'],
  OPEN: ['Open', 'bad'],
};

type Cell = Column<TrafficRow>[1];

const counted =
  (key: string): Cell =>
  (row) =>
    count(row[key]);
const timed =
  (key: string): Cell =>
  (row) =>
    duration(row[key]);
const faults =
  (key: string): Cell =>
  (row) => <span class={row[key] ? 'bad' : 'quiet'}>{count(row[key])}</span>;
const named: Cell = ({ method, name }) => (
  <>
    {method && <span class="caps accent">{method} </span>}
    <code>{name}</code>
  </>
);
const breakerState: Cell = ({ state, inState, instances }) => {
  const [label, tone] = BREAKER_STATES[`${state}`] ?? [];
  const share = inState === instances ? '' : ` in ${inState} of ${instances}`;
  return <Badge tone={tone}>{label + share}</Badge>;
};

const COLUMNS = {
  routes: {
    Route: named,
    'Per s': counted('rate'),
    p50: timed('p50'),
    p99: timed('p99'),
    Total: counted('total'),
    '5xx': faults('errors'),
  },
  addresses: {
    Address: named,
    'Per s': counted('rate'),
    p99: timed('p99'),
    Queued: counted('queued'),
    Failed: faults('failures'),
    Lost: faults('lost'),
  },
  breakers: {
    Breaker: named,
    State: breakerState,
    'Per s': counted('rate'),
    Failed: faults('failures'),
    Refused: faults('refused'),
  },
  queues: {
    Queue: named,
    'Done per s': counted('rate'),
    Waiting: counted('waiting'),
    Running: counted('running'),
    Delayed: counted('delayed'),
    Dead: faults('dead'),
  },
};

const attributesOf = ({ method, name, state, total }: TrafficRow) => ({
  key: `${method} ${name}`,
  'data-name': name,
  'data-state': state,
  'data-total': total,
});

export function Tables({ view }: { view: ConsoleView }): VNode {
  const panel = (id: keyof typeof COLUMNS, title: string, none: string): VNode => (
    <Panel title={title}>
      <div id={id} class="figures">
        {view[id].length === 0 ? (
          <p class="empty quiet">{none}</p>
        ) : (
          <Table
            columns={Object.entries(COLUMNS[id])}
            rows={view[id]}
            attributesOf={attributesOf}
          />
        )}
      </div>
    </Panel>
  );
  return (
    <div id="traffic" class="columns halves">
      {panel('routes', 'HTTP routes', 'No HTTP request has come yet.')}
      {panel('addresses', 'Bus addresses', 'No consumer and no message yet.')}
      {panel('breakers', 'Circuit breakers', 'No verticle has a circuit breaker.')}
      {panel('queues', 'Queues', 'No verticle has opened a queue.')}
    </div>
  );
}
