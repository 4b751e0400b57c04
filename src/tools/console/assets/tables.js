import { byId, html, show, span } from './dom.js';
import { clock, count, duration, nodeName } from './format.js';

const EVENTS = {
  reload: 'Reloaded',
  'failed-reload': 'Reload failed',
  death: 'Thread died',
  restart: 'Restart',
  join: 'Node joined',
  leave: 'Node left',
  link: 'Cluster link',
};
const BREAKER = { CLOSED: 'Closed', HALF_OPEN: 'Half open', OPEN: 'Open' };

const fault = (value) => span(value ? 'fault' : 'note', count(value));
const named = (name) => html('code', { title: name }, name);

/** For each table: what it says when empty, then each column's title and cell. */
const TABLES = {
  routes: [
    'No HTTP request has come yet.',
    {
      Route: ({ method, name }) => [span('method', method), named(name)],
      'Per s': ({ rate }) => count(rate),
      p50: ({ p50 }) => duration(p50),
      p99: ({ p99 }) => duration(p99),
      Total: ({ total }) => count(total),
      '5xx': ({ errors }) => fault(errors),
    },
  ],
  addresses: [
    'No consumer and no message yet.',
    {
      Address: ({ name }) => named(name),
      'Per s': ({ rate }) => count(rate),
      p99: ({ p99 }) => duration(p99),
      Queued: ({ queued }) => count(queued),
      Failed: ({ failures }) => fault(failures),
      Lost: ({ lost }) => fault(lost),
    },
  ],
  breakers: [
    'No verticle has a circuit breaker.',
    {
      Breaker: ({ name }) => named(name),
      State: ({ state, inState, instances }) =>
        span(
          `pill ${state}`,
          BREAKER[state],
          inState < instances && ` in ${inState} of ${instances}`,
        ),
      'Per s': ({ rate }) => count(rate),
      Failed: ({ failures }) => fault(failures),
      Refused: ({ refused }) => fault(refused),
    },
  ],
  queues: [
    'No verticle has opened a queue.',
    {
      Queue: ({ name }) => named(name),
      'Done per s': ({ rate }) => count(rate),
      Waiting: ({ waiting }) => count(waiting),
      Running: ({ running }) => count(running),
      Delayed: ({ delayed }) => count(delayed),
      Dead: ({ dead }) => fault(dead),
    },
  ],
};

export function showTables(view) {
  for (const [id, [empty, columns]] of Object.entries(TABLES)) {
    const head = Object.keys(columns).map((title) => html('th', { scope: 'col' }, title));
    const rows = view[id].map((row) =>
      html(
        'tr',
        { 'data-name': row.name, 'data-state': row.state, 'data-total': row.total },
        Object.values(columns).map((cell) => html('td', {}, cell(row))),
      ),
    );
    const table = html(
      'table',
      {},
      html('thead', {}, html('tr', {}, head)),
      html('tbody', {}, rows),
    );
    show(byId(id), rows.length > 0 ? table : html('p', { class: 'empty' }, empty));
  }
}

export function showEvents({ events }) {
  const items = events.map(({ type, time, node, text }) =>
    html(
      'li',
      { class: type, 'data-type': type, 'data-node': node },
      html(
        'div',
        {},
        html('b', {}, EVENTS[type]),
        html('code', { class: 'note' }, nodeName(node)),
        html('time', {}, clock(time)),
      ),
      html('p', {}, text),
    ),
  );
  const empty = 'Nothing so far. Reloads, dead threads and nodes that come or go appear here.';
  show(byId('events'), items.length > 0 ? items : html('li', { class: 'empty' }, empty));
}
