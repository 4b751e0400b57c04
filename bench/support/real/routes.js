// The data of the suite `real`, and what each route must answer.

const numbers = (count) => Array.from({ length: count }, (_, index) => index + 1);

export const items = numbers(10_000).map((id) => ({ id, name: `Item ${id}`, price: id % 997 }));
export const notes = numbers(12).map((id) => ({
  id,
  text:
    id % 3 === 0
      ? `<script>alert("Note ${id}")</script> & other text that must stay text`
      : `Note ${id} is an ordinary line of text, from a café in 東京`,
}));
/** What nginx answers, and what the shared map holds. */
export const quote = { symbol: 'ACME', price: 101.25, size: 300, open: true };

const escaped = (text) =>
  text
    .replaceAll('&', '&amp;')
    .replaceAll('<', '&lt;')
    .replaceAll('>', '&gt;')
    .replaceAll('"', '&quot;');
const lines = notes.map(({ id, text }) => `<tr><td>${id}</td><td>${escaped(text)}</td></tr>`);
const page = `<!doctype html><title>Notes</title><table>${lines.join('')}</table>`;

const call = (path, reply) => ({ path, expect: JSON.stringify(reply) });
/** A thousand ids, scattered over the table. */
const ids = numbers(1000).map((n) => ((n * 7919) % (items.length - 20)) + 1);
const greeting = { text: 'Hello world' };

/**
 * `target` is the least ratio to Vert.x. `rate`, in requests per second, is that of the latency run:
 * low enough for the slowest contender. `needs` names a service. `peers` are those that have the feature.
 */
export const routes = [
  {
    work: 'Route that returns JSON',
    calls: [call('/hello/world', greeting)],
    target: 1,
    rate: 10_000,
  },
  {
    work: 'Route that asks a bus consumer',
    calls: [call('/greet/world', greeting)],
    peers: ['Vert.x'],
    target: 1,
    rate: 10_000,
  },
  {
    work: 'Route that reads a shared map',
    calls: [call('/shared/ACME', quote)],
    peers: ['Vert.x'],
    target: 0.9,
    rate: 10_000,
  },
  {
    work: 'Route that selects one row',
    calls: ids.map((id) => call(`/items/${id}`, items[id - 1])),
    needs: 'postgres',
    target: 0.9,
    rate: 3000,
  },
  {
    work: 'Route that selects 20 rows side by side',
    calls: ids.map((id) => call(`/batch/${id}`, items.slice(id - 1, id + 19))),
    needs: 'postgres',
    target: 0.8,
    rate: 200,
  },
  {
    work: 'Route that renders 12 rows as HTML',
    calls: [{ path: '/notes', expect: page }],
    needs: 'postgres',
    rate: 3000,
  },
  {
    work: 'Route that reads and updates in a transaction',
    method: 'POST',
    calls: ids.map((id) => call(`/sales/${id}`, { id, price: items[id - 1].price })),
    needs: 'postgres',
    sells: true,
    rate: 500,
  },
  {
    work: 'Route that calls a plain HTTP service',
    calls: [call('/quote', quote)],
    needs: 'nginx',
    target: 1,
    rate: 3000,
  },
  {
    work: 'Route that calls an HTTPS service',
    calls: [call('/secure-quote', quote)],
    needs: 'nginx',
    rate: 3000,
  },
];
