import { byId, html, span } from './dom.js';
import { clock, nodeName } from './format.js';

const MAX_KEPT = 2000;
const MAX_SHOWN = 300;
const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal'];

const list = byId('logs');
const pause = byId('log-pause');
let lines = [];

const paused = () => pause.getAttribute('aria-pressed') === 'true';

export const lastLine = () => lines.at(-1)?.number ?? 0;

export function addLogs(fresh) {
  lines = [...lines, ...fresh].slice(-MAX_KEPT);
  if (!paused()) prepend(fresh);
}

function refill() {
  list.replaceChildren();
  prepend(lines);
}

function prepend(some) {
  const node = byId('node').value;
  const least = LEVELS.indexOf(byId('log-level').value);
  const search = byId('log-search').value.toLowerCase();
  const wanted = (line) =>
    (!node || line.node === node) &&
    Math.max(LEVELS.indexOf(line.level), 0) >= least &&
    [line.message, line.verticle, line.thread, line.traceId, line.detail]
      .join('\n')
      .toLowerCase()
      .includes(search);
  const newest = some.filter(wanted).sort((a, b) => a.time - b.time);
  list.prepend(...newest.slice(-MAX_SHOWN).reverse().map(rowOf));
  while (list.children.length > MAX_SHOWN) list.lastChild.remove();
}

function rowOf({ time, level, node, thread, verticle, message, traceId, detail }) {
  const about = [message, `node ${node}, thread ${thread}`, traceId && `trace ${traceId}`, detail];
  return html(
    'details',
    { 'data-level': level, 'data-node': node },
    html(
      'summary',
      {},
      html('time', {}, clock(time)),
      span('level', level),
      span('note', `${nodeName(node)} ${verticle ?? thread}`),
      span('message', message),
    ),
    html('pre', {}, about.filter(Boolean).join('\n')),
  );
}

for (const id of ['node', 'log-level', 'log-search']) byId(id).addEventListener('input', refill);
pause.addEventListener('click', () => {
  pause.setAttribute('aria-pressed', !paused());
  if (!paused()) refill();
});
