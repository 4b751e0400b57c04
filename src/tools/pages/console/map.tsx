import type { VNode } from 'preact';
import type { ConsoleView, NodeView } from '../index.js';
import { Panel } from '../kit/components.js';
import { useSize } from '../kit/hooks.js';
import { count, plural } from './format.js';
import { HEIGHT, type Layout, layOut, type Spot, WIDTH } from './map-layout.js';

const MAX_NAME = 15;

type Way = Layout['ways'][number];
type Curve = { d: string; middle: number[] };

export function TrafficMap({ view }: { view: ConsoleView }): VNode {
  const [ref, ...room] = useSize();
  const links = view.links.filter(({ from, rate }) => from !== 'console' || rate > 0);
  const deployed = view.nodes.flatMap(({ instances }) =>
    instances.filter(({ parent }) => parent >= 0).map(({ name }) => name),
  );
  const names = [...new Set([...links.flatMap(({ from, to }) => [from, to]), ...deployed])].sort();
  const { width, height, boxes, ways } = layOut(names, links, room);
  const busiest = Math.max(1, ...links.map(({ rate }) => rate));
  const drawn = ways.map((way) => drawLink(way, busiest));
  return (
    <Panel title="Who talks to whom" aside={<span class="note">per second, on all nodes</span>}>
      <div id="map" ref={ref}>
        <svg role="img" aria-label="Which verticle talks to which" width={width} height={height}>
          <marker id="arrow" refX={1} refY={4} orient="auto" markerUnits="userSpaceOnUse">
            <path d="M0,0L8,4L0,8Z" />
          </marker>
          {drawn.map(({ line }) => line)}
          {boxes.map((spot) => (
            <Box spot={spot} nodes={view.nodes} />
          ))}
          {drawn.map(({ label }) => label)}
        </svg>
      </div>
    </Panel>
  );
}

/** In two parts, because the boxes are drawn between them. */
function drawLink(way: Way, busiest: number): { line: VNode; label: VNode | false } {
  const { from, to, rate, addresses } = way.link;
  const { d, middle } = way.end.x > way.start.x ? onward(way) : backward(way);
  const text = count(rate);
  const tone = text === '0' ? 'quiet' : from === null ? 'accent' : 'info';
  const title = [`${from ?? 'HTTP clients'} → ${to}`, ...addresses].join('\n');
  const thickness = 1.5 + 6 * Math.sqrt(rate / busiest);
  const labelWidth = 10 + text.length * 6.5;
  const line = (
    <g class={`link ${tone}`} data-from={from ?? 'HTTP'} data-to={to} data-rate={rate.toFixed(1)}>
      <title>{title}</title>
      <path class="bed" d={d} stroke-width={thickness} marker-end="url(#arrow)" />
      {text !== '0' && <path class="flow" d={d} />}
    </g>
  );
  const label = text !== '0' && (
    <g class="rate" transform={`translate(${middle})`}>
      <title>{title}</title>
      <rect x={-labelWidth / 2} y={-8} width={labelWidth} height={16} rx={8} />
      <text y={3.5}>{text}</text>
    </g>
  );
  return { line, label };
}

function onward({ start, between, end }: Way): Curve {
  const legs = [...between, end].map(({ x, y }, at) => {
    const last = between[at - 1] ?? start;
    const bend = (last.x + WIDTH + x) / 2 - 4;
    return `C${bend},${last.y} ${bend},${y} ${x - 8},${y}${between[at] ? `H${x + WIDTH}` : ''}`;
  });
  const middle = between[0]
    ? [between[0].x + WIDTH / 2, between[0].y]
    : [(start.x + WIDTH + end.x) / 2 - 4, (start.y + end.y) / 2];
  return { d: `M${start.x + WIDTH},${start.y}${legs.join('')}`, middle };
}

/** An arch over the boxes, for a link to an earlier column or to the verticle itself. */
function backward({ start, end }: Way): Curve {
  const [from, to] = [start.x + WIDTH * 0.7, end.x + WIDTH * 0.3];
  const [out, into] = [start.y - HEIGHT / 2, end.y - HEIGHT / 2 - 7];
  const top = Math.min(out, into) - (start === end ? 16 : 36);
  return {
    d: `M${from},${out}C${from},${top} ${to},${top} ${to},${into}`,
    middle: [(from + to) / 2, (out + into + 6 * top) / 8],
  };
}

function Box({ spot: { name, x, y }, nodes }: { spot: Spot; nodes: NodeView[] }): VNode {
  const hosts = nodes.flatMap(({ id, instances }) =>
    instances.filter((one) => one.name === name && one.state === 'running').map(() => id),
  );
  const spread = new Set(hosts).size;
  const about =
    spread > 1 ? `×${hosts.length} on ${spread} nodes` : plural(hosts.length, 'instance');
  const outside = name === null ? 'clients' : name === 'root' && 'the main thread';
  const tone = outside ? 'accent outside' : spread > 0 ? 'good' : 'bad';
  const label = name ?? 'HTTP';
  const short = label.length > MAX_NAME ? `${label.slice(0, MAX_NAME - 1)}…` : label;
  return (
    <g class={`box ${tone}`} transform={`translate(${x},${y - HEIGHT / 2})`} data-verticle={label}>
      <title>{label}</title>
      <rect width={WIDTH} height={HEIGHT} rx={9} />
      <circle cx={14} cy={16} r={3.5} />
      <text class="name" x={24} y={20}>
        {short}
      </text>
      <text x={24} y={35}>
        {outside || about}
      </text>
    </g>
  );
}
