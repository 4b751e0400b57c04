import { byId, html, show, span, svg } from './dom.js';
import { clock, count, duration } from './format.js';

const LONGEST = 120_000;
const SHORTEST = 30_000;
/** Points further apart than this are not joined. */
const GAP = 5000;
const [HEIGHT, TOP, FLOOR, LEFT] = [128, 8, 108, 46];
const MARKED = ['reload', 'failed-reload', 'death'];

const CHARTS = [
  {
    id: 'chart-rate',
    title: 'Rate',
    note: 'per second',
    format: count,
    lines: [
      ['http', 'HTTP', 'first'],
      ['bus', 'Bus', 'second'],
      ['errors', 'Errors', 'bad'],
    ],
  },
  {
    id: 'chart-latency',
    title: 'Latency',
    format: duration,
    lines: [
      ['p50', 'HTTP p50', 'first'],
      ['p99', 'HTTP p99', 'third'],
      ['busP99', 'Bus p99', 'second'],
    ],
  },
  {
    id: 'chart-delay',
    title: 'Event-loop delay',
    format: duration,
    lines: [
      ['meanDelay', 'Mean of threads', 'first'],
      ['worstDelay', 'Worst thread', 'third'],
    ],
  },
];

let shown;
/** Where the pointer is, as a share of a chart's width. All charts follow it. */
let pointer;

for (const { id } of CHARTS) {
  const point = (event) => {
    const box = event.target.closest('svg')?.getBoundingClientRect();
    const over = box && event.type === 'pointermove';
    pointer = over ? (event.clientX - box.left - LEFT) / (box.width - LEFT) : undefined;
    if (shown) showCharts(shown);
  };
  for (const type of ['pointermove', 'pointerleave']) byId(id).addEventListener(type, point);
}

export function showCharts(view) {
  shown = view;
  for (const chart of CHARTS) draw(chart, view);
}

function draw({ id, title, note, format, lines }, { points, events, time }) {
  const panel = byId(id);
  const width = Math.max(panel.clientWidth - 32, 2 * LEFT);
  const end = points.at(-1)?.time ?? time;
  const period = Math.min(Math.max(end - (points[0]?.time ?? end), SHORTEST), LONGEST);
  const recent = points.filter((point) => point.time >= end - period);
  const top = roundUp(Math.max(1, ...recent.flatMap((p) => lines.map(([key]) => p[key] ?? 0))));
  const x = (at) => Math.round((width - ((end - at) / period) * (width - LEFT)) * 10) / 10;
  const y = (value) => Math.round((FLOOR - (value / top) * (FLOOR - TOP)) * 10) / 10;
  const pointed =
    pointer === undefined
      ? undefined
      : recent.find((p) => p.time >= end - (1 - pointer) * period - 500);
  const current = pointed ?? recent.at(-1);
  const upright = (at, name) =>
    svg('line', { class: name, x1: x(at), x2: x(at), y1: TOP, y2: FLOOR });

  const figures = lines.map(([key, label, tone]) =>
    html(
      'div',
      { class: tone },
      html('dt', {}, label),
      html('dd', { 'data-series': key }, format(current?.[key])),
    ),
  );
  const grid = [0, top / 2, top].map((value) => [
    svg('line', { class: 'grid', x1: LEFT, x2: width, y1: y(value), y2: y(value) }),
    svg(
      'text',
      { x: LEFT - 7, y: y(value) + 3, 'text-anchor': 'end' },
      value ? format(value) : '0',
    ),
  ]);
  const curves = lines.toReversed().map(([key, , tone]) => {
    const runs = runsOf(recent, key).map((run) => run.map((p) => [x(p.time), y(p[key])]));
    const area = runs.map((run) => `M${run[0][0]},${FLOOR}L${run.join('L')}V${FLOOR}Z`);
    return svg(
      'g',
      { class: tone },
      svg('path', { class: 'area', d: area.join('') }),
      svg('path', {
        class: 'line',
        'data-series': key,
        d: runs.map((run) => `M${run.join('L')}h0`).join(''),
      }),
    );
  });
  const marks = events
    .filter(
      (event) => MARKED.includes(event.type) && event.time >= end - period && event.time <= end,
    )
    .map((event) =>
      svg(
        'g',
        { class: `mark ${event.type}` },
        svg('title', {}, event.text),
        upright(event.time),
        svg('circle', { cx: x(event.time), cy: TOP - 3, r: 3 }),
      ),
    );
  show(
    panel,
    html('header', {}, html('h2', {}, title), span('note', pointed ? clock(pointed.time) : note)),
    html('dl', {}, figures),
    svg(
      'svg',
      {
        role: 'img',
        'aria-label': `${title} over time`,
        viewBox: `0 0 ${width} ${HEIGHT}`,
        height: HEIGHT,
      },
      grid,
      svg('text', { x: LEFT, y: HEIGHT - 4 }, clock(end - period)),
      svg('text', { x: width, y: HEIGHT - 4, 'text-anchor': 'end' }, clock(end)),
      curves,
      marks,
      pointed && upright(pointed.time, 'pointer'),
    ),
  );
}

/** The stretches in which a series has values. */
function runsOf(points, key) {
  const runs = [];
  points.forEach((point, at) => {
    const before = points[at - 1];
    if (point[key] === null) return;
    if (!before || before[key] === null || point.time - before.time > GAP) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value);
}
