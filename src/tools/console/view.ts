import type { ChartValues, ConsoleView, NodeView } from '../pages/index.js';
import { linksOf } from './links.js';
import { addBuckets, quantile, Readings, sum } from './readings.js';
import type { Point, ReportHistory, WatchedNode } from './report-history.js';
import { addressesOf, breakersOf, queuesOf, routesOf } from './tables.js';

/** All that the page shows. `only` narrows all but the tree and the map to one node. */
export function viewOf(
  history: ReportHistory,
  only: string | undefined,
  lastLine: number,
): ConsoleView {
  const chosen = (node: string): boolean => !only || node === only;
  const nodes = [...history.nodes.values()];
  const readingsOf = (some: WatchedNode[]): Readings =>
    new Readings(some.flatMap(({ silent, readings }) => (silent ? [] : readings)));
  const readings = readingsOf(nodes.filter(({ info }) => chosen(info.id)));
  return {
    time: Date.now(),
    self: history.status?.node,
    link: history.status?.link,
    nodes: nodes.map(describe),
    links: linksOf(readingsOf(nodes)),
    points: history.frames.flatMap(({ time, points }) => {
      const shares = [...points].flatMap(([node, point]) => (chosen(node) ? point : []));
      return shares.length > 0 ? { time, ...merged(shares) } : [];
    }),
    routes: routesOf(readings),
    addresses: addressesOf(readings),
    breakers: breakersOf(readings),
    queues: queuesOf(readings),
    events: history.events.filter(({ node }) => chosen(node)).sort((a, b) => b.time - a.time),
    logs: history.logs.filter(({ number }) => number > lastLine),
  };
}

function describe({ info, reports, readings, silent }: WatchedNode): NodeView {
  const latest = reports.at(-1);
  const state = latest?.overview.stopping ? 'stopping' : latest ? 'up' : 'starting';
  return {
    ...info,
    state: silent ? 'silent' : state,
    generation: latest?.overview.generation,
    memory: new Readings(readings).named('process_resident_memory_bytes').total,
    threads: latest?.threads ?? [],
    instances: latest?.overview.instances ?? [],
  };
}

function merged(points: Point[]): ChartValues {
  const http = addBuckets(points.map(({ httpLatency }) => httpLatency));
  const delays = points.flatMap((point) => point.delays);
  return {
    http: sum(points.map((point) => point.http)),
    bus: sum(points.map((point) => point.bus)),
    errors: sum(points.map((point) => point.errors)),
    p50: quantile(http, 0.5),
    p99: quantile(http, 0.99),
    busP99: quantile(addBuckets(points.map(({ busLatency }) => busLatency)), 0.99),
    worstDelay: Math.max(0, ...delays),
    meanDelay: sum(delays) / (delays.length || 1),
  };
}
