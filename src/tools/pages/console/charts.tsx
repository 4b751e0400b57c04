import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ChartValues, ConsoleView } from '../index.js';
import { Panel, type Tone } from '../kit/components.js';
import { useSize } from '../kit/hooks.js';
import { clock, count, duration } from './format.js';

const LONGEST = 120_000;
const SHORTEST = 30_000;
/** Points further apart than this are not joined. */
const GAP = 5000;
const [HEIGHT, TOP, FLOOR, LEFT] = [128, 8, 108, 46];
const MARKS: Record<string, Tone> = { reload: 'accent', 'failed-reload': 'bad', death: 'bad' };

interface ChartProps {
  id: string;
  title: string;
  note?: string;
  format: (value: unknown) => string;
  lines: [key: keyof ChartValues, label: string, Tone][];
  view: ConsoleView;
  /** Where the pointer is, as a share of a chart's width. All charts follow it. */
  pointer: number | undefined;
  onPoint: (pointer?: number) => void;
}

export function Charts({ view }: { view: ConsoleView }): VNode {
  const [pointer, onPoint] = useState<number | undefined>(undefined);
  const shared = { view, pointer, onPoint };
  const rate: ChartProps['lines'] = [
    ['http', 'HTTP', 'accent'],
    ['bus', 'Bus', 'info'],
    ['errors', 'Errors', 'bad'],
  ];
  const latency: ChartProps['lines'] = [
    ['p50', 'HTTP p50', 'accent'],
    ['p99', 'HTTP p99', 'warn'],
    ['busP99', 'Bus p99', 'info'],
  ];
  const delay: ChartProps['lines'] = [
    ['meanDelay', 'Mean of threads', 'accent'],
    ['worstDelay', 'Worst thread', 'warn'],
  ];
  return (
    <div id="charts" class="columns">
      <Chart id="rate" title="Rate" note="per second" format={count} lines={rate} {...shared} />
      <Chart id="latency" title="Latency" format={duration} lines={latency} {...shared} />
      <Chart id="delay" title="Event-loop delay" format={duration} lines={delay} {...shared} />
    </div>
  );
}

function Chart({ id, title, note, format, lines, view, pointer, onPoint }: ChartProps): VNode {
  const [ref, room] = useSize();
  const width = Math.max(room, 2 * LEFT);
  const end = view.points.at(-1)?.time ?? view.time;
  const period = Math.min(Math.max(end - (view.points[0]?.time ?? end), SHORTEST), LONGEST);
  const isShown = ({ time }: { time: number }): boolean => time >= end - period && time <= end;
  const points = view.points.filter(isShown);
  const top = roundUp(Math.max(1, ...points.flatMap((p) => lines.map(([key]) => p[key] ?? 0))));
  const x = (time: number): string => (width - ((end - time) / period) * (width - LEFT)).toFixed(1);
  const y = (value: number): string => (FLOOR - (value / top) * (FLOOR - TOP)).toFixed(1);
  const pointed = points.find(
    ({ time }) => pointer !== undefined && time >= end - (1 - pointer) * period - 500,
  );
  const upright = (time: number): VNode => <path d={`M${x(time)},${TOP}V${FLOOR}`} />;

  const grid = [0, top / 2, top].map((value) => (
    <g transform={`translate(0,${y(value)})`}>
      <path class="grid" d={`M${LEFT},0H${width}`} />
      <text x={LEFT - 7} y={3} text-anchor="end">
        {value ? format(value) : '0'}
      </text>
    </g>
  ));
  const curves = lines.toReversed().map(([key, , tone]) => {
    const runs = runsOf(points, key).map((run) => run.map((p) => [x(p.time), y(p[key] ?? 0)]));
    const areas = runs.map((run) => `M${run[0]?.[0]},${FLOOR}L${run.join('L')}V${FLOOR}Z`);
    return (
      <g class={tone}>
        <path class="area" d={areas.join('')} />
        <path
          class="line"
          data-series={key}
          d={runs.map((run) => `M${run.join('L')}h0`).join('')}
        />
      </g>
    );
  });
  const marked = view.events.filter((event) => MARKS[event.type] && isShown(event));
  const marks = marked.map(({ type, time, text }) => (
    <g class={`mark ${type} ${MARKS[type]}`}>
      <title>{text}</title>
      {upright(time)}
      <circle cx={x(time)} cy={TOP - 3} r={3} />
    </g>
  ));
  const aside = <span class="note">{pointed ? clock(pointed.time) : note}</span>;
  return (
    <Panel id={`chart-${id}`} title={title} aside={aside}>
      <div class="chart" ref={ref}>
        <dl>
          {lines.map(([key, label, tone]) => (
            <div>
              <dt class={`dot ${tone}`}>{label}</dt>
              <dd data-series={key}>{format((pointed ?? points.at(-1))?.[key])}</dd>
            </div>
          ))}
        </dl>
        <svg
          role="img"
          aria-label={`${title} over time`}
          viewBox={`0 0 ${width} ${HEIGHT}`}
          height={HEIGHT}
          onPointerMove={({ offsetX }) => onPoint((offsetX - LEFT) / (width - LEFT))}
          onPointerLeave={() => onPoint(undefined)}
        >
          {grid}
          <text x={LEFT} y={HEIGHT - 4}>
            {clock(end - period)}
          </text>
          <text x={width} y={HEIGHT - 4} text-anchor="end">
            {clock(end)}
          </text>
          {curves}
          {marks}
          {pointed && <g class="pointer">{upright(pointed.time)}</g>}
        </svg>
      </div>
    </Panel>
  );
}

/** The stretches in which a series has values. */
function runsOf(points: ConsoleView['points'], key: keyof ChartValues): ConsoleView['points'][] {
  const runs: ConsoleView['points'][] = [];
  for (const [at, point] of points.entries()) {
    const before = points[at - 1];
    if (point[key] === null) continue;
    if (!before || before[key] === null || point.time - before.time > GAP) runs.push([]);
    runs.at(-1)?.push(point);
  }
  return runs;
}

function roundUp(value: number): number {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= value) ?? 10);
}
