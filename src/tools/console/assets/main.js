import { showCharts } from './charts.js';
import { byId, html, show } from './dom.js';
import { nodeName, plural } from './format.js';
import { addLogs, lastLine } from './logs.js';
import { showMap } from './map.js';
import { offerAddresses } from './send.js';
import { showEvents, showTables } from './tables.js';
import { showTree } from './tree.js';

const PERIOD = 1000;
const TIMEOUT = 10_000;
const PANELS = [showTree, showCharts, showMap, showEvents, showTables, offerAddresses, showNodes];

const chooser = byId('node');
let latest;
let hurry;

function showNodes({ nodes }) {
  const chosen = chooser.value;
  show(
    chooser,
    html('option', { value: '' }, 'All nodes'),
    nodes.map(({ id, hostname }) =>
      html('option', { value: id }, `${nodeName(id)} on ${hostname}`),
    ),
  );
  chooser.hidden = nodes.length < 2;
  const kept = nodes.some(({ id }) => id === chosen) ? chosen : '';
  if (chooser.value !== kept) chooser.value = kept;
  if (kept !== chosen) chooser.dispatchEvent(new Event('input'));
}

function showStatus(state, text) {
  const status = byId('status');
  if (status.textContent !== text) status.textContent = text;
  status.className = `pill ${state}`;
  status.dataset.state = state;
  document.body.classList.toggle('stale', state === 'offline');
}

function render() {
  if (latest) for (const panel of PANELS) panel(latest);
}

async function refresh() {
  const query = new URLSearchParams({ node: chooser.value, line: lastLine() });
  const response = await fetch(`view?${query}`, { signal: AbortSignal.timeout(TIMEOUT) }).catch(
    () => undefined,
  );
  const view = response?.ok && (await response.json().catch(() => undefined));
  if (!view) {
    return showStatus(
      'offline',
      response?.status === 403 ? 'Restarted: open the new link' : 'Disconnected',
    );
  }
  latest = view;
  render();
  addLogs(view.logs);
  if (view.link === 'down') showStatus('cut', 'Cluster link down');
  else showStatus('live', `Live · ${plural(view.nodes.length, 'node')}`);
}

addEventListener('resize', render);
chooser.addEventListener('input', () => hurry?.());
for (;;) {
  await refresh().catch(reportError);
  await new Promise((resolve) => {
    hurry = resolve;
    setTimeout(resolve, PERIOD);
  });
}
