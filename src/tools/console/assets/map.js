import { byId, show, svg } from './dom.js';
import { count, plural } from './format.js';
import { layOut } from './layout.js';

const [WIDTH, HEIGHT] = [124, 46];
const [LEAST_COLUMN, WIDEST_COLUMN, MARGIN] = [176, 300, 16];
/** The height that a box takes in its column, and that a passing link does. */
const [BOX_ROOM, LINK_ROOM] = [76, 30];
const MAX_NAME = 15;

/** In a link, `null` stands for clients over HTTP. */
export function showMap(view) {
  const panel = byId('map');
  const instances = view.nodes.flatMap((node) =>
    node.instances.map((one) => ({ ...one, node: node.id })),
  );
  const own = instances.filter(({ parent }) => parent >= 0).map(({ name }) => name);
  const links = view.links.filter(({ from, rate }) => from !== 'console' || rate > 0);
  const names = [...new Set([...links.flatMap(({ from, to }) => [from, to]), ...own])].sort();
  const { columns, ways } = layOut(names, links);
  const { width, height } = position(columns, panel);
  const busiest = Math.max(1, ...links.map(({ rate }) => rate));
  const drawn = links.map((link, at) => linkOf(link, ways[at], busiest));
  const size = { markerWidth: 8, markerHeight: 8, markerUnits: 'userSpaceOnUse' };
  show(
    panel,
    svg(
      'svg',
      { role: 'img', 'aria-label': 'Which verticle talks to which', width, height },
      svg(
        'marker',
        { id: 'arrow', refX: 1, refY: 4, orient: 'auto', ...size },
        svg('path', { d: 'M0,0L8,4L0,8Z' }),
      ),
      drawn.map(({ line }) => line),
      columns.flat().map((spot) => spot.box && boxOf(spot, instances)),
      drawn.map(({ label }) => label),
    ),
  );
}

/** Gives each spot its `x` and `y`, and returns the size of the whole. */
function position(columns, { clientWidth, clientHeight }) {
  const roomOf = ({ box }) => (box ? BOX_ROOM : LINK_ROOM);
  const heights = columns.map((column) => column.reduce((sum, spot) => sum + roomOf(spot), 0));
  const gaps = columns.length - 1;
  const width = Math.max(clientWidth, gaps * LEAST_COLUMN + WIDTH + 2 * MARGIN);
  const height = Math.max(clientHeight, Math.max(...heights) + MARGIN);
  const step = Math.min((width - WIDTH - 2 * MARGIN) / (gaps || 1), WIDEST_COLUMN);
  for (const [across, column] of columns.entries()) {
    let top = (height - heights[across]) / 2;
    for (const spot of column) {
      spot.x = Math.round((width - WIDTH - step * gaps) / 2 + across * step);
      spot.y = Math.round(top + roomOf(spot) / 2);
      top += roomOf(spot);
    }
  }
  return { width, height };
}

function linkOf({ from, to, rate, addresses }, way, busiest) {
  const { d, middle } = way.at(-1).x > way[0].x ? onward(way) : backward(way);
  const text = count(rate);
  const live = text !== '0';
  const title = () =>
    svg('title', {}, [`${from ?? 'HTTP clients'} → ${to}`, ...addresses].join('\n'));
  const thickness = (1.5 + 6 * Math.sqrt(rate / busiest)).toFixed(1);
  const labelWidth = 10 + text.length * 6.5;
  return {
    line: svg(
      'g',
      {
        class: `link ${live ? 'live' : 'idle'} ${from === null ? 'first' : 'second'}`,
        'data-from': from ?? 'HTTP',
        'data-to': to,
        'data-rate': rate.toFixed(1),
      },
      title(),
      svg('path', { class: 'bed', d, 'stroke-width': thickness, 'marker-end': 'url(#arrow)' }),
      svg('path', { class: 'flow', d }),
    ),
    label:
      live &&
      svg(
        'g',
        { class: 'rate', transform: `translate(${middle})` },
        title(),
        svg('rect', { x: -labelWidth / 2, y: -8, width: labelWidth, height: 16, rx: 8 }),
        svg('text', { y: 3.5 }, text),
      ),
  };
}

function onward(way) {
  const [start, next] = way;
  const legs = way.slice(1).map(({ x, y, box }, at) => {
    const bend = (way[at].x + WIDTH + x) / 2 - 4;
    return `C${bend},${way[at].y} ${bend},${y} ${x - 8},${y}${box ? '' : `H${x + WIDTH}`}`;
  });
  const middle = next.box
    ? [(start.x + WIDTH + next.x) / 2 - 4, (start.y + next.y) / 2]
    : [next.x + WIDTH / 2, next.y];
  return { d: `M${start.x + WIDTH},${start.y}${legs.join('')}`, middle };
}

/** An arch over the boxes, for a link to an earlier column or to the verticle itself. */
function backward([start, end]) {
  const [from, to] = [start.x + WIDTH * 0.7, end.x + WIDTH * 0.3];
  const [out, into] = [start.y - HEIGHT / 2, end.y - HEIGHT / 2 - 7];
  const top = Math.min(out, into) - (start === end ? 16 : 36);
  return {
    d: `M${from},${out}C${from},${top} ${to},${top} ${to},${into}`,
    middle: [(from + to) / 2, (out + into + 6 * top) / 8],
  };
}

function boxOf({ name, x, y }, instances) {
  const running = instances.filter((one) => one.name === name && one.state === 'running');
  const spread = new Set(running.map(({ node }) => node)).size;
  const label = name ?? 'HTTP';
  const about =
    spread > 1 ? `×${running.length} on ${spread} nodes` : plural(running.length, 'instance');
  const outside = name === null || name === 'root';
  return svg(
    'g',
    {
      class: `box ${outside ? 'outside' : running.length > 0 ? 'running' : 'gone'}`,
      transform: `translate(${x},${y - HEIGHT / 2})`,
      'data-verticle': label,
    },
    svg('title', {}, label),
    svg('rect', { width: WIDTH, height: HEIGHT, rx: 9 }),
    svg('circle', { cx: 14, cy: 16, r: 3.5 }),
    svg(
      'text',
      { class: 'name', x: 24, y: 20 },
      label.length > MAX_NAME ? `${label.slice(0, MAX_NAME - 1)}…` : label,
    ),
    svg('text', { x: 24, y: 35 }, outside ? (name ? 'the main thread' : 'clients') : about),
  );
}
