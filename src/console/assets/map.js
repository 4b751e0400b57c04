import { byId, show, svg } from './dom.js';
import { count, plural } from './format.js';

const [WIDTH, HEIGHT] = [128, 46];
const [LEAST_COLUMN, ROW, MARGIN] = [176, 72, 16];
const MAX_NAME = 15;

/** Verticles stand in columns, each to the right of those that call it. `null` is HTTP's clients. */
export function showMap({ links, nodes }) {
  const panel = byId('map');
  const instances = nodes.flatMap((node) =>
    node.instances.map((one) => ({ ...one, node: node.id })),
  );
  const own = instances.filter(({ parent }) => parent >= 0).map(({ name }) => name);
  const names = [...new Set([...links.flatMap(({ from, to }) => [from, to]), ...own.sort()])];
  const columns = columnsOf(names, links);
  const width = Math.max(
    panel.clientWidth,
    (columns.length - 1) * LEAST_COLUMN + WIDTH + 2 * MARGIN,
  );
  const height = Math.max(
    panel.clientHeight,
    ...columns.map(({ length }) => length * ROW + MARGIN),
  );
  const step = Math.min((width - WIDTH - 2 * MARGIN) / (columns.length - 1 || 1), 300);
  const left = (width - WIDTH - step * (columns.length - 1)) / 2;
  const places = new Map(
    columns.flatMap((column, across) => {
      const row = Math.min(height / column.length, 1.6 * ROW);
      const top = (height - row * (column.length - 1)) / 2;
      return column.map((name, down) => [name, { x: left + across * step, y: top + down * row }]);
    }),
  );
  const busiest = Math.max(1, ...links.map(({ rate }) => rate));
  const drawn = links.map((link) =>
    linkOf(link, places.get(link.from), places.get(link.to), step, busiest),
  );
  const arrow = svg(
    'marker',
    {
      id: 'arrow',
      viewBox: '0 0 8 8',
      refX: 2,
      refY: 4,
      markerWidth: 8,
      markerHeight: 8,
      markerUnits: 'userSpaceOnUse',
      orient: 'auto',
    },
    svg('path', { d: 'M0,0L8,4L0,8Z' }),
  );
  show(
    panel,
    svg(
      'svg',
      { role: 'img', 'aria-label': 'Which verticle talks to which', width, height },
      arrow,
      drawn.map(({ line }) => line),
      names.map((name) => boxOf(name, places.get(name), instances)),
      drawn.map(({ label }) => label),
    ),
  );
}

function columnsOf(names, links) {
  const callees = (name) => links.filter(({ from }) => from === name).map(({ to }) => to);
  // Depth first, so that in `order` each comes before those that it calls, but for cycles.
  const seen = new Set();
  const order = [];
  const visit = (name) => {
    if (seen.has(name)) return;
    seen.add(name);
    for (const callee of callees(name)) visit(callee);
    order.unshift(name);
  };
  const called = (name) => links.some(({ from, to }) => to === name && from !== name);
  for (const name of [...names.filter((one) => !called(one)), ...names]) visit(name);
  const depths = new Map(names.map((name) => [name, 0]));
  for (const name of order) {
    for (const callee of callees(name)) {
      if (order.indexOf(callee) <= order.indexOf(name)) continue;
      depths.set(callee, Math.max(depths.get(callee), depths.get(name) + 1));
    }
  }
  const columns = Array.from({ length: Math.max(0, ...depths.values()) + 1 }, () => []);
  for (const name of names) columns[depths.get(name)].push(name);
  return columns;
}

function linkOf({ from, to, rate, addresses }, start, end, step, busiest) {
  const curve = curveOf(start, end, step);
  const d = `M${curve[0]}C${curve.slice(1).join(' ')}`;
  const [x, y] = [0, 1].map(
    (axis) => (curve[0][axis] + 3 * curve[1][axis] + 3 * curve[2][axis] + curve[3][axis]) / 8,
  );
  const text = count(rate);
  const live = text !== '0';
  const title = () =>
    svg('title', {}, `${from ?? 'HTTP clients'} → ${to}\n${addresses.join('\n')}`);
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
      svg('path', {
        class: 'bed',
        d,
        'stroke-width': (1.5 + 7 * Math.sqrt(rate / busiest)).toFixed(1),
        'marker-end': 'url(#arrow)',
      }),
      svg('path', { class: 'flow', d }),
    ),
    label:
      live &&
      svg(
        'g',
        { class: 'rate', transform: `translate(${x},${y})` },
        title(),
        svg('rect', { x: -labelWidth / 2, y: -8, width: labelWidth, height: 16, rx: 8 }),
        svg('text', { y: 3.5 }, text),
      ),
  };
}

/** The four points of a Bézier curve between two boxes, which passes beside those between them. */
function curveOf(start, end, step) {
  const edge = HEIGHT / 2;
  if (end.x > start.x) {
    const [from, to] = [start.x + WIDTH, end.x - 7];
    const bend = Math.min((to - from) / 2, 70);
    const dip =
      end.x - start.x > step * 1.5 && Math.abs(end.y - start.y) < HEIGHT ? HEIGHT * 1.3 : 0;
    return [
      [from, start.y],
      [from + bend, start.y + dip],
      [to - bend, end.y + dip],
      [to, end.y],
    ];
  }
  const [from, to] = [start.x + WIDTH * 0.7, end.x + WIDTH * 0.3];
  const rise = start === end ? 28 : 50;
  return [
    [from, start.y - edge],
    [from, start.y - edge - rise],
    [to, end.y - edge - rise],
    [to, end.y - edge - 6],
  ];
}

function boxOf(name, { x, y }, instances) {
  const running = instances.filter((one) => one.name === name && one.state === 'running');
  const spread = new Set(running.map(({ node }) => node)).size;
  const label = name ?? 'HTTP';
  const about =
    spread > 1 ? `${running.length} on ${spread} nodes` : plural(running.length, 'instance');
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
